/** A ZynqMP partition's header, and what `mkimage -l` says of it. */
import { hex } from "../../base/numbers.ts";
import { fromBigEndian, fromCString } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import { littleAt } from "../header_fields.ts";
import { listedWord } from "../listing.ts";
import type { RowLayout } from "./partitions.ts";

export const ROW: RowLayout = {
  next: 0x0c,
  offset: 0x20,
  digest: 0x2c,
  digestSize: 48,
  certificate: 0x34,
};
const FIELD = { entry: 0x10, load: 0x18, attributes: 0x24, image: 0x30, sum: 0x3c } as const;
/** In the header of the image to which a partition belongs. */
const NAME = { at: 16, size: 48 } as const;

const OWNERS = ["FSBL", "U-Boot"];
const CPUS = ["none", "a5x-0", "a5x-1", "a5x-2", "a5x-3", "r5-0", "r5-1", "r5-lockstep", "pmu"];
const DEVICES = ["none", "PS", "PL", "PMU"];
/** An attribute's first bit, its width, and the words for its values from 1 up. */
const ATTRIBUTES: readonly (readonly [number, number, ...string[]])[] = [
  [23, 1, "vec"],
  [7, 1, "encrypted"],
  [12, 3, "md5", "sha2", "sha3"],
  [18, 1, "BigEndian"],
  [15, 1, "RSA"],
  [3, 1, "AArch32"],
  [1, 2, "EL1", "EL2", "EL3"],
  [0, 1, "secure"],
];

/** It is stored in big-endian words. */
function imageName(source: Source, row: Source): string | undefined {
  const start = littleAt(row, FIELD.image) * 4 + NAME.at;
  if (start === NAME.at || start + NAME.size > source.size) return undefined;
  const stored = source.read(start, start + NAME.size);
  return fromCString(stored.map((_, i) => stored[i ^ 3]));
}

export function listedPartitions(source: Source, rows: readonly Source[]): string[] {
  return rows.flatMap((row) => {
    const bits = (shift: number, width: number): number =>
      littleAt(row, FIELD.attributes) >>> shift & 2 ** width - 1;
    const [stored, plain, total] = [0, 4, 8].map((field) => littleAt(row, field) * 4);
    const [entry, load] = [FIELD.entry, FIELD.load]
      .map((field) => `0x${listedWord(fromBigEndian(row.read(field, field + 8).toReversed()))}`);
    const size = (bytes: number): string => `${bytes} (${hex(bytes)}) bytes`;
    const attributes = ATTRIBUTES.map(([shift, width, ...words]) => words[bits(shift, width) - 1]);
    const lines = [
      ["Image name", imageName(source, row)],
      ["Offset", `0x${listedWord(littleAt(row, ROW.offset) * 4)}`],
      ["Size", size(total)],
      ["Size Data", total === plain ? undefined : size(plain)],
      ["Size Enc", stored === plain ? undefined : size(stored)],
      ["Load", entry === load ? load : `${load} (entry=${entry})`],
      ["Attributes", attributes.filter(Boolean).map((word) => `${word} `).join("")],
      ["Checksum", `0x${listedWord(littleAt(row, FIELD.sum))}`],
    ] as const;
    const place = `${CPUS[bits(8, 4)] ?? "unknown"} (${DEVICES[bits(4, 3)] ?? "unknown"})`;
    return [
      `${OWNERS[bits(16, 2)] ?? "Unknown"} payload on CPU ${place}:`,
      ...lines.filter(([, value]) => value !== undefined)
        .map(([label, value]) => `    ${label.padEnd(11)}: ${value}`),
    ];
  });
}
