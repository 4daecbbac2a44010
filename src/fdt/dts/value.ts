import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { bigEndian, fromUtf8 } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import { SourceWriter } from "../../bytes/writer.ts";
import { parseInteger } from "./expression.ts";
import type { Scanner } from "./scanner.ts";

/** `&label` or `&{/path}`. Among cells it stands for a phandle, elsewhere for a path. */
export interface Reference {
  readonly target: string;
  readonly at: string;
  readonly as?: "phandle";
}

export type ValuePart = Source | Reference;

export function parseLabels(scanner: Scanner): string[] {
  const labels: string[] = [];
  for (let match; (match = scanner.match(/([a-zA-Z_]\w{0,255}):/y));) labels.push(match[1]);
  return labels;
}

export function parseReference(scanner: Scanner): Reference | undefined {
  if (!scanner.sees("&")) return undefined;
  const at = scanner.at;
  const match = scanner.match(/&(?:([a-zA-Z_]\w*)|\{([\w,.+*#?@/-]+)\})/y) ??
    scanner.unexpected("&label or &{/path}");
  return { target: match[1] ?? match[2], at };
}

class Parts {
  readonly list: ValuePart[] = [];
  out = new SourceWriter();

  refer(reference: Reference): void {
    this.list.push(this.out.finish(), reference);
    this.out = new SourceWriter();
  }
}

function parseCells(scanner: Scanner, parts: Parts, bits: number): void {
  scanner.expect("<");
  while (parseLabels(scanner), !scanner.take(">")) {
    const at = scanner.at;
    const reference = parseReference(scanner);
    if (reference) {
      if (bits !== 32) fail("a reference needs 32-bit cells", { at });
      parts.refer({ ...reference, as: "phandle" });
      continue;
    }
    const value = parseInteger(scanner);
    const high = value >> BigInt(bits);
    // All ones above the cell is a negative number.
    if (high !== 0n && high !== (1n << BigInt(64 - bits)) - 1n) {
      fail(`${hex(value)} does not fit in ${bits} bits`, {
        at,
        hint: bits === 32 ? "Write it as two cells, or as /bits/ 64 <...>." : undefined,
      });
    }
    parts.out.bytes(bigEndian(value, bits / 8));
  }
}

function parseBytes(scanner: Scanner, parts: Parts): void {
  while (parseLabels(scanner), !scanner.take("]")) {
    const pair = scanner.match(/[\da-fA-F]{2}/y) ?? scanner.unexpected('two hex digits or "]"');
    parts.out.bytes(Uint8Array.fromHex(pair[0]));
  }
}

function parseIncbin(scanner: Scanner): Source {
  scanner.expect("(");
  const at = scanner.at;
  const name = fromUtf8(scanner.quoted('"') ?? scanner.unexpected("a file name in quotes"));
  let { source } = scanner.open(name, at);
  if (scanner.take(",")) {
    const offset = parseInteger(scanner);
    scanner.expect(",");
    const length = parseInteger(scanner);
    // As in dtc, a length of -1 means the rest of the file.
    const end = BigInt.asIntN(64, length) === -1n ? BigInt(source.size) : offset + length;
    if (offset > end || end > source.size) {
      fail(`${name} has ${source.size} bytes, too few for ${length} at offset ${offset}`, { at });
    }
    source = source.slice(Number(offset), Number(end));
  }
  scanner.expect(")");
  return source;
}

function parsePart(scanner: Scanner, parts: Parts): void {
  const text = scanner.quoted('"');
  const reference = text ? undefined : parseReference(scanner);
  if (text) parts.out.bytes(text).zeros(1);
  else if (reference) parts.refer(reference);
  else if (scanner.sees("<")) parseCells(scanner, parts, 32);
  else if (scanner.take("[")) parseBytes(scanner, parts);
  else if (scanner.take("/incbin/")) parts.out.source(parseIncbin(scanner));
  else if (scanner.take("/bits/")) {
    const bits = scanner.match(/(8|16|32|64)\b/y) ?? scanner.unexpected("8, 16, 32 or 64");
    parseCells(scanner, parts, Number(bits[0]));
  } else scanner.unexpected('a value: "text", <cells>, [bytes] or /incbin/("file")');
}

/** What follows the `=` of a property. */
export function parseValue(scanner: Scanner): ValuePart[] {
  const parts = new Parts();
  do {
    parseLabels(scanner);
    parsePart(scanner, parts);
    parseLabels(scanner);
  } while (scanner.take(","));
  return [...parts.list, parts.out.finish()];
}
