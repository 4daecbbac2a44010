import { MIB } from "../../base/numbers.ts";
import { Source } from "../source.ts";
import { threadsToCompress } from "./codec.ts";
import type { Compressor } from "./levels.ts";

/** One call of `compress`. */
export interface Order {
  readonly format: Compressor;
  readonly data: Source;
  readonly level?: number;
}

/** A thread holds the whole of its data. */
const LARGEST = 64 * MIB;
/** Higher levels of zstd take hundreds of MB each. */
const HIGHEST_LEVEL = 19;

/** Those that are best run side by side, each on one core. The others use all cores themselves. */
export function worthSharingCores(orders: readonly Order[]): Order[] {
  const chosen = orders.filter(({ format, data, level }) =>
    data.size <= LARGEST && (level ?? 0) <= HIGHEST_LEVEL &&
    (level === undefined || format === "zstd" || threadsToCompress(data) === 1)
  );
  const sizes = chosen.map(({ data }) => data).toSorted((a, b) => b.size - a.size);
  // Time is saved only on what runs beside the largest.
  const saves = threadsToCompress(Source.join(sizes.slice(1))) > 1;
  return saves && navigator.hardwareConcurrency > 1 ? chosen : [];
}
