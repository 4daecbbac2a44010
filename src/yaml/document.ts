import { fail } from "../base/errors.ts";
import { humanSize, MIB } from "../base/numbers.ts";
import type { Source } from "../bytes/source.ts";
import { decodeText } from "../bytes/text.ts";
import {
  isAlias,
  isMap,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  parseDocument,
} from "../deps/yaml.ts";

const MAX_SIZE = 4 * MIB;
const MAX_DEPTH = 64;
/** Counted with aliases expanded, so that a few lines cannot stand for billions of values. */
const MAX_VALUES = 500_000;

/** Keys that plain objects, and so the schema library, cannot hold. */
export const RESERVED_KEYS: readonly string[] = ["__proto__", "prototype", "constructor"];

/** Every scalar is text: the schema, not its spelling, decides what it means. */
type YamlValue = string | null | YamlValue[] | { [key: string]: YamlValue };

/** A value in a YAML file, with its place. */
export class Field {
  constructor(
    readonly value: YamlValue,
    readonly at: string,
    /** A mapping's or list's members, in file order. */
    readonly members: ReadonlyMap<string, Field> = new Map(),
    /** Whether it is a scalar in quotes, and so certainly a string. */
    readonly quoted: boolean = false,
    /** The place of the key that it stands under. */
    readonly keyAt: string = at,
  ) {}

  /** A member; an absent one has this field's place. */
  get(key: string | number): Field {
    return this.members.get(String(key)) ?? new Field(null, this.keyAt);
  }

  /** The parsed `record` that this mapping became, in file order: objects sort keys like "2". */
  entriesOf<T>(record: Readonly<Record<string, T>>): [string, T, Field][] {
    return [...this.members].filter(([key]) => Object.hasOwn(record, key))
      .map(([key, field]) => [key, record[key], field]);
  }

  /** The parsed `items` with their places, where one value may stand for a list of one. */
  itemsOf<T>(items: readonly T[]): [T, Field][] {
    return items.map((item, i) => [item, Array.isArray(this.value) ? this.get(i) : this]);
  }

  /** All that the field means and nothing of its formatting, for a cache key. */
  canonical(): unknown {
    // Quotes matter only around what could be a number or a flag.
    const marked = this.quoted && /^(-?\d|(true|false)$)/i.test(String(this.value));
    if (this.members.size === 0) return marked ? { quoted: this.value } : this.value;
    const list = Array.isArray(this.value);
    return [...this.members].map(([key, field]) => [list ? null : key, field.canonical()]);
  }
}

export function mappingOf(
  members: Iterable<readonly [string, Field]>,
  at: string,
  keyAt: string = at,
): Field {
  const all = new Map(members);
  const value = Object.fromEntries([...all].map(([key, field]) => [key, field.value]));
  return new Field(value, at, all, false, keyAt);
}

const ADVICE: Readonly<Record<string, readonly [string, string]>> = {
  TAB_AS_INDENT: ["a tab is used to indent", "YAML allows only spaces there."],
  MULTIPLE_DOCS: ["a second YAML document starts here", "Remove the --- line."],
  BAD_DQ_ESCAPE: [
    "this backslash is not a valid escape",
    "Write paths with forward slashes, or in single quotes.",
  ],
};

/** Refuses deep nesting before the library's recursive parser meets it. */
function checkNesting(text: string, name: string): void {
  // Brackets in strings and comments count too, so the margin is wide.
  const limit = MAX_DEPTH * 8;
  let depth = 0;
  for (const [mark] of text.matchAll(/[[\]{}]|(?:[-?] +){2,}/g)) {
    if (mark.length === 1) depth = Math.max(0, depth + ("[{".includes(mark) ? 1 : -1));
    if (depth > limit || mark.length > 2 * limit) {
      fail(`values are nested more than ${MAX_DEPTH} deep`, { at: name });
    }
  }
}

function refuseSize(at: string): never {
  fail(`this is over the limit of ${humanSize(MAX_SIZE)}`, { at });
}

function refuseCount(at: string): never {
  fail(`there are over ${MAX_VALUES} values, with aliases expanded`, { at });
}

/** The library's tree takes a kilobyte a value, so their marks are counted before it is built. */
function checkCount(text: string, name: string): void {
  if (text.length < MAX_VALUES) return;
  let [items, commas] = [0, 0];
  for (const token of new Lexer().lex(text)) {
    if (token === "-" || token === ":") items++;
    else if (token === ",") commas++;
    if (Math.max(items, commas) > MAX_VALUES) refuseCount(name);
  }
}

/** A YAML file's text. One that is too large in any encoding is not read. */
export function yamlText(source: Source, name: string): string {
  return source.size > 2 * MAX_SIZE + 2 ? refuseSize(name) : decodeText(source, name);
}

/** Something that is read in another way than its writer may have meant. */
export interface Doubt {
  readonly at: string;
  readonly reason: string;
  readonly hint: string;
}

