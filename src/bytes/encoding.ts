import { Buffer } from "node:buffer";

const encoder = new TextEncoder();

function buffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

export function fromUtf8(bytes: Uint8Array): string {
  return buffer(bytes).toString("utf8");
}

/** The text before the first NUL. */
export function fromCString(bytes: Uint8Array): string {
  const end = bytes.indexOf(0);
  return fromUtf8(end < 0 ? bytes : bytes.subarray(0, end));
}

export function toHex(bytes: Uint8Array): string {
  return bytes.toHex();
}

/** The bytes of an even count of hexadecimal digits; undefined for any other text. */
export function fromHex(text: string): Uint8Array | undefined {
  return text.length % 2 === 0 && /^[\da-f]*$/i.test(text) ? Uint8Array.fromHex(text) : undefined;
}

export function joinBytes(...parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(part, at);
    at += part.length;
  }
  return whole;
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}

/** The runtime's Buffer search is several times slower than looking for the first byte. */
export function indexOfBytes(haystack: Uint8Array, needle: Uint8Array): number {
  for (let at = -1; (at = haystack.indexOf(needle[0], at + 1)) >= 0;) {
    let matched = 1;
    while (matched < needle.length && haystack[at + matched] === needle[matched]) matched++;
    if (matched === needle.length) return at;
  }
  return -1;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** `value` as `size` big-endian bytes; higher bits are dropped. */
export function bigEndian(value: number | bigint, size: number): Uint8Array {
  return Uint8Array.fromHex(
    BigInt.asUintN(size * 8, BigInt(value)).toString(16).padStart(size * 2, "0"),
  );
}

export function littleEndian(value: number | bigint, size: number): Uint8Array {
  return bigEndian(value, size).reverse();
}

export function fromBigEndian(bytes: Uint8Array): bigint {
  return BigInt(`0x0${bytes.toHex()}`);
}

/** Big-endian 32-bit words. */
export function words(...values: readonly number[]): Uint8Array {
  const bytes = new Uint8Array(values.length * 4);
  for (let i = 0; i < values.length; i++) {
    for (let j = 0; j < 4; j++) bytes[i * 4 + j] = values[i] >>> (24 - j * 8);
  }
  return bytes;
}

/** The big-endian 32-bit word at `offset`. */
export function wordAt(bytes: Uint8Array, offset = 0): number {
  return bytes[offset] * 2 ** 24 + (bytes[offset + 1] << 16 | bytes[offset + 2] << 8) +
    bytes[offset + 3];
}

/** `bytes`, cut or filled with zeros to `size`. */
export function fixedWidth(bytes: Uint8Array, size: number): Uint8Array {
  const field = new Uint8Array(size);
  field.set(bytes.subarray(0, size));
  return field;
}

/** Orders names by their UTF-8 bytes, the same in every locale. */
export function byBytes(a: string, b: string): number {
  return Buffer.compare(utf8(a), utf8(b));
}
