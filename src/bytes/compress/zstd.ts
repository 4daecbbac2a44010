// One Zstandard frame (RFC 8878), through the reference library built as WebAssembly.
import xxhash from "../../deps/xxhash.ts";
import { KIB, MIB } from "../../base/numbers.ts";
import { Zstd } from "../../deps/zstd.ts";
import { littleEndian, sameBytes } from "../encoding.ts";
import type { Source } from "../source.ts";
import { blocksOf, type Input, MAX_WINDOW } from "./codec.ts";

/** Each step returns the size of its output. */
interface Context {
  setCompressionLevel(level: number): void;
  compressChunk(to: number, room: number, from: number, size: number): number;
  compressEnd(to: number, room: number): number;
  decompressChunk(to: number, room: number, from: number, size: number): number;
  delete(): void;
}

/**
 * What lies under the package's wrapper, which copies all output through arrays of numbers: that
 * takes three times the memory and most of the time.
 */
interface Bindings {
  readonly _mainModule: { readonly _module: { readonly HEAPU8: Uint8Array } };
  readonly _zstdClass: {
    new (): Context;
    malloc(size: number): number;
    free(pointer: number): void;
    compressBound(size: number): number;
    compress(to: number, room: number, from: number, size: number, level: number): number;
    isError(code: number): number;
    getErrorName(code: number): string;
  };
}

const bindings = await Zstd.load() as unknown as Bindings;
const wasm = bindings._mainModule._module;
const zstd = bindings._zstdClass;
const { create64 } = await xxhash();

/** The first level that parses optimally. Higher ones need much more memory. */
const USUAL_LEVEL = 16;
/** With a level, this much is compressed in one call, whose tables are no larger than it needs. */
const AT_ONCE = 4 * MIB;
const MAGIC = 0xfd2fb528;
const MAX_BLOCK = 128 * KIB;
/** A block, and what was held back from the one before, fit with room to spare. */
const ROOM = 4 * MAX_BLOCK;
const RUN_BLOCK = 1;
const RESERVED_BLOCK = 3;

const FLAGS_AT = 4;
const SINGLE_SEGMENT = 0x20;
const CHECKSUM = 0x04;
const EIGHT_BYTE_SIZE = 0xc0;
/** The reserved bit, and the two that ask for a dictionary. */
const UNKNOWN_FLAGS = 0x0b;
/** The magic number, the flags and the window size: all that the library writes for a stream. */
const STREAM_HEADER = 6;

function output(pointer: number, result: number): Uint8Array {
  if (zstd.isError(result)) throw new Error(`zstd: ${zstd.getErrorName(result)}`);
  return wasm.HEAPU8.subarray(pointer, pointer + result);
}

/** A context and its buffers, all in WebAssembly memory, which no collector frees. */
class Stream {
  readonly context = new zstd();
  readonly #from = zstd.malloc(ROOM);
  readonly #to = zstd.malloc(ROOM);

