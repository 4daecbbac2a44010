/** Where a device tree or a boot image may start in unknown bytes. One pass finds all of them. */
import { largest } from "../../base/numbers.ts";
import { BOOT_FORMATS, type Mark } from "../../boot-image/table.ts";
import { BLOCK, type Source } from "../../bytes/source.ts";
import { FDT_MAGIC } from "../../fdt/format.ts";

const SECTOR = 512;
/** A shorter mark is too common to search for. */
const LEAST_MARK = 4;

function marksOf(anywhere: boolean): Mark[] {
  return Object.values(BOOT_FORMATS).filter((row) => !!row.anywhere === anywhere)
    .flatMap(({ marks }) => marks).filter(({ bytes }) => bytes.length >= LEAST_MARK);
}

const AT_SECTORS = marksOf(false);
const ANYWHERE = [{ offset: 0, bytes: FDT_MAGIC }, ...marksOf(true)];
const OVERLAP = largest(
  [...AT_SECTORS, ...ANYWHERE].map(({ offset, bytes }) => offset + bytes.length),
);

function hasMark(block: Uint8Array, start: number, { offset, bytes }: Mark): boolean {
  for (let i = 0; i < bytes.length; i++) if (block[start + offset + i] !== bytes[i]) return false;
  return true;
}

function startsIn(block: Uint8Array): number[] {
  const starts = new Set<number>();
  for (const mark of ANYWHERE) {
    for (let at = mark.offset - 1; (at = block.indexOf(mark.bytes[0], at + 1)) >= 0;) {
      if (hasMark(block, at - mark.offset, mark)) starts.add(at - mark.offset);
    }
  }
  for (const mark of AT_SECTORS) {
    for (let at = 0; at < block.length; at += SECTOR) if (hasMark(block, at, mark)) starts.add(at);
  }
  return [...starts].filter((start) => start < BLOCK).sort((a, b) => a - b);
}

/** The offsets that have a mark, in order. `from` tells the first that still matters. */
export function* candidatesIn(source: Source, from: () => number): Generator<number> {
  const buffer = new Uint8Array(Math.min(BLOCK + OVERLAP, source.size));
  for (let base = 0; base < source.size; base += BLOCK) {
    if (base + BLOCK <= from()) continue;
    const bytes = buffer.subarray(0, source.size - base);
    for (const start of startsIn(source.slice(base, base + bytes.length).readInto(bytes))) {
      if (base + start >= from()) yield base + start;
    }
  }
}
