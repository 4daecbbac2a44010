/** How an AT91 boot ROM knows a program. The image has no mark, so the table of formats asks here. */
import { KIB } from "../../base/numbers.ts";
import { viewOf } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";

const VECTORS_SIZE = 28;
/** The sixth Arm vector is unused, and holds the program's size. */
export const SIZE_VECTOR = 20;
/** The largest SRAM of any SoC. The image does not say which one it is for. */
export const MAX_SIZE = 128 * KIB;

/** For NAND, one word with the flash's ECC settings comes first, 52 times. */
export const PMECC_COPIES = 52;
export const PMECC_KEY = 0xc;

function wordsOf(source: Source, offset: number, size: number): number[] {
  if (offset + size > source.size) return [];
  const view = viewOf(source.read(offset, offset + size));
  return Array.from({ length: size / 4 }, (_, i) => view.getUint32(i * 4, true));
}

/** The size of the PMECC header that `source` starts with, or zero. */
export function pmeccSize(source: Source): number {
  const words = wordsOf(source, 0, PMECC_COPIES * 4);
  return words.every((word) => word >>> 28 === PMECC_KEY) ? words.length * 4 : 0;
}

/** Whether each vector but the sixth is a branch, or a load of the program counter. */
export function hasVectors(source: Source, offset = 0): boolean {
  const words = wordsOf(source, offset, VECTORS_SIZE);
  return words.length > 0 &&
    words.every((word, i) =>
      i * 4 === SIZE_VECTOR || word >>> 24 === 0xea || word >>> 12 === 0xe59ff
    );
}

/** Any other Arm program has an instruction, or zero, where this has a size. */
export function resemblesAtmel(source: Source): boolean {
  const start = pmeccSize(source);
  if (!hasVectors(source, start)) return false;
  const [size] = wordsOf(source, start + SIZE_VECTOR, 4);
  return size >= VECTORS_SIZE && size <= MAX_SIZE;
}
