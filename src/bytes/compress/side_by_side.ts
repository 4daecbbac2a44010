// Several files, each compressed by one thread, which streams it to a temporary file.
import { optional } from "../../base/errors.ts";
import { largest } from "../../base/numbers.ts";
import { openFile } from "../file.ts";
import { Handover } from "../handover.ts";
import { defineTask, inParallel } from "../parallel.ts";
import { Source } from "../source.ts";
import * as gzip from "./gzip.ts";
import * as gzipBlocks from "./gzip_blocks.ts";
import * as lz4 from "./lz4.ts";
import * as lz4Blocks from "./lz4_blocks.ts";
import * as lzma from "./lzma.ts";
import * as lzmaBlocks from "./lzma_blocks.ts";
import type { FileOrder } from "./orders.ts";
import * as zstd from "./zstd.ts";

const MAX_THREADS = 4;
const WITHOUT_LEVEL = { gzip, lzma, lz4, zstd };
const WITH_LEVEL = { gzip: gzipBlocks, lzma: lzmaBlocks, lz4: lz4Blocks, zstd };

interface Job extends Omit<FileOrder, "data"> {
  readonly handover: string;
}

/** Its result is one byte if it did the job, and otherwise empty. */
const task = defineTask(import.meta.url, "side by side", (_, jobs: readonly Job[], index) => {
  const { format, level, path, handover } = jobs[index];
  return optional(() => {
    const data = openFile(path);
    const chunks = level === undefined
      ? WITHOUT_LEVEL[format].encode(data)
      : WITH_LEVEL[format].encode(data, level);
    Handover.fill(handover, chunks);
    return Uint8Array.of(1);
  }) ?? new Uint8Array();
});

/** Gives undefined for a file that could not be read or written, which is not reported here. */
export function* encodeEach(orders: readonly FileOrder[]): Generator<Source | undefined> {
  using stack = new DisposableStack();
  const handovers = optional(() => orders.map(() => stack.use(new Handover())));
  if (!handovers) return;
  const results = inParallel(task, {
    settings: orders.map(({ data: _, ...job }, i) => ({ ...job, handover: handovers[i].path })),
    count: orders.length,
    inputOf: () => Source.EMPTY,
    bytesBehind: largest(orders.map(({ data }) => data.size)),
    roomForResult: 1,
    threads: MAX_THREADS,
  });
  let index = 0;
  for (const { length } of results) {
    const handover = handovers[index++];
    yield length > 0 ? handover.content() : undefined;
  }
}
