/** Property values for people. */
import { hex, KIB } from "../base/numbers.ts";
import { isoDate } from "../base/timestamp.ts";
import { fromBigEndian, toHex } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import { sha256Hex } from "../crypto/digest.ts";
import { printValue } from "../fdt/dts/print.ts";

/** Of a value with more bytes, only the size and the digest are shown. */
export const MOST_SHOWN: number = 64 * KIB;

/** Properties that hold one number, even where its bytes happen to spell text. */
const NUMBERS = /^(load|entry|size|offset|image-pos|data-(size|offset|position).*|#.*-cells)$/;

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
  return ["value", "iv", "digest", "salt"].includes(name) ? toHex(bytes) : printValue(bytes);
}
