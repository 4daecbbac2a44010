import * as pako from "../../deps/pako.ts";
import { BLOCK, type Source } from "../source.ts";
import { blocksOf, type Input } from "./codec.ts";

const LEVEL = 9;
const DEFLATED = 8;
const MEMORY_LEVEL = 8;
/** A 32 KiB window. The 16 asks for gzip's header, with no time, no name and Unix as the system. */
const WINDOW_BITS = 15 + 16;

function newStream(): pako.ZStream {
  return Object.assign(new pako.ZStream(), { output: new Uint8Array(BLOCK) });
}

function feed(stream: pako.ZStream, input: Uint8Array): void {
  Object.assign(stream, { input, next_in: 0, avail_in: input.length });
}

function emptyOutput(stream: pako.ZStream): void {
  Object.assign(stream, { next_out: 0, avail_out: stream.output.length });
}

function* deflate(
  stream: pako.ZStream,
  block: Uint8Array,
  flush: pako.Z_FlushMode,
): Generator<Uint8Array> {
  feed(stream, block);
  do {
    emptyOutput(stream);
    if (pako.zlibDeflate(stream, flush) === pako.Z_STREAM_ERROR) throw new Error(stream.msg);
    yield stream.output.subarray(0, stream.next_out);
  } while (stream.avail_out === 0);
}

export function* encode(data: Source): Generator<Uint8Array> {
  const stream = newStream();
  // With the classic hash the bytes are those of zlib itself, a second source for the same output.
  const classicHash = true;
  const strategy = pako.Z_DEFAULT_STRATEGY;
  pako.zlibDeflateInit2(stream, LEVEL, DEFLATED, WINDOW_BITS, MEMORY_LEVEL, strategy, classicHash);
  for (const block of blocksOf(data, BLOCK)) yield* deflate(stream, block, pako.Z_NO_FLUSH);
  yield* deflate(stream, new Uint8Array(), pako.Z_FINISH);
}

export function* decode(input: Input): Generator<Uint8Array> {
  const stream = newStream();
  pako.zlibInflateInit2(stream, WINDOW_BITS);
  for (let status: number = pako.Z_OK; status !== pako.Z_STREAM_END;) {
    // The trailer follows all output, so a stream that is not over always needs more input.
    if (stream.avail_in === 0) feed(stream, input.takeSome());
    emptyOutput(stream);
    status = pako.zlibInflate(stream, pako.Z_NO_FLUSH);
    if (status !== pako.Z_OK && status !== pako.Z_STREAM_END) input.damaged(stream.msg);
    yield stream.output.subarray(0, stream.next_out);
  }
  input.giveBack(stream.avail_in);
}
