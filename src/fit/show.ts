/** Property values for people. */
import { hex, KIB } from "../base/numbers.ts";
import { printable } from "../base/printable.ts";
import { isoDate } from "../base/timestamp.ts";
import { fromBigEndian, fromUtf8, toHex } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import { sha256Hex } from "../crypto/digest.ts";
import { printValue } from "../fdt/dts/print.ts";

/** Of a value with more bytes, only the size and the digest are shown. */
export const MOST_SHOWN: number = 64 * KIB;

/** Properties that hold one number, even where its bytes happen to spell text. */
const NUMBERS = /^(load|entry|size|offset|image-pos|data-(size|offset|position).*|#.*-cells)$/;

/** Properties that are there to be read, whatever their letters. */
const TEXTS = /^(description|comment|model|bootargs|cmdline)$/;

/** Bytes as strings, where they are UTF-8 text. Whatever a reader could not see is escaped. */
function asText(name: string, bytes: Uint8Array): string | undefined {
  if (bytes.at(-1) !== 0) return undefined;
  const body = bytes.subarray(0, -1);
  const isUtf8 = !fromUtf8(body).includes("\ufffd");
  // An old code page has no one reading, so its bytes are shown by number.
  const strings = (isUtf8 ? fromUtf8(body) : String.fromCharCode(...body)).split("\0");
  const isPlain = isUtf8 && strings.every((text) => /^(\P{Cc}|[\t\r\n])+$/u.test(text));
  // A single cell is more likely a number than three letters of which one is unusual.
  if (!TEXTS.test(name) && (!isPlain || bytes.length <= 4)) return undefined;
  return strings.map((text) => {
    const escaped = printable(text.replace(/["\\]/g, "\\$&"));
    const byNumber = (letter: string): string => `\\x${letter.charCodeAt(0).toString(16)}`;
    return `"${isUtf8 ? escaped : escaped.replace(/[\x80-\xff]/g, byNumber)}"`;
  }).join(", ");
}

export function showValue(name: string, value: Source): string {
  if (value.size === 0) return "(empty)";
  if (value.size > MOST_SHOWN) return `${value.size} bytes with SHA-256 ${sha256Hex(value)}`;
  const bytes = value.read();
  if (name === "timestamp" && bytes.length === 4) {
    const seconds = Number(fromBigEndian(bytes));
    return `${seconds} (${isoDate(seconds)})`;
  }
  if (NUMBERS.test(name) && (bytes.length === 4 || bytes.length === 8)) {
    return hex(fromBigEndian(bytes));
  }
  if (["value", "iv", "digest", "salt"].includes(name)) return toHex(bytes);
  return asText(name, bytes) ?? printValue(bytes);
}
