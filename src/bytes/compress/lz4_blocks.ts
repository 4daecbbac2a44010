// lz4 at a level. The blocks of a frame that U-Boot reads are independent in any case.
import { joinBytes } from "../encoding.ts";
import { batchesOf, defineTask, inParallel } from "../parallel.ts";
import type { Source } from "../source.ts";
import { threadsToCompress } from "./codec.ts";
import { encode as encodeQuickly, frameOf, sized } from "./lz4.ts";
import { BLOCK_SIZE, type Effort, searchBlock } from "./lz4_search.ts";

/** By level. As with the lz4 program, the first two do not search. */
const EFFORTS: Readonly<Record<number, Effort>> = {
  3: { depth: 4, thorough: 0 },
  4: { depth: 8, thorough: 0 },
  5: { depth: 16, thorough: 0 },
  6: { depth: 32, thorough: 0 },
  7: { depth: 64, thorough: 0 },
  8: { depth: 128, thorough: 0 },
  9: { depth: 32, thorough: 8 },
  10: { depth: 32, thorough: 32 },
  11: { depth: 96, thorough: 32 },
  12: { depth: 256, thorough: 64 },
};

const task = defineTask(import.meta.url, "lz4", (block, effort: Effort) => {
  return joinBytes(...sized(block, [searchBlock(block, effort)]));
});

export function encode(data: Source, level: number): Iterable<Uint8Array> {
  if (!EFFORTS[level]) return encodeQuickly(data);
  return frameOf(
    data,
    inParallel(task, {
      ...batchesOf(data, BLOCK_SIZE),
      settings: EFFORTS[level],
      roomForResult: 4 + BLOCK_SIZE,
      threads: threadsToCompress(data),
    }),
  );
}
