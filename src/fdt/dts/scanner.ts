import { Buffer } from "node:buffer";
import { dirname } from "node:path";
import { attempt, fail, FitsealError, type Warn } from "../../base/errors.ts";
import { humanSize } from "../../base/numbers.ts";
import { fromUtf8 } from "../../bytes/encoding.ts";
import { type Files, under } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import { decodeText, MAX_TEXT_SIZE } from "../../bytes/text.ts";

const MAX_INCLUDE_DEPTH = 32;
const MAX_INCLUDES = 10_000;

const BLANK = /[ \t\n\f\v]+|\/\/[^\n]*/y;
const LINE_MARKER = /#(?:line)?[ \t]+(\d+)[ \t]+"((?:[^"\\\n]|\\.)*)"(?:[ \t]+\d+)*[ \t]*\n?/y;
const DIRECTIVE =
  /#[ \t]*(include|define|undef|ifdef|ifndef|if|elif|else|endif|pragma|error)(?![\w,.+?#@-])(?!\s*[=;{])/y;
const ESCAPE = /\\(?:([0-7]{1,3})|x([\da-fA-F]{1,2})|([^]))/g;
const ESCAPES: Readonly<Record<string, string>> = {
  a: "\x07",
  b: "\b",
  t: "\t",
  n: "\n",
  v: "\v",
  f: "\f",
  r: "\r",
};

export interface SourceOptions {
  readonly files: Files;
  /** Searched for `/include/` and `/incbin/` after the folder of the file that names them. */
  readonly includePaths?: readonly string[];
  /** Lists the labels in `/__symbols__`, as `dtc -@` does, so that overlays can use them. */
  readonly symbols?: boolean;
  /** How to show a path in messages. */
  readonly show?: (path: string) => string;
  /** Told of each place where dtc would make another tree of the source. */
  readonly warn?: Warn;
}

interface Input {
  /** One character for each byte of UTF-8, since strings in a tree are bytes. */
  readonly text: string;
  readonly folder: string;
  /** Whether the file has carriage returns, which `text` no longer shows. */
  readonly hasReturns: boolean;
  position: number;
  name: string;
  /** Lines are counted up to `counted`, which lies on `line`, which begins at `lineStart`. */
  counted: number;
  line: number;
  lineStart: number;
}

function byteText(source: Source, name: string): string {
  const text = attempt(() => decodeText(source, name));
  if (!(text instanceof FitsealError)) return Buffer.from(text).toString("latin1");
  if (source.size > MAX_TEXT_SIZE || source.read().includes(0)) throw text;
  // Like dtc, pass the bytes of an old code page through: they are mostly in comments.
  return Buffer.from(source.read()).toString("latin1").replace(/\r\n?/g, "\n");
}

function unescape(text: string): Uint8Array {
  const plain = text.replace(ESCAPE, (_, octal?: string, digits?: string, other?: string) => {
    if (other !== undefined) return ESCAPES[other] ?? other;
    return String.fromCharCode((octal ? parseInt(octal, 8) : parseInt(digits!, 16)) & 0xff);
  });
  return new Uint8Array(Buffer.from(plain, "latin1"));
}

/** Source text as tokens on demand, with comments, includes and line markers dealt with. */
export class Scanner {
  readonly #outer: Input[] = [];
  #input: Input;
  #includes = 0;
  #characters = 0;

  constructor(path: string, source: Source, private readonly options: SourceOptions) {
    this.#input = this.#begin(path, source);
  }

