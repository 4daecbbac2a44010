/** What the boot headers of Zynq-7000 and ZynqMP have in common. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { Source } from "../../bytes/source.ts";
import { holdsAt, wordSum } from "../checksums.ts";
import type { BuildOrder } from "../format.ts";
import { address32, littleAt, littleWords, withFields } from "../header_fields.ts";
import { listedWord } from "../listing.ts";
import { listedRegisters } from "./registers.ts";

/** The word by which the ROM finds the flash's width, and "XNLX". */
const MARK = littleWords(0xaa995566, 0x584c4e58);
/** `start` is where the first stage starts, and `tables` where bootgen's tables do. */
export const COMMON = { mark: 0x20, key: 0x28, start: 0x30, sum: 0x48, tables: 0x98 } as const;
const VECTORS = 8;
const ENDLESS_LOOP = 0xeafffffe;

/** Every header and table ends with this sum of its words. */
export function invertedSum(words: Source): Source {
  return wordSum(words, (sum) => ~sum);
}

export function blankHeader(size: number): Source {
  return withFields(Source.fill(size), {
    0: littleWords(...Array(VECTORS).fill(ENDLESS_LOOP)),
    [COMMON.mark]: MARK,
    [COMMON.start]: size,
  });
}

export function withSum(header: Source): Source {
  return header.patch(COMMON.sum, invertedSum(header.slice(COMMON.mark, COMMON.sum)));
}

export function sumHolds(header: Source): boolean {
  return holdsAt(header, COMMON.sum, invertedSum(header.slice(COMMON.mark, COMMON.sum)));
}

/** The two have one mark and one checksum, and differ in what the words between those mean. */
export function familyOf(source: Source): "Zynq" | "ZynqMP" | undefined {
  if (source.size < COMMON.sum || !source.startsWith(MARK, COMMON.mark)) return undefined;
  const [first, second, stored, last] = [0x34, 0x38, 0x40, 0x44].map((at) => littleAt(source, at));
  // Zynq has its stage's size, a load address of zero, and at last 0 or 1. ZynqMP has two sizes of
  // PMU firmware, which may both be zero, and at last its attributes.
  return last > 1 || (first > 0 ? second >= first : stored > 0) ? "ZynqMP" : "Zynq";
}

export function entryPoint({ load, entry }: BuildOrder, usual: number, at?: string): number {
  if (load) fail("the ROM chooses where the first stage goes, so it takes no load address", { at });
  if (entry === undefined) return usual;
  if (entry % 64n) fail(`the entry point ${hex(entry)} is not a multiple of 64`, { at });
  return address32(entry, "entry point", at);
}

/** A row of `mkimage -l` for the word at `offset`. */
export function wordRow(label: string, header: Source, offset: number): string {
  return `${label.padEnd(13)}: 0x${listedWord(littleAt(header, offset))}`;
}

/** A row for a size and the room that it takes, which are the words at two offsets. */
export function sizeRow(label: string, header: Source, size: number, stored: number): string {
  const [own, packed] = [littleAt(header, size), littleAt(header, stored)];
  return `${label.padEnd(13)}: ${own} bytes (${packed} bytes packed)`;
}

/** The rows that end the header's listing. */
export function lastRows(header: Source, registersAt: number): string[] {
  const vectors = Array.from({ length: VECTORS }, (_, i) => littleAt(header, i * 4));
  const registers = listedRegisters(header, registersAt);
  return [
    wordRow("Checksum", header, COMMON.sum),
    ...vectors.flatMap((word, i) =>
      word === ENDLESS_LOOP ? [] : `Modified Interrupt Vector Address [${i}]: 0x${listedWord(word)}`
    ),
    ...registers.length > 0 ? ["Custom Register Initialization:", ...registers] : [],
  ];
}
