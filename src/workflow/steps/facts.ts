/** `$(OUTPUT:FACT)`: what a `verity:` output came to be, for use in the other outputs. */
import { Buffer } from "node:buffer";
import { fail } from "../../base/errors.ts";
import { choices } from "../../base/suggest.ts";
import { fromUtf8, toHex, utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { MAX_TEXT_SIZE, textAsBytes } from "../../bytes/text.ts";
import { dataSizeOf, SECTOR, type Table, tableLine } from "../../verity/geometry.ts";
import { findSuperblock, isDetached } from "../../verity/superblock.ts";
import { storedRoot } from "../../verity/tree.ts";
import { Field } from "../../yaml/document.ts";
import { conform } from "../../yaml/schema.ts";
import type { Output } from "../release_file.ts";

export const REFERENCE = /\$\(([^()$:\n]+):([^()\n]*)\)/g;

const FACTS: Readonly<Record<string, (table: Table) => string | number>> = {
  "root-hash": ({ root }) => toHex(root),
  salt: ({ salt }) => toHex(salt) || "-",
  algo: ({ algo }) => algo,
  "data-block-size": ({ dataBlockSize }) => dataBlockSize,
  "hash-block-size": ({ hashBlockSize }) => hashBlockSize,
  "num-data-blocks": ({ dataBlocks }) => dataBlocks,
  "hash-start-block": ({ hashStart }) => hashStart,
  "hash-offset": ({ hashStart, hashBlockSize }) => (hashStart - 1) * hashBlockSize,
  sectors: (table) => dataSizeOf(table) / SECTOR,
};
export const FACT_NAMES = [...Object.keys(FACTS), "table"];

/** The outputs that have facts. */
export interface Facts {
  readonly names: readonly string[];
  /** Makes one of them, and notes that it is needed. */
  open(name: string, at: string): Promise<Source>;
  /** Tells of a likely slip, which a production release refuses. */
  doubt(reason: string, at: string, hint: string): void;
}

function factOf(output: Source, wanted: string, at: string): string | number {
  const [name, ...devices] = wanted.trim().split(/\s+/);
  if (!FACT_NAMES.includes(name)) {
    fail(`unknown fact "${name}"`, { at, hint: `There are: ${FACT_NAMES.join(", ")}.` });
  }
  const volume = findSuperblock(output)!;
  const table = { ...volume, root: storedRoot({ data: output, hashes: output }, volume) };
  const needed = name !== "table" ? 0 : isDetached(volume) ? 2 : 1;
  if (devices.length !== needed) {
    const usage = [name, ...[[], ["DEVICE"], ["DATA-DEVICE", "HASH-DEVICE"]][needed]].join(" ");
    fail(`write this fact as "${usage}", not "${wanted}"`, { at });
  }
  return needed > 0 ? tableLine(table, devices[0], devices[1]) : FACTS[name](table);
}

/** `replace` gives what stands for a reference, or undefined to leave it. */
async function replaced(
  text: string,
  replace: (output: string, fact: string, index: number) => Promise<string | undefined>,
): Promise<string> {
  const values: string[] = [];
  for (const { 0: whole, 1: output, 2: fact, index } of text.matchAll(REFERENCE)) {
    values.push(await replace(output, fact, index) ?? whole);
  }
  let next = 0;
  return text.replace(REFERENCE, () => values[next++]);
}

/** `field` with its references replaced, or itself where it has none. */
async function fieldWithFacts(field: Field, facts: Facts): Promise<Field> {
  const { value, at, keyAt } = field;
  let { quoted } = field;
  if (typeof value === "string") {
    const text = await replaced(value, async (output, wanted) => {
      if (!facts.names.includes(output)) {
        if (FACT_NAMES.includes(wanted.split(" ")[0])) {
          const reason =
            `there is no verity output "${output}", so $(${output}:${wanted}) stays text.`;
          facts.doubt(reason, at, choices(output, facts.names));
        }
        return undefined;
      }
      const fact = factOf(await facts.open(output, at), wanted, at);
      // Hex may look like a number.
      quoted ||= typeof fact === "string";
      return String(fact);
    });
    return text === value ? field : new Field(text, at, field.members, quoted, keyAt);
  }
  const members = new Map<string, Field>();
  for (const [key, member] of field.members) {
    members.set(key, await fieldWithFacts(member, facts));
  }
  if ([...members].every(([key, member]) => member === field.get(key))) return field;
  const values = [...members].map(([key, member]) => [key, member.value] as const);
  const whole = Array.isArray(value) ? values.map(([, one]) => one) : Object.fromEntries(values);
  return new Field(whole, at, members, quoted, keyAt);
}

export async function outputWithFacts(output: Output, facts: Facts): Promise<Output> {
  const field = await fieldWithFacts(output.field, facts);
  if (field === output.field) return output;
  return { ...output, field, spec: conform(output.schema, field) as Output["spec"] };
}

/** A text file that asks for its references to be replaced. `name` is the file's. */
export async function textWithFacts(source: Source, name: string, facts: Facts): Promise<Source> {
  const text = textAsBytes(source, name, MAX_TEXT_SIZE);
  // Changing its line ends would damage it.
  if (text.includes("\0")) {
    fail('this is not text, so it cannot take "facts"', {
      at: name,
      hint: 'Name its source, such as a .dts or boot.cmd, or remove "facts".',
    });
  }
  let [line, counted] = [1, 0];
  const result = await replaced(text, async (rawOutput, rawFact, index) => {
    const [output, fact] = [rawOutput, rawFact].map((raw) => fromUtf8(Buffer.from(raw, "latin1")));
    for (; counted < index; counted++) if (text[counted] === "\n") line++;
    const at = `${name}:${line}`;
    if (!facts.names.includes(output)) {
      fail(`there is no verity output "${output}"`, { at, hint: choices(output, facts.names) });
    }
    const value = String(factOf(await facts.open(output, at), fact, at));
    return Buffer.from(utf8(value)).toString("latin1");
  });
  return Source.of(new Uint8Array(Buffer.from(result, "latin1")));
}