  /** The result is valid until the next step. */
  step(name: "compressChunk" | "decompressChunk", bytes: Uint8Array): Uint8Array {
    wasm.HEAPU8.set(bytes, this.#from);
    return output(this.#to, this.context[name](this.#to, ROOM, this.#from, bytes.length));
  }

  end(): Uint8Array {
    return output(this.#to, this.context.compressEnd(this.#to, ROOM));
  }

  [Symbol.dispose](): void {
    this.context.delete();
    zstd.free(this.#from);
    zstd.free(this.#to);
  }
}

function* bareFrame(data: Source, level: number): Generator<Uint8Array> {
  using stream = new Stream();
  stream.context.setCompressionLevel(level);
  for (const block of blocksOf(data, MAX_BLOCK)) yield stream.step("compressChunk", block);
  yield stream.end();
}

/** The descriptor of the smallest window that holds all of `data`. */
function windowFor(data: Source): number {
  let descriptor = 0;
  while (windowSize(descriptor) < data.size) descriptor += 8;
  return descriptor;
}

function* streamedFrame(data: Source, level?: number): Generator<Uint8Array> {
  let started = false;
  for (const chunk of bareFrame(data, level ?? USUAL_LEVEL)) {
    if (started) yield chunk;
    else if (chunk.length > 0) {
      started = true;
      // For empty data this byte is a size of zero, which reads as the smallest window.
      const used = chunk[STREAM_HEADER - 1];
      // Linux allocates the whole window to expand a ramdisk, which at level 22 would be 128 MiB.
      const window = level === undefined ? used : Math.min(used, windowFor(data));
      yield littleEndian(MAGIC, 4);
      yield Uint8Array.of(EIGHT_BYTE_SIZE | CHECKSUM, window);
      yield littleEndian(data.size, 8);
      yield chunk.subarray(STREAM_HEADER);
    }
  }
}

function wholeFrame(data: Source, level: number): Uint8Array {
  const room = zstd.compressBound(data.size);
  const from = zstd.malloc(data.size + room);
  const to = from + data.size;
  try {
    data.readInto(wasm.HEAPU8.subarray(from));
    const frame = output(to, zstd.compress(to, room, from, data.size, level)).slice();
    frame[FLAGS_AT] |= CHECKSUM;
    return frame;
  } finally {
    zstd.free(from);
  }
}

/** The package cannot ask for the checksum, nor for a stream's size, so both are added here. */
export function* encode(data: Source, level?: number): Generator<Uint8Array> {
  if (level !== undefined && data.size <= AT_ONCE) yield wholeFrame(data, level);
  else yield* streamedFrame(data, level);
  const checksum = create64();
  for (const chunk of data.chunks()) checksum.update(chunk);
  yield littleEndian(checksum.digest(), 4);
}

function windowSize(descriptor: number): number {
  return 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8);
}

function readHeader(input: Input): { header: Uint8Array; flags: number } {
  const frame = input.rest;
  if (input.takeNumber(4) !== MAGIC) input.damaged("it does not start with the magic number");
  const flags = input.takeNumber(1);
  if (flags & UNKNOWN_FLAGS) input.damaged("unknown header flags");
  const window = flags & SINGLE_SEGMENT ? undefined : windowSize(input.takeNumber(1));
  const width = [window ? 0 : 1, 2, 4, 8][flags >> 6];
  const size = width === 0 ? undefined : input.takeNumber(width) + (width === 2 ? 256 : 0);
  input.announce(size);
  if ((window ?? size ?? 0) > MAX_WINDOW) input.refuseWindow();
  return { header: frame.read(0, frame.size - input.rest.size), flags };
}

/**
 * The package says neither how much it read nor where a frame ends, and on an error it just gives
 * nothing. So it is fed one block at a time, and the checksum is checked here.
 */
export function* decode(input: Input): Generator<Uint8Array> {
  const { header, flags } = readHeader(input);
  using stream = new Stream();
  stream.step("decompressChunk", header);
  const buffer = new Uint8Array(MAX_BLOCK);
  const checksum = create64();
  for (let last = false; !last;) {
    const word = input.takeNumber(3);
    const size = word >> 3;
    last = (word & 1) === 1;
    if (size > MAX_BLOCK) input.damaged("a block is too large");
    const type = word >> 1 & 3;
    const block = input.takeInto(buffer.subarray(0, type === RUN_BLOCK ? 1 : size));
    stream.step("decompressChunk", littleEndian(word, 3));
    const chunk = stream.step("decompressChunk", block);
    if (type === RESERVED_BLOCK || (size > 0 && chunk.length === 0)) {
      input.damaged("a block is not valid");
    }
    checksum.update(chunk);
    yield chunk;
  }
  if (flags & CHECKSUM && !sameBytes(input.take(4), littleEndian(checksum.digest(), 4))) {
    input.damaged("wrong checksum");
  }
}
