import { fail } from "../../base/errors.ts";

/** The formats that fitseal writes and reads, by U-Boot's names. */
export const COMPRESSORS = ["gzip", "lzma", "lz4", "zstd"] as const;
export type Compressor = (typeof COMPRESSORS)[number];

/** The lowest and the highest, as the programs gzip, xz, lz4 and zstd number them. */
export const LEVELS: Readonly<Record<Compressor, readonly [number, number]>> = {
  gzip: [1, 9],
  lzma: [0, 9],
  lz4: [1, 12],
  zstd: [1, 22],
};

/** `compression` is whatever stands beside the level, in the field named `field`. */
export function checkLevel(
  level: number,
  compression: string | undefined,
  field: string,
  at: string | undefined,
): void {
  const isNone = compression === undefined || compression === "none";
  const lack = isNone ? "nothing is compressed here" : `fitseal cannot compress to ${compression}`;
  const format = COMPRESSORS.find((name) => name === compression) ??
    fail(`"level" is given, but ${lack}`, {
      at,
      hint: `Remove it, or set "${field}" to one of: ${COMPRESSORS.join(", ")}.`,
    });
  const [lowest, highest] = LEVELS[format];
  if (level < lowest || level > highest) {
    fail(`${format} has the levels ${lowest} to ${highest}, not ${level}`, { at });
  }
}
