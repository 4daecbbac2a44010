/** A release file's `variables`, and the value that each has in this run. */
import * as v from "../../deps/valibot.ts";
import { fail } from "../../base/errors.ts";
import { choices } from "../../base/suggest.ts";
import { byBytes } from "../../bytes/encoding.ts";
import type { Field } from "../../yaml/document.ts";
import {
  choice,
  conform,
  fields,
  list,
  maybe,
  named,
  shortOrLong,
  text,
} from "../../yaml/schema.ts";

const MAX_VALUE = 4096;

const VARIABLE = fields({
  default: maybe(text, "The value if --set gives none. With no default, --set is required."),
  choices: maybe(list(text), "The only values that it may have."),
  type: maybe(choice(["number"]), "Refuse any value but a whole number, such as 7 or 0x10."),
  description: maybe(text, "What it is, in your own words."),
});

export const VARIABLES = named(v.nullable(shortOrLong(text, VARIABLE)));

export type Values = Readonly<Record<string, string>>;

/** The environment is never a source of values. */
export interface GivenValues {
  /** The user's own. */
  readonly set?: Values;
  /** Those of an earlier run, from a file that others may have changed. `set` goes before them. */
  readonly recorded?: { readonly values: Values; readonly from: string };
}

export interface Variables {
  /** Every variable's, in the order of the names' bytes. */
  readonly values: Values;
  /** The variables whose value comes from the record. */
  readonly recorded: readonly string[];
  /** Those of them whose value the release file does not offer itself. */
  readonly unvouched: readonly string[];
  readonly from?: string;
}

export function checkVariableName(name: string, at: string): void {
  if (/^[a-z_][\w-]{0,63}$/i.test(name)) return;
  fail(`"${name}" cannot name a variable`, {
    at,
    hint: "Use up to 64 letters, digits, _ and -, and start with a letter.",
  });
}

export function checkValue(name: string, value: string, at: string): void {
  if (value.trim() === "") fail(`the value of "${name}" is empty`, { at });
  if (value.length > MAX_VALUE) {
    fail(`the value of "${name}" is over the limit of ${MAX_VALUE} characters`, { at });
  }
  // It would be taken for a fact of an output, which is put in later.
  if (/\$\([^)]*:/.test(value)) fail(`the value of "${name}" cannot hold $(OUTPUT:FACT)`, { at });
  if (!/\p{Cc}/u.test(value)) return;
  fail(`the value of "${name}" holds a control character, such as a line end`, { at });
}

/** `field` is the file's `variables`. Undefined where it declares none. */
export function resolveVariables(
  field: Field,
  { set = {}, recorded }: GivenValues,
): Variables | undefined {
  const declared = field.entriesOf(field.value === null ? {} : conform(VARIABLES, field));
  const names = declared.map(([name]) => name);
  for (const name of Object.keys(set).filter((name) => !names.includes(name))) {
    fail(`a value is given for "${name}", which is no variable of this file`, {
      at: field.keyAt,
      hint: names.length > 0 ? choices(name, names) : 'Declare it under "variables".',
    });
  }
  const [taken, unvouched] = [[] as string[], [] as string[]];
  const values = declared.map(([name, spec, { keyAt }]): [string, string] => {
    checkVariableName(name, keyAt);
    const { default: usual, choices: listed, type }: v.InferOutput<typeof VARIABLE> =
      typeof spec === "string" ? { default: spec } : spec ?? {};
    const check = (value: string, at: string): void => {
      checkValue(name, value, at);
      if (type === "number" && !/^(0|[1-9]\d*|0x[\da-f]+)$/i.test(value)) {
        fail(`"${name}" must be a whole number, and is "${value}"`, { at });
      }
      if (!listed || listed.includes(value)) return;
      fail(`"${value}" is not among the choices of "${name}"`, {
        at,
        hint: choices(value, listed),
      });
    };
    if (usual !== undefined) check(usual, keyAt);
    const own = Object.hasOwn(set, name);
    const isTaken = !own && !!recorded && Object.hasOwn(recorded.values, name);
    const value = (own ? set[name] : isTaken ? recorded.values[name] : usual) ??
      fail(`the variable "${name}" has no value`, {
        at: keyAt,
        hint: `Give it with --set ${name}=${listed?.join("|") ?? "VALUE"}.`,
      });
    check(value, isTaken ? recorded.from : keyAt);
    if (isTaken) taken.push(name);
    if (isTaken && !listed && value !== usual) unvouched.push(name);
    return [name, value];
  });
  if (values.length === 0) return undefined;
  const sorted = Object.fromEntries(values.sort(([a], [b]) => byBytes(a, b)));
  return { values: sorted, recorded: taken, unvouched, from: recorded?.from };
}

/** Such as `counter=7, signer=prod`. */
export function describeValues(
  values: Values,
  names: readonly string[] = Object.keys(values),
): string {
  return names.map((name) => `${name}=${values[name]}`).join(", ");
}
