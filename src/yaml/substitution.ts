/** Puts values in place of `$(NAME)` in parsed YAML. A value is text, so it can add no structure. */
import { fail } from "../base/errors.ts";
import { humanSize, MIB } from "../base/numbers.ts";
import { Field, mappingOf, RESERVED_KEYS } from "./document.ts";

const MAX_VALUES = 2_000_000;
const MAX_TEXT = 64 * MIB;

/** `${...}` is U-Boot's, and is matched so that it is passed over. */
const REFERENCE = /\$\{[^}]*\}|\$\(([\w-]+)\)/g;

/** With spaces inside its brackets, or with no end. */
const MISTYPED = /\$\((?: +([\w-]+) *\)|([\w-]+)(?![\w-])(?: +\)|(?![^()]*\))))/g;

export interface Scope {
  readonly values: ReadonlyMap<string, string>;
  /** Added to every place, to tell the copies of one line apart. */
  readonly label?: string;
  /** Told of each `$(NAME)` that stays as it is. */
  readonly onKept?: (name: string, at: string, inBraces: boolean) => void;
  /** Told of what is nearly a `$(NAME)` that has a value. */
  readonly onMistyped?: (written: string, name: string, at: string) => void;
}

/** The names that `text` refers to. */
export function referencesIn(text: string): string[] {
  return [...text.matchAll(REFERENCE)].flatMap(([, name]) => name ?? []);
}

/** One for each file, since its limits count all the copies together. */
export class Substitution {
  #values = 0;
  #characters = 0;

  text(text: string, { values, onKept, onMistyped }: Scope, at: string): string {
    for (const [written, spaced, open] of text.matchAll(MISTYPED)) {
      const name = spaced ?? open;
      if (values.has(name)) onMistyped?.(written, name, at);
    }
    return text.replace(REFERENCE, (whole, name?: string) => {
      const value = name === undefined ? undefined : values.get(name);
      if (value === undefined) {
        for (const one of name ? [name] : referencesIn(whole.slice(1))) onKept?.(one, at, !name);
        return whole;
      }
      if ((this.#characters += value.length) <= MAX_TEXT) return value;
      return fail(`the values that are put in add up to over ${humanSize(MAX_TEXT)}`, { at });
    });
  }

  /** A scalar keeps its quotes, or their absence, so a value has the type that its text would have. */
  field(field: Field, scope: Scope): Field {
    const [at, keyAt] = [field.at, field.keyAt].map((at) =>
      scope.label ? `${at}: ${scope.label}` : at
    );
    if (++this.#values > MAX_VALUES) {
      fail(`there are over ${MAX_VALUES} values, with each "for" expanded`, { at: keyAt });
    }
    const { value, quoted } = field;
    if (value === null || typeof value === "string") {
      return new Field(value && this.text(value, scope, at), at, field.members, quoted, keyAt);
    }
    const members = new Map<string, Field>();
    for (const [written, member] of field.members) {
      const copy = this.field(member, scope);
      const key = this.text(written, scope, copy.keyAt);
      if (RESERVED_KEYS.includes(key)) fail(`"${key}" cannot be a key`, { at: copy.keyAt });
      const earlier = members.get(key);
      if (earlier) fail(`"${key}" is already set at ${earlier.keyAt}`, { at: copy.keyAt });
      members.set(key, copy);
    }
    if (!Array.isArray(value)) return mappingOf(members, at, keyAt);
    return new Field([...members.values()].map(({ value }) => value), at, members, false, keyAt);
  }
}
