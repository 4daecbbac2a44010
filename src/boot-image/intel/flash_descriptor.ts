/** The table at the start of an Intel board's SPI flash, which divides that flash into regions. */
import { fail } from "../../base/errors.ts";
import { KIB } from "../../base/numbers.ts";
import { findBytes } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import { littleAt, littleWords } from "../header_fields.ts";

const SIGNATURE = littleWords(0x0ff0a55a);
/** The byte of FLMAP0, counted from the signature, that says where the table of regions is. */
const TABLE_FIELD = 6;
const TABLE_UNIT = 16;
/** A region's word holds the numbers of its first and last block, in 15 bits each. */
const BLOCK = 4 * KIB;
const BLOCK_MASK = 0x7fff;

/** In the order of the table. */
const REGIONS = ["descriptor", "BIOS", "ME"] as const;

export type RegionName = typeof REGIONS[number];

interface Region {
  readonly offset: number;
  readonly size: number;
}

/** The regions that are in use. `at` names the file, for errors. */
export function readRegions(descriptor: Source, at?: string): Map<RegionName, Region> {
  const start = findBytes(descriptor, SIGNATURE);
  if (start < 0) fail("this is not an Intel flash descriptor: it has no signature", { at });
  const field = (offset: number, size: number): number =>
    offset + size <= descriptor.size
      ? littleAt(descriptor, offset, size)
      : fail(`the Intel flash descriptor is cut off after ${descriptor.size} bytes`, { at });
  const table = field(start + TABLE_FIELD, 1) * TABLE_UNIT;
  return new Map(REGIONS.flatMap((name, i) => {
    const [first, last] = [0, 2].map((half) => field(table + 4 * i + half, 2) & BLOCK_MASK);
    const region = { offset: first * BLOCK, size: (last + 1 - first) * BLOCK };
    return last < first ? [] : [[name, region]];
  }));
}
