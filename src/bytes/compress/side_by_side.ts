// Several payloads, each compressed whole by one thread.
import { largest, MIB } from "../../base/numbers.ts";
import { defineTask, inParallel } from "../parallel.ts";
import { Source } from "../source.ts";
import * as gzip from "./gzip.ts";
import * as gzipBlocks from "./gzip_blocks.ts";
import * as lz4 from "./lz4.ts";
import * as lz4Blocks from "./lz4_blocks.ts";
import * as lzma from "./lzma.ts";
import * as lzmaBlocks from "./lzma_blocks.ts";
import type { Order } from "./orders.ts";
import * as zstd from "./zstd.ts";

const MAX_THREADS = 4;
const WITHOUT_LEVEL = { gzip, lzma, lz4, zstd };
const WITH_LEVEL = { gzip: gzipBlocks, lzma: lzmaBlocks, lz4: lz4Blocks, zstd };

const task = defineTask(
  import.meta.url,
  "side by side",
  (bytes, methods: readonly Omit<Order, "data">[], index) => {
    const [{ format, level }, data] = [methods[index], Source.of(bytes)];
    const chunks = level === undefined
      ? WITHOUT_LEVEL[format].encode(data)
      : WITH_LEVEL[format].encode(data, level);
    return Source.join(Array.from(chunks, (chunk) => chunk.slice())).read();
  },
);

export function encodeEach(orders: readonly Order[]): Generator<Uint8Array> {
  return inParallel(task, {
    settings: orders.map(({ format, level }) => ({ format, level })),
    count: orders.length,
    inputOf: (index) => orders[index].data,
    roomForResult: largest(orders.map(({ data }) => data.size)) + MIB,
    threads: MAX_THREADS,
  });
}