/** Tags that say what a value is anyway. */
const PLAIN_TAGS = /^tag:yaml\.org,2002:(map|seq)$/;
const STRING_TAG = "tag:yaml.org,2002:str";

/** What the tag of a node would mean to other readers of YAML; here tags mean nothing. */
function tagDoubt(node: unknown, at: string): Doubt | undefined {
  const { tag, type, value } = (node ?? {}) as { tag?: string; type?: string; value?: unknown };
  if (!tag || PLAIN_TAGS.test(tag)) return undefined;
  const isText = type !== "PLAIN" || !/^(-?\d|(true|false|~|)$)/i.test(String(value ?? ""));
  if ((tag === STRING_TAG || tag === "!") && isText) return undefined;
  const reason = `the tag ${tag.replace("tag:yaml.org,2002:", "!!")} is ignored.`;
  return { at, reason, hint: "Write the value itself, and put text in quotes." };
}

export function parseYaml(text: string, name: string, doubt?: (doubt: Doubt) => void): Field {
  if (text.length > MAX_SIZE) refuseSize(name);
  checkNesting(text, name);
  checkCount(text, name);
  const lineCounter = new LineCounter();
  const options = { schema: "failsafe", uniqueKeys: false, prettyErrors: false, lineCounter };
  const document = parseDocument(text, options);
  const place = (offset: number): string => {
    const { line, col } = lineCounter.linePos(offset);
    return `${name}:${line}:${col}`;
  };
  const [error] = document.errors;
  if (error?.code === "RESOURCE_EXHAUSTION") {
    fail(`values are nested more than ${MAX_DEPTH} deep`, { at: name });
  }
  if (error) {
    const [reason, hint] = ADVICE[error.code] ?? [`this is not valid YAML: ${error.message}`];
    fail(reason, { at: place(error.pos[0]), hint });
  }
  const placeOf = (node: unknown, fallback: string): string => {
    const range = (node as { range?: number[] } | null)?.range;
    return range ? place(range[0]) : fallback;
  };
  const anchors = new Map<string, { field: Field; values: number }>();
  let values = 0;

  function mapping(pairs: readonly { key: unknown; value: unknown }[], at: string, depth: number) {
    const members = new Map<string, Field>();
    const own = new Map<string, string>();
    for (const pair of pairs) {
      const keyAt = placeOf(pair.key, at);
      const key = isScalar(pair.key) ? String(pair.key.value ?? "") : "";
      if (!key || RESERVED_KEYS.includes(key)) fail("this cannot be a key", { at: keyAt });
      if (own.has(key)) fail(`"${key}" is already set at ${own.get(key)}`, { at: keyAt });
      own.set(key, keyAt);
      const field = convert(pair.value, keyAt, depth + 1);
      if (key !== "<<") members.set(key, field);
      else {
        for (const from of Array.isArray(field.value) ? field.members.values() : [field]) {
          if (typeof from.value !== "object" || Array.isArray(from.value)) {
            fail("<< merges mappings only", { at: keyAt });
          }
          for (const [name, member] of from.members) members.getOrInsert(name, member);
        }
      }
    }
    return members;
  }

  function plain(node: unknown, keyAt: string, depth: number): Field {
    const at = placeOf(node, keyAt);
    if (isMap(node)) return mappingOf(mapping(node.items, at, depth), at, keyAt);
    if (isSeq(node)) {
      const items = node.items.map((item) => convert(item, placeOf(item, at), depth + 1));
      const members = new Map(items.map((item, i) => [String(i), item]));
      return new Field(items.map((item) => item.value), at, members, false, keyAt);
    }
    const quoted = isScalar(node) && node.type !== "PLAIN";
    const scalar = isScalar(node) ? String(node.value ?? "") : "";
    const empty = !quoted && (scalar === "" || scalar === "~");
    return new Field(empty ? null : scalar, empty ? keyAt : at, new Map(), quoted, keyAt);
  }

  function convert(node: unknown, keyAt: string, depth: number): Field {
    if (depth > MAX_DEPTH) fail(`values are nested more than ${MAX_DEPTH} deep`, { at: keyAt });
    const before = values++;
    if (values > MAX_VALUES) refuseCount(keyAt);
    const tagged = tagDoubt(node, keyAt);
    if (tagged) doubt?.(tagged);
    if (isAlias(node)) {
      const anchor = anchors.get(node.source) ??
        fail(`no anchor &${node.source} is complete before this alias`, {
          at: placeOf(node, keyAt),
          hint: "A file pattern that starts with * needs quotes.",
        });
      values += anchor.values;
      if (values > MAX_VALUES) fail(`aliases expand to over ${MAX_VALUES} values`, { at: keyAt });
      const { value, at, members, quoted } = anchor.field;
      return new Field(value, at, members, quoted, keyAt);
    }
    const field = plain(node, keyAt, depth);
    const anchor = (node as { anchor?: string } | null)?.anchor;
    if (anchor) anchors.set(anchor, { field, values: values - before });
    return field;
  }

  return convert(document.contents, `${name}:1:1`, 0);
}
