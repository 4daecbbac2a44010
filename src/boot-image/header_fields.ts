/** Little-endian fields of vendors' headers, and the errors that every format has for its sizes. */
import { fail } from "../base/errors.ts";
import { bothBases, hex } from "../base/numbers.ts";
import { joinBytes, littleEndian } from "../bytes/encoding.ts";
import type { Range } from "../bytes/ranges.ts";
import type { Source } from "../bytes/source.ts";

/** The little-endian number of `size` bytes, at most six, at `offset`. */
export function littleAt(source: Source, offset: number, size = 4): number {
  return source.read(offset, offset + size).reduceRight((value, byte) => value * 256 + byte, 0);
}

/** Little-endian 32-bit words. */
export function littleWords(...values: readonly (number | bigint)[]): Uint8Array {
  return joinBytes(...values.map((value) => littleEndian(value, 4)));
}

/** `source` with a value at each offset. A number becomes a little-endian 32-bit word. */
export function withFields(
  source: Source,
  fields: Readonly<Record<number, number | Uint8Array | Source>>,
): Source {
  return Object.entries(fields).reduce(
    (patched, [offset, value]) =>
      patched.patch(Number(offset), typeof value === "number" ? littleEndian(value, 4) : value),
    source,
  );
}

/** The range of a field, for `derived`. */
export function fieldRange(start: number, size = 4): Range {
  return { start, end: start + size };
}

/** An address for a 32-bit field. `what` is such as "load address". */
export function address32(value: bigint, what: string, at?: string): number {
  if (value >> 32n) fail(`the ${what} ${hex(value)} does not fit in the header's 32 bits`, { at });
  return Number(value);
}

/** The first `size` bytes of `source`, which a header says are its image. */
export function wholeImage(source: Source, size: number, title: string, at: string): Source {
  if (size <= source.size) return source.slice(0, size);
  fail(`the ${title} is cut off: it needs ${size} bytes, and has ${source.size}`, { at });
}

/** Refuses what a ROM would not load. `what` is such as "the SPL", and `room` "the ROM loads". */
export function checkFits(
  what: string,
  size: number,
  room: string,
  limit: number,
  at?: string,
): void {
  if (size <= limit) return;
  fail(`${what} takes ${bothBases(size)} bytes, and ${room} at most ${bothBases(limit)}`, { at });
}

/** The data of a type that takes one file. */
export function onlyFile(data: readonly Source[], title: string, at?: string): Source {
  if (data.length !== 1) fail(`the ${title} takes one file, not ${data.length}`, { at });
  return data[0];
}

/** For a `rebuild` of an image that a ROM authenticates or decrypts. */
export function refuseSigned(title: string, at: string, state = "signed"): never {
  fail(`the ${title} is ${state} for its boot ROM, and an edit would spoil that`, {
    at,
    hint: "Edit the plain image, and then secure it again.",
  });
}

/** The `seal` of an image that a vendor's tool secured. */
export const VENDOR_SEAL = "protection from its vendor's tool, which fitseal does not check";
