import * as v from "../deps/valibot.ts";
import { attempt, fail, FitsealError } from "../base/errors.ts";
import { hex, parseQuantity } from "../base/numbers.ts";
import { choices, nearest } from "../base/suggest.ts";
import type { Field } from "./document.ts";

/** A schema for YAML values that gives a `T`. */
export type Schema<T> = v.GenericSchema<unknown, T>;

/** A scalar that `convert` reads; it refuses one by calling `fail`. */
export function scalar<T>(convert: (text: string) => T): Schema<T> {
  return v.pipe(
    v.string(),
    v.rawTransform(({ dataset, addIssue, NEVER }) => {
      const result = attempt(() => convert(dataset.value));
      if (!(result instanceof FitsealError)) return result;
      addIssue({ message: result.reason, expected: result.hint });
      return NEVER;
    }),
  );
}

export const text: Schema<string> = v.string();

function quantity(text: string, limit: bigint): bigint {
  const value = parseQuantity(text);
  if (typeof value === "string") fail(value);
  return value <= limit ? value : fail(`${text} is too large; the most is 0x${limit.toString(16)}`);
}

/** Any 64-bit value, exactly. */
export const address: Schema<bigint> = scalar((text) => {
  const value = quantity(text, 2n ** 64n - 1n);
  // mkimage and U-Boot read such digits as hexadecimal, and only that reading is page-aligned.
  if (/^\d+000$/.test(text) && value % 4096n) {
    fail(`${text} looks hexadecimal; write 0x${text}, or ${hex(value)} for the decimal number`);
  }
  return value;
});

export function upTo(limit: number): Schema<number> {
  return scalar((text) => Number(quantity(text, BigInt(limit))));
}

/** A size, offset or count. */
export const size: Schema<number> = upTo(2 ** 40);

function parseFlag(text: string): boolean {
  if (/^(true|yes|on)$/i.test(text)) return true;
  return /^(false|no|off)$/i.test(text) ? false : fail(`expected true or false, found "${text}"`);
}

export const flag: Schema<boolean> = scalar(parseFlag);

export function choice<const T extends string>(words: readonly T[]): Schema<T> {
  return v.picklist(words);
}

/** The shapes that each picking function chooses among, for the JSON Schema. */
export const ALTERNATIVES: WeakMap<object, readonly Schema<unknown>[]> = new WeakMap();

/** One of several shapes. `pick` chooses by the value, so an error is about that shape alone. */
export function either<const S extends readonly Schema<unknown>[]>(
  shapes: S,
  pick: (value: unknown) => S[number],
): Schema<v.InferOutput<S[number]>> {
  ALTERNATIVES.set(pick, shapes);
  return v.lazy(pick);
}

/** A scalar as the short form of a mapping. */
export function shortOrLong<A, B>(short: Schema<A>, long: Schema<B>): Schema<A | B> {
  return either([short, long], (value) => typeof value === "string" ? short : long);
}

/** A list, or one item that stands for a list of one. */
export function list<T>(item: Schema<T>): Schema<T[]> {
  const [one, many] = [v.pipe(item, v.transform((value) => [value])), v.array(item)];
  return either([one, many], (value) => Array.isArray(value) ? many : one);
}

/** The library would take a list for a mapping with the keys 0, 1 and so on. */
function mapping<T>(schema: Schema<T>): Schema<T> {
  const notList = v.never("expected a mapping, found a list");
  return either([schema], (value) => Array.isArray(value) ? notList : schema);
}

/** The fields that each `fields` schema knows, to suggest one for a slip. */
const KNOWN_FIELDS = new WeakMap<object, readonly string[]>();

/** A mapping with these fields and no others. */
export function fields<const E extends v.ObjectEntries>(
  entries: E,
): Schema<v.InferOutput<v.StrictObjectSchema<E, undefined>>> {
  return mapping(v.strictObject(entries, (issue) => {
    KNOWN_FIELDS.set(issue, Object.keys(entries));
    return issue.message;
  }));
}

/** A mapping from names that the user chooses. */
export function named<T>(value: Schema<T>): Schema<Record<string, T>> {
  return mapping(v.record(v.string(), value));
}

/** An optional field, with the sentence that editors show for it. */
export function maybe<T>(schema: Schema<T>, help: string): v.OptionalSchema<Schema<T>, undefined> {
  return v.optional(must(schema, help));
}

/** A required field, with the sentence that editors show for it. */
export function must<T>(schema: Schema<T>, help: string): Schema<T> {
  return v.pipe(schema, v.description(help));
}

function kindOf(value: unknown): string {
  if (value === null || value === undefined) return "nothing";
  if (typeof value === "string") return `"${value.slice(0, 60)}"`;
  return Array.isArray(value) ? "a list" : "a mapping";
}

const EXPECTED: Readonly<Record<string, string>> = {
  string: "a single value",
  array: "a list",
  record: "a mapping",
  strict_object: "a mapping",
};

function refuse(issues: readonly v.BaseIssue<unknown>[], root: Field): never {
  // A mistyped field also shows as a missing one, and the slip is the better message.
  const issue = issues.find((issue) => issue.expected === "never") ?? issues[0];
  const keys = (issue.path ?? []).map((item) => String(item.key));
  const field = keys.reduce((field, key) => field.get(key), root);
  const name = keys.findLast((key) => !/^\d+$/.test(key));
  if (issue.path?.at(-1)?.origin === "key") {
    const key = keys.at(-1)!;
    if (issue.expected !== "never") fail(`the field "${key}" is missing`, { at: field.at });
    const known = KNOWN_FIELDS.get(issue) ?? [];
    const near = nearest(key, known);
    const usual = near ? `Did you mean "${near}"?` : choices(key, known);
    const hint = field.value === null && !near
      ? `Inside { }, a value with a comma needs quotes. ${usual}`
      : usual;
    fail(`unknown field "${key}"`, { at: field.keyAt, hint });
  }
  const about = (reason: string, hint?: string): never =>
    fail(name ? `${name}: ${reason}` : reason, { at: field.at, hint });
  if (issue.type === "picklist") {
    const words = [...issue.expected!.matchAll(/"([^"]*)"/g)].map((match) => match[1]);
    about(`${kindOf(issue.input)} is not a valid choice`, choices(String(issue.input), words));
  }
  const expected = EXPECTED[issue.type];
  if (expected) about(`expected ${expected}, found ${kindOf(issue.input)}`);
  return about(issue.message, issue.type === "raw_transform" && issue.expected || undefined);
}

/** The field's value by `schema`, or an error at the first line that does not fit it. */
export function conform<T>(schema: Schema<T>, field: Field): T {
  const result = v.safeParse(schema, field.value);
  return result.success ? result.output : refuse(result.issues, field);
}

/** Checked before the schema, since a newer file would fail that for the wrong reason. */
export function checkVersion(document: Field, what: string): void {
  if (document.members.size === 0 || Array.isArray(document.value)) {
    fail(`this is not ${what}: expected a mapping, found ${kindOf(document.value)}`, {
      at: document.at,
      hint: 'It starts with the line "version: 1".',
    });
  }
  const { value, at } = document.get("version");
  if (value === null) fail('the field "version" is missing', { at, hint: 'Add "version: 1".' });
  if (value === "1") return;
  fail(`this fitseal reads version 1 of ${what}, not ${kindOf(value)}`, {
    at,
    hint: Number(value) > 1 ? "Upgrade fitseal." : undefined,
  });
}
