// The .lzma format: properties, dictionary size and content size, then one range-coded stream.
import lzmaPurejs from "../../deps/lzma.ts";
import { KIB, MIB } from "../../base/numbers.ts";
import { littleEndian } from "../encoding.ts";
import { BLOCK, type Source } from "../source.ts";
import { readInto } from "./codec.ts";

export { decode } from "./lzma_decode.ts";

/** The library's match finder, a port of the LZMA SDK's, with the fields that are set here. */
interface MatchFinder {
  _bufferBase: Uint8Array;
  _bufferOffset: number;
  _pos: number;
  _streamPos: number;
  _keepSizeBefore: number;
  _cyclicBufferSize: number;
  _son: Int32Array;
  moveBlock(): void;
}

interface Reader {
  read(into: Uint8Array, offset: number, most: number): number;
}

interface Writer {
  writeByte(byte: number): void;
}

interface Encoder {
  _matchFinder: MatchFinder;
  setDictionarySize(size: number): void;
  setNumFastBytes(count: number): void;
  writeCoderProperties(to: Writer): void;
  setStreams(from: Reader, to: Writer): void;
  /** Codes about 4 KiB, and reports through the three arrays. */
  codeOneBlock(read: [number], written: [number], finished: [boolean]): void;
}

const { LZ, LZMA }: {
  LZ: { BinTree: new () => MatchFinder };
  LZMA: { Encoder: new () => Encoder };
} = lzmaPurejs;

const MIN_DICTIONARY = 64 * KIB;
/** The encoder needs about 14 times as much memory. */
const MAX_DICTIONARY = 4 * MIB;
/** A match this long is taken without looking for a better one. */
const FAST_BYTES = 32;

/**
 * Slides the window. The library's own version adds `_keepSizeBefore` instead of subtracting it,
 * which corrupts any input that is larger than the window.
 */
function moveBlock(this: MatchFinder): void {
  const start = Math.max(0, this._bufferOffset + this._pos - this._keepSizeBefore - 1);
  this._bufferBase.copyWithin(0, start, this._bufferOffset + this._streamPos);
  this._bufferOffset -= start;
}

function newEncoder(size: number): Encoder {
  let dictionary = MIN_DICTIONARY;
  while (dictionary < Math.min(size, MAX_DICTIONARY)) dictionary *= 2;
  const encoder = new LZMA.Encoder();
  encoder.setDictionarySize(dictionary);
  encoder.setNumFastBytes(FAST_BYTES);
  // The library keeps a tree that already has the right size. Its own would take twice the memory.
  const tree = { _cyclicBufferSize: dictionary + 1, _son: new Int32Array(2 * (dictionary + 1)) };
  encoder._matchFinder = Object.assign(new LZ.BinTree(), tree, { moveBlock });
  return encoder;
}

/** Always gives all that is asked for, so the spans of `data` cannot show in the output. */
function readerOf(data: Source): Reader {
  let at = 0;
  return {
    read(into: Uint8Array, offset: number, most: number): number {
      const count = Math.min(most, data.size - at);
      readInto(into.subarray(offset, offset + count), data, at);
      at += count;
      return count;
    },
  };
}

class Output implements Writer {
  #bytes = new Uint8Array(BLOCK);
  #used = 0;

  writeByte(byte: number): void {
    if (this.#used === this.#bytes.length) {
      const larger = new Uint8Array(2 * this.#used);
      larger.set(this.#bytes);
      this.#bytes = larger;
    }
    this.#bytes[this.#used++] = byte;
  }

  get worthDraining(): boolean {
    return this.#used >= BLOCK / 2;
  }

  drain(): Uint8Array {
    const bytes = this.#bytes.subarray(0, this.#used);
    this.#used = 0;
    return bytes;
  }
}

export function* encode(data: Source): Generator<Uint8Array> {
  const encoder = newEncoder(data.size);
  const output = new Output();
  encoder.writeCoderProperties(output);
  yield* [output.drain(), littleEndian(data.size, 8)];
  encoder.setStreams(readerOf(data), output);
  for (const finished: [boolean] = [false]; !finished[0];) {
    encoder.codeOneBlock([0], [0], finished);
    if (finished[0] || output.worthDraining) yield output.drain();
  }
}
