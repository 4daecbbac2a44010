/** What eGON and TOC0 images share: their sum, and the sizes that a ROM loads. */
import { fail } from "../../base/errors.ts";
import { bothBases, KIB } from "../../base/numbers.ts";
import { littleEndian } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import { wordSum } from "../checksums.ts";

export const SUM_AT = 12;
export const SECTOR = 512;
/** NAND needs whole blocks of this size. */
export const USUAL_BLOCK = 8 * KIB;
/** More than the SRAM of any SoC. The header does not say which one it is for. */
const MAX_SIZE = 1024 * KIB;
/** It stands in the sum's place while the sum is taken. */
const STAMP = littleEndian(0x5f0a6c39, 4);

export function sumOf(image: Source): Source {
  return wordSum(image.patch(SUM_AT, STAMP));
}

/** `image` with its length at `lengthAt`, and its sum. */
export function withSum(image: Source, lengthAt: number, title: string, at?: string): Source {
  if (image.size > MAX_SIZE) {
    const sizes = `${bothBases(image.size)} bytes, and no SoC loads over ${bothBases(MAX_SIZE)}`;
    fail(`the ${title} takes ${sizes}`, { at });
  }
  const sized = image.patch(lengthAt, littleEndian(image.size, 4));
  return sized.patch(SUM_AT, sumOf(sized));
}
