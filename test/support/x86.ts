// Stand-ins for what Intel's tools and an x86 build of U-Boot make.
import { littleWords } from "../../src/boot-image/header_fields.ts";
import { fixedWidth, joinBytes, utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { sampleElf } from "./boot_images.ts";
import { noise } from "./workspace.ts";

/** A flash descriptor of one block. Each region is its first and last block. */
export function sampleDescriptor({ bios = [4, 15], me = [1, 3] } = {}) {
  const regions = [[0, 0], bios, me].map(([first, last]) => last << 16 | first);
  return Source.fill(0x1000, 0xff).patch(16, littleWords(0x0ff0a55a, 0x02040003))
    .patch(0x40, littleWords(...regions)).read();
}

/** A sub-partition of an IFWI with a directory of these files. */
export function sampleDirectory(name: string, files: Record<string, Uint8Array>) {
  const count = Object.keys(files).length;
  let end = 16 + 24 * count;
  const rows = Object.entries(files).map(([name, { length }]) =>
    joinBytes(fixedWidth(utf8(name), 12), littleWords((end += length) - length, length, 0))
  );
  const directory = joinBytes(utf8("$CPD"), littleWords(count, 0x100101), utf8(name), ...rows);
  directory[11] = -directory.reduce((sum, byte) => sum + byte, 0);
  return joinBytes(directory, ...Object.values(files));
}

/** By the number of each sub-partition's type. */
export type SubPartitions = Record<number, Uint8Array>;

export const BOOT_BLOCK = sampleDirectory("IBBP", {
  IBBL: noise("loader", 64),
  IBB: noise("ibb", 30),
});

/** An IFWI of whole blocks, in which the sub-partitions are tightly packed. */
export function sampleIfwi(
  first: SubPartitions = { 4: BOOT_BLOCK, 17: noise("uep", 9) },
  secondary: SubPartitions = { 6: noise("obb", 50), 7: noise("cse", 20) },
) {
  const TABLE_SIZE = 0x100;
  const sizeOf = (parts: SubPartitions) => TABLE_SIZE + joinBytes(...Object.values(parts)).length;
  const listed = (start: number, parts: SubPartitions, more: Uint8Array[]) => {
    let end = start + TABLE_SIZE;
    const rows = Object.entries(parts).map(([type, { length }]) =>
      littleWords(Number(type), (end += length) - length, length)
    ).concat(more);
    const header = littleWords(0x55aa, 0x10000 + rows.length, 0, 7, 8, 9);
    return joinBytes(fixedWidth(joinBytes(header, ...rows), TABLE_SIZE), ...Object.values(parts));
  };
  const split = sizeOf(first);
  return Source.join([
    listed(0, first, [littleWords(5, split, sizeOf(secondary))]),
    listed(split, secondary, []),
  ]).alignTo(0x1000, 0xff).read();
}

/** The ELF file of a program that keeps its microcode pointer at `address`. */
export function elfWithPointer(address: number) {
  return sampleElf({ bits: 32, symbols: [["_dt_ucode_base_size", address]] });
}

/** A /microcode node's text, with these words as each update's data. */
export function microcodeNode(...updates: string[]) {
  const nodes = updates.map((data, i) => `update@${i} { data = <${data}>; };`);
  return `microcode { ${nodes.join(" ")} };`;
}

export function ifwiEntry(inside: string, more = "") {
  return `intel-ifwi { filename = "ifwi.bin"; ${more}
    blob { filename = "tpl"; ifwi-subpart = "IBBP"; ${inside} };
  };`;
}

export const AS_LOADER = 'ifwi-replace; ifwi-entry = "IBBL";';