  #begin(path: string, source: Source): Input {
    const name = this.options.show?.(path) ?? path;
    const text = byteText(source, name);
    this.#characters += source.size;
    const raw = Buffer.from(source.read()).toString("latin1");
    const hidden = raw.includes("\0") ? -1 : raw.search(/\r(?![\r\n]|$)/);
    const before = raw.slice(0, Math.max(hidden, 0)).split("\n");
    if (hidden >= 0 && raw.includes("//")) {
      const what = "a lone carriage return ends a line here; in dtc a // comment runs on past it";
      this.differs(what, `${name}:${before.length}`);
    }
    const start = { position: 0, counted: 0, line: 1, lineStart: 0 };
    return { text, folder: dirname(path), name, hasReturns: raw.includes("\r"), ...start };
  }

  /** Says why the tree is not the one that dtc makes. */
  differs(reason: string, at: string): void {
    this.options.warn?.(`${at}: ${reason}`);
  }

  #place(): string {
    const input = this.#input;
    for (; input.counted < input.position; input.counted++) {
      if (input.text[input.counted] !== "\n") continue;
      input.line++;
      input.lineStart = input.counted + 1;
    }
    return `${input.name}:${input.line}:${input.position - input.lineStart + 1}`;
  }

  #match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#input.position;
    const match = pattern.exec(this.#input.text);
    if (match) this.#input.position = pattern.lastIndex;
    return match;
  }

  #skipComment(): void {
    const end = this.#input.text.indexOf("*/", this.#input.position + 2);
    if (end < 0) fail("this comment has no end", { at: this.#place() });
    this.#input.position = end + 2;
  }

  #skipPreprocessorLine(): boolean {
    const at = this.#place();
    const marker = this.#input.position === this.#input.lineStart && this.#match(LINE_MARKER);
    if (marker) {
      this.#place();
      Object.assign(this.#input, { line: Number(marker[1]), name: fromUtf8(unescape(marker[2])) });
      return true;
    }
    const directive = this.#match(DIRECTIVE);
    if (!directive) return false;
    fail(`#${directive[1]} needs the C preprocessor, which fitseal does not run`, {
      at,
      hint: 'Use /include/ "file", or preprocess first: ' +
        "cpp -nostdinc -undef -x assembler-with-cpp -I DIR IN > OUT",
    });
  }

  #include(): void {
    const at = this.#place();
    this.#match(/\/include\/\s*/y);
    const name = this.#quoted('"') ?? fail("/include/ needs a file name in quotes", { at });
    const refuse = (limit: string): never =>
      fail(`this is over the limit of ${limit}; does a file include itself?`, { at });
    if (this.#outer.length >= MAX_INCLUDE_DEPTH) refuse(`includes ${MAX_INCLUDE_DEPTH} deep`);
    if (++this.#includes > MAX_INCLUDES) refuse(`${MAX_INCLUDES} includes`);
    const { path, source } = this.open(fromUtf8(name), at);
    if (this.#characters + source.size > MAX_TEXT_SIZE) {
      refuse(`${humanSize(MAX_TEXT_SIZE)} of source`);
    }
    this.#outer.push(this.#input);
    this.#input = this.#begin(path, source);
  }

  #skip(): void {
    for (;;) {
      if (this.#match(BLANK)) continue;
      const { text, position } = this.#input;
      if (text.startsWith("/*", position)) this.#skipComment();
      else if (text.startsWith("/include/", position)) this.#include();
      else if (position === text.length && this.#outer.length) this.#input = this.#outer.pop()!;
      else if (text[position] !== "#" || !this.#skipPreprocessorLine()) return;
    }
  }

  #quoted(quote: string): Uint8Array | undefined {
    const { text, position } = this.#input;
    if (text[position] !== quote) return undefined;
    let end = position + 1;
    while (end < text.length && text[end] !== quote) end += text[end] === "\\" ? 2 : 1;
    if (end >= text.length) fail(`this ${quote} is never closed`, { at: this.#place() });
    const literal = text.slice(position + 1, end);
    if (this.#input.hasReturns && literal.includes("\n")) {
      const what = "this string's line end is taken as \\n; dtc keeps a carriage return in it";
      this.differs(`${what}. Write \\r or \\n.`, this.#place());
    }
    if (
      literal.includes("\\x") && [...literal.matchAll(ESCAPE)].some((match) => match[3] === "x")
    ) {
      this.differs('\\x without a hex digit is taken as "x", which dtc does not do', this.#place());
    }
    this.#input.position = end + 1;
    return unescape(literal);
  }

  /** Finds a file that the current source file names. */
  open(name: string, at: string): { path: string; source: Source } {
    const { files, includePaths = [] } = this.options;
    const paths = [this.#input.folder, ...includePaths].map((folder) => under(folder, name));
    const path = paths.find((path) => files.exists(path)) ?? paths[0];
    return { path, source: files.open(path, at) };
  }

  /** The file, line and column of the next token. */
  get at(): string {
    this.#skip();
    return this.#place();
  }

  get done(): boolean {
    this.#skip();
    return this.#input.position === this.#input.text.length;
  }

  sees(token: string): boolean {
    this.#skip();
    return this.#input.text.startsWith(token, this.#input.position);
  }

  take(token: string): boolean {
    if (!this.sees(token)) return false;
    this.#input.position += token.length;
    return true;
  }

  /** Takes what a sticky pattern matches. */
  match(pattern: RegExp): RegExpExecArray | null {
    this.#skip();
    return this.#match(pattern);
  }

  /** Takes a string or character literal, as the bytes that it stands for. */
  quoted(quote: '"' | "'"): Uint8Array | undefined {
    this.#skip();
    return this.#quoted(quote);
  }

  expect(token: string): void {
    if (!this.take(token)) this.unexpected(`"${token}"`);
  }

  unexpected(wanted: string, hint?: string): never {
    const at = this.at;
    const word = this.#match(/[\w-]{1,30}|[\x80-\xff][\x80-\xbf]{0,3}|[^]/y)?.[0];
    const found = word ? `"${fromUtf8(Buffer.from(word, "latin1"))}"` : "the end of the file";
    fail(`expected ${wanted}, found ${found}`, { at, hint });
  }
}
