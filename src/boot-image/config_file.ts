/** Vendors' configuration files for mkimage: a keyword and its values on each line. */
import { fail, type Warn } from "../base/errors.ts";
import { counted } from "../base/numbers.ts";
import { choices } from "../base/suggest.ts";
import type { Files } from "../bytes/files.ts";
import { decodeText } from "../bytes/text.ts";

/** A line that says something. */
export interface ConfigLine {
  /** `file:line`. In cpp's output it is the place in the file that cpp read. */
  readonly at: string;
  readonly keyword: string;
  /** The words after the keyword. */
  readonly values: readonly string[];
}

const MAX_LINES = 65536;
const LINE_MARKER = /^#(?:line)? (\d{1,9}) "([^"]*)"[ \d]*$/;
const CPP_CONDITION = /^\s*#(?:if|ifdef|ifndef|include)\s/;
/** The start of a comment, a word in quotes, or a plain word. A path may start with two slashes. */
const TOKEN = /(#|\/\/(?=\s|$)|^\/\/|\/\*)|"([^"]*)"(?!\S)|\S+/g;

/** The words of a line, and whether it ends inside a C comment. */
function split(text: string, inComment: boolean): { words: string[]; inComment: boolean } {
  const words: string[] = [];
  for (let next = 0;;) {
    if (inComment) {
      const end = text.indexOf("*/", next);
      if (end < 0) return { words, inComment };
      next = end + 2;
    }
    TOKEN.lastIndex = next;
    const [word, comment, quoted] = TOKEN.exec(text) ?? [];
    inComment = comment === "/*";
    if (word === undefined || (comment && !inComment)) return { words, inComment };
    if (!comment) words.push(quoted ?? word);
    next = TOKEN.lastIndex;
  }
}

/** The lines of `text` that are not blank. Comments start with `#`, or are C's. */
export function parseConfig(text: string, name: string, warn?: Warn): ConfigLine[] {
  const lines: ConfigLine[] = [];
  let [file, number] = [name, 0];
  let openComment: string | undefined;
  for (const raw of text.split("\n")) {
    const at = `${file}:${++number}`;
    const marker = LINE_MARKER.exec(raw);
    if (marker) {
      [file, number] = [marker[2].startsWith("<") ? name : marker[2], Number(marker[1]) - 1];
      continue;
    }
    if (warn && !openComment && CPP_CONDITION.test(raw)) {
      warn(`${at}: this line is taken as a comment; run the file through cpp if it is not one`);
      warn = undefined;
    }
    const { words: [keyword, ...values], inComment } = split(raw.trimStart(), !!openComment);
    openComment = inComment ? openComment ?? at : undefined;
    if (keyword === undefined) continue;
    if (lines.push({ at, keyword, values }) > MAX_LINES) {
      fail(`a configuration file may have at most ${MAX_LINES} lines that are not blank`, { at });
    }
  }
  if (openComment) fail("this comment has no end", { at: openComment });
  return lines;
}

/** `parseConfig` of a file. A builder passes its context. */
export function readConfig(
  path: string,
  { files, warn, at }: { readonly files: Files; readonly warn?: Warn; readonly at?: string },
): ConfigLine[] {
  return parseConfig(decodeText(files.open(path, at), path), path, warn);
}

/** The key of `table` that `word` is. As in mkimage, case does not matter. */
export function configChoice<K extends string>(
  table: Readonly<Record<K, unknown>>,
  word: string,
  what: string,
  at?: string,
): K {
  const names = Object.keys(table) as K[];
  return names.find((name) => name.toLowerCase() === word.toLowerCase()) ??
    fail(`unknown ${what} "${word}"`, { at, hint: choices(word, names) });
}

/** The line's values, which must be as many as `usage` names, as in "FILE ADDRESS [SIZE]". */
export function configValues(line: ConfigLine, usage: string): readonly string[] {
  const names = usage.split(" ").filter(Boolean);
  const least = names.filter((name) => !name.startsWith("[")).length;
  const { keyword, values, at } = line;
  if (values.length >= least && values.length <= names.length) return values;
  fail(`${keyword} has ${counted(values.length, "value")}`, {
    at,
    hint: `Write: ${[keyword, ...names].join(" ")}`,
  });
}

/** How digits without `0x` are read. "C" takes a leading 0 for octal, and the rest for decimal. */
type Base = 10 | 16 | "C";

/** A number of at most `bits` bits. mkimage passes over what follows the digits; that is refused. */
export function configBigint(word: string, at: string, base: Base = 16, bits = 64): bigint {
  const [, prefix, digits] = /^(0x)?([\da-f]{1,40})(?:u?l{0,2})$/i.exec(word) ?? [];
  const radix = prefix || base === 16 ? "0x" : base === "C" && digits?.[0] === "0" ? "0o" : "";
  const allowed = { "0x": /./, "0o": /^[0-7]+$/, "": /^\d+$/ }[radix];
  if (!digits || !allowed.test(digits) || (prefix && base === 10)) {
    const kind = { 10: "decimal ", 16: "hexadecimal ", C: "" }[base];
    fail(`"${word}" is not a ${kind}number`, { at });
  }
  const value = BigInt(radix + digits);
  if (value >> BigInt(bits)) fail(`${word} does not fit in ${bits} bits`, { at });
  return value;
}

/** `configBigint` for a field of up to 32 bits. */
export function configNumber(word: string, at: string, base: Base = 16, bits = 32): number {
  return Number(configBigint(word, at, base, bits));
}
