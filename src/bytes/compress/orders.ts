import { Source } from "../source.ts";
import { threadsToCompress } from "./codec.ts";
import type { Compressor } from "./levels.ts";

/** One call of `compress`. */
export interface Order {
  readonly format: Compressor;
  readonly data: Source;
  readonly level?: number;
}

/** Its data is a whole file, which another thread can open. */
export interface FileOrder extends Order {
  readonly path: string;
}

/** Higher levels of zstd take hundreds of MB each. */
const HIGHEST_LEVEL = 19;

/** Those that are best run side by side, each on one core. The others use all cores themselves. */
export function worthSharingCores(orders: readonly FileOrder[]): FileOrder[] {
  const chosen = orders.filter(({ format, data, level }) =>
    (level ?? 0) <= HIGHEST_LEVEL &&
    (level === undefined || format === "zstd" || threadsToCompress(data) === 1)
  );
  const sizes = chosen.map(({ data }) => data).toSorted((a, b) => b.size - a.size);
  // Time is saved only on what runs beside the largest.
  const saves = threadsToCompress(Source.join(sizes.slice(1))) > 1;
  return saves && navigator.hardwareConcurrency > 1 ? chosen : [];
}
