import { Buffer } from "node:buffer";
import { fail } from "../base/errors.ts";
import { humanSize, MIB } from "../base/numbers.ts";
import { utf8 } from "./encoding.ts";
import { openFile } from "./file.ts";
import type { Source } from "./source.ts";

export const MAX_TEXT_SIZE = 64 * MIB;

/** Without a byte-order mark, UTF-16 shows by the zero half of its first, ASCII, character. */
function encodingOf([a, b, c, d]: Uint8Array): string {
  if (a === 0xff && b === 0xfe) return c === 0 && d === 0 ? "utf-32" : "utf-16le";
  if (a === 0 && b === 0) return "utf-32";
  if ((a === 0xfe && b === 0xff) || (a === 0 && b > 0)) return "utf-16be";
  return a > 0 && b === 0 ? "utf-16le" : "utf-8";
}

function readWithinLimit(source: Source, name: string, limit = MAX_TEXT_SIZE): Uint8Array {
  if (source.size > limit) {
    fail(`${humanSize(source.size)} is over the limit of ${humanSize(limit)} for text`, {
      at: name,
    });
  }
  return source.read();
}

/** Text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark, any line ends. */
export function decodeText(source: Source, name: string): string {
  const bytes = readWithinLimit(source, name);
  const encoding = encodingOf(bytes);
  const hint = "If it is a text file, save it as UTF-8.";
  if (encoding === "utf-32") fail("this is not UTF-8 or UTF-16 text", { at: name, hint });
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    // DOS editors end a file with Control-Z.
    return text.replace(/\r+\n|\r/g, "\n").replace(/^\ufeff+/, "").replace(/\cZ\s*$/, "");
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    const line = lenient.slice(0, lenient.indexOf("\ufffd")).split("\n").length;
    fail(`this is not valid ${encoding.toUpperCase()} text`, { at: `${name}:${line}`, hint });
  }
}

/**
 * Text that a board takes as bytes, with one character for each. UTF-16 becomes UTF-8, and any other
 * encoding stays as it is. Where lines end with a line feed, a lone carriage return is data.
 */
export function textAsBytes(source: Source, name: string, limit: number): string {
  const bytes = readWithinLimit(source, name, limit);
  const narrow = Buffer.from(
    encodingOf(bytes) === "utf-8" ? bytes : utf8(decodeText(source, name)),
  );
  const text = narrow.toString("latin1").replace(/^(\xef\xbb\xbf)+/, "").replace(/\cZ\r?\n?$/, "");
  const hasFeeds = text.includes("\n");
  return text.replace(/\r+\n?/g, (end) => {
    if (end.endsWith("\n")) return "\n";
    return hasFeeds ? end : "\n".repeat(end.length);
  });
}

export function readText(path: string, at?: string): string {
  return decodeText(openFile(path, at), path);
}
