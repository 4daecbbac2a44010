// gzip at a level: libdeflate compresses each block alone, and the blocks are joined to one stream.
import process from "node:process";
import { crc32 } from "node:zlib";
import * as libdeflate from "../../deps/libdeflate.ts";
import * as pako from "../../deps/pako.ts";
import { MIB } from "../../base/numbers.ts";
import { joinBytes, littleEndian } from "../encoding.ts";
import { batchesOf, defineTask, inParallel } from "../parallel.ts";
import { BLOCK, type Source } from "../source.ts";
import { threadsToCompress } from "./codec.ts";

const BLOCK_SIZE = MIB;
/** The magic number, the method, no flags and no time. */
const HEADER = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0);
/** The header's note of the fastest and the slowest level. */
const EFFORT: Readonly<Record<number, number>> = { 1: 4, 9: 2 };
const UNIX = 3;
/** A 32 KiB window, and no header. */
const RAW = -15;
/** In inflate's `data_type`. */
const UNUSED_BITS = 0x3f;
const IN_LAST_BLOCK = 0x40;
const AT_END_OF_BLOCK = 0x80;
const STORED_HEADER_BITS = 3;
/** A stored block's length of zero, and its complement. */
const NO_LENGTH = Uint8Array.of(0, 0, 0xff, 0xff);

/** The library's first call takes over the whole program's uncaught errors, which is undone here. */
function startLibrary(): void {
  const emitter: NodeJS.EventEmitter = process;
  const events = ["uncaughtException", "unhandledRejection"];
  const before = new Set(events.flatMap((event) => emitter.listeners(event)));
  libdeflate.deflate(new Uint8Array(), 1);
  for (const event of events) {
    for (const listener of emitter.listeners(event)) {
      if (!before.has(listener)) emitter.off(event, listener as () => void);
    }
  }
}

startLibrary();

const scratch = new Uint8Array(BLOCK);

/** Where the last of a deflate stream's blocks starts and ends, in bits. Only decoding can tell. */
function lastBlockOf(deflated: Uint8Array): { start: number; end: number } {
  const stream = Object.assign(new pako.ZStream(), { input: deflated, avail_in: deflated.length });
  pako.zlibInflateInit2(stream, RAW);
  for (let start = 0;;) {
    Object.assign(stream, { output: scratch, next_out: 0, avail_out: scratch.length });
    if (pako.zlibInflate(stream, pako.Z_BLOCK) !== pako.Z_OK) throw new Error(stream.msg);
    if (!(stream.data_type & AT_END_OF_BLOCK)) continue;
    const end = 8 * stream.next_in - (stream.data_type & UNUSED_BITS);
    if (stream.data_type & IN_LAST_BLOCK) return { start, end };
    start = end;
  }
}

/** Takes the mark off the last block, and adds an empty stored one, which ends on a whole byte. */
function leaveOpen(deflated: Uint8Array): Uint8Array {
  const { start, end } = lastBlockOf(deflated);
  deflated[start >> 3] &= ~(1 << start % 8);
  const padding = new Uint8Array(Math.ceil((end + STORED_HEADER_BITS) / 8) - deflated.length);
  return joinBytes(deflated, padding, NO_LENGTH);
}

const task = defineTask(
  import.meta.url,
  "gzip",
  (block, { level, count }: { level: number; count: number }, index) => {
    const deflated = libdeflate.deflate(block, level);
    return index === count - 1 ? deflated : leaveOpen(deflated);
  },
);

export function* encode(data: Source, level: number): Generator<Uint8Array> {
  yield* [HEADER, Uint8Array.of(EFFORT[level] ?? 0, UNIX)];
  const { count, inputOf } = batchesOf(data, BLOCK_SIZE);
  yield* inParallel(task, {
    settings: { level, count: count || 1 },
    count: count || 1,
    inputOf,
    roomForResult: 2 * BLOCK_SIZE,
    threads: threadsToCompress(data),
  });
  let checksum = 0;
  for (const chunk of data.chunks()) checksum = crc32(chunk, checksum);
  yield* [littleEndian(checksum, 4), littleEndian(data.size % 2 ** 32, 4)];
}
