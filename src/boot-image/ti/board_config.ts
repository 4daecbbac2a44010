/** The structures that configure a K3 SoC's firmware, from YAML and a schema that gives their types. */
import { fail, placed, type Warn } from "../../base/errors.ts";
import { bothBases, hex } from "../../base/numbers.ts";
import { choices } from "../../base/suggest.ts";
import { joinBytes, littleEndian } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import type { Field } from "../../yaml/document.ts";

/** The TISCI message that takes each configuration, in the order in which they are combined. */
export const CONFIG_TYPES: Readonly<Record<string, number>> = {
  "board-cfg": 0xb,
  "sec-cfg": 0xd,
  "pm-cfg": 0xe,
  "rm-cfg": 0xc,
};

const DEFINITIONS = "#/definitions/";
/** By definition. Any other is of four bytes. */
const WIDTHS = new Map([["u8", 1], ["u16", 2]]);
const HEADER_SIZE = 2;
const RECORD_SIZE = 8;
const MAX_COMBINED = 0xffff;

interface Compiling {
  readonly definitions: Field;
  readonly warn: Warn;
  readonly bytes: number[];
}

/** As YAML 1.1 has it, which binman reads: a leading zero means octal. */
function integerOf({ value, quoted, at }: Field): bigint {
  const text = typeof value === "string" && !quoted ? value : "";
  const plain = text.replace(/^\+/, "").replace(/(?<=.)_/g, "");
  if (/^0[0-7]+$/.test(plain)) return BigInt(`0o${plain}`);
  if (/^(0x[\da-fA-F]+|0b[01]+|0|-?[1-9]\d*)$/.test(plain)) return BigInt(plain);
  fail(text ? `"${text}" is not a whole number` : "this must be a number, without quotes", { at });
}

function limitOf(schema: Field, keyword: string): bigint | undefined {
  return schema.members.has(keyword) ? integerOf(schema.get(keyword)) : undefined;
}

function addNumber(value: Field, reference: Field, { definitions, bytes }: Compiling): void {
  const path = typeof reference.value === "string" ? reference.value : "";
  const name = path.startsWith(DEFINITIONS) ? path.slice(DEFINITIONS.length) : "";
  const definition = definitions.members.get(name) ??
    fail(`the schema does not define "${path}"`, { at: reference.at });
  const [width, number] = [WIDTHS.get(name) ?? 4, integerOf(value)];
  const limits = [
    [0n, (1n << BigInt(8 * width)) - 1n],
    [limitOf(definition, "minimum") ?? number, limitOf(definition, "maximum") ?? number],
  ];
  for (const [least, most] of limits) {
    if (number >= least && number <= most) continue;
    const limit = number < least ? `least, ${hex(least)}` : `most, ${hex(most)}`;
    fail(`${hex(number)} does not fit a ${name}: it is beyond the ${limit}`, { at: value.at });
  }
  for (let i = 0; i < width; i++) bytes.push(Number(number) >>> 8 * i & 0xff);
}

function addArray(value: Field, schema: Field, compiling: Compiling): void {
  if (!Array.isArray(value.value)) fail("this must be a list", { at: value.at });
  const count = value.members.size;
  const [least = 0, most = Infinity] = ["minItems", "maxItems"].map((key) => limitOf(schema, key));
  if (count < least || count > most) {
    const limit = count < least ? `at least ${least}` : `at most ${most}`;
    fail(`this list has ${count} items, and the schema asks for ${limit}`, { at: value.keyAt });
  }
  for (const item of value.members.values()) addValue(item, schema.get("items"), compiling);
}

/** Each value of the mapping with its schema, in the order of the file. */
function membersOf(value: Field, schema: Field): [Field, Field][] {
  if (typeof value.value !== "object" || !value.value || Array.isArray(value.value)) {
    fail("this must be a mapping", { at: value.at });
  }
  const known = schema.get("properties").members;
  return [...value.members].map(([key, member]) => [
    member,
    known.get(key) ??
      fail(`the schema has no "${key}" here`, {
        at: member.keyAt,
        hint: choices(key, known.keys()),
      }),
  ]);
}

function addStructure(value: Field, schema: Field, compiling: Compiling): void {
  const members = membersOf(value, schema);
  const absent = [...schema.get("properties").members.keys()].filter((key) =>
    !value.members.has(key)
  );
  if (absent.length > 0) {
    const reason = `this lacks ${absent.join(" and ")}, and the firmware reads values by position`;
    compiling.warn(placed(value.keyAt, reason));
  }
  for (const [member, own] of members) addValue(member, own, compiling);
}

function addValue(value: Field, schema: Field, compiling: Compiling): void {
  const type = schema.get("type").value;
  if (type === "object") addStructure(value, schema, compiling);
  else if (type === "array") addArray(value, schema, compiling);
  else if (schema.members.has("$ref")) addNumber(value, schema.get("$ref"), compiling);
  else {
    fail(`the schema gives no size for the value at ${value.at}`, {
      at: schema.at,
      hint: `Each value is an object, an array, or a $ref such as "${DEFINITIONS}u8".`,
    });
  }
}

/** The values in the file's order, little-endian and without padding. */
export function compileBoardConfig(config: Field, schema: Field, warn: Warn): Source {
  const compiling = { definitions: schema.get("definitions"), warn, bytes: [] };
  // One schema serves every kind of file, so at the top nothing is missing.
  for (const [value, own] of membersOf(config, schema)) addValue(value, own, compiling);
  return Source.of(Uint8Array.from(compiling.bytes));
}

/** Several configurations behind a table of them, with the offset of each. */
export function combineBoardConfigs(
  configs: ReadonlyMap<string, Source>,
  revision: number,
  at?: string,
): { data: Source; offsets: ReadonlyMap<string, number> } {
  const names = Object.keys(CONFIG_TYPES).filter((name) => configs.has(name));
  const offsets = new Map<string, number>();
  let end = HEADER_SIZE + RECORD_SIZE * names.length;
  const records = names.map((name) => {
    const { size } = configs.get(name)!;
    offsets.set(name, end);
    if (Math.max(end, size) > MAX_COMBINED) {
      const place = `${bothBases(size)} bytes at ${hex(end)}`;
      fail(`${name} takes ${place}, and the table's fields end at ${hex(MAX_COMBINED)}`, { at });
    }
    end += size;
    // The last two bytes are the device group, 0 for all, and a reserved one.
    const fields = [CONFIG_TYPES[name], end - size, size, 0];
    return joinBytes(...fields.map((field) => littleEndian(field, 2)));
  });
  const header = Uint8Array.of(names.length, revision);
  const data = Source.join([header, ...records, ...names.map((name) => configs.get(name)!)]);
  return { data, offsets };
}
