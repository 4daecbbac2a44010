// The library's port of the LZMA SDK's encoder, set up to stream.
import lzmaPurejs from "../../deps/lzma.ts";
import { KIB } from "../../base/numbers.ts";
import { littleEndian } from "../encoding.ts";
import { BLOCK, type Source } from "../source.ts";

/** The input around the position that is being coded. */
interface Window {
  _bufferBase: Uint8Array;
  _bufferOffset: number;
  _pos: number;
  _streamPos: number;
  _keepSizeBefore: number;
  create(before: number, after: number, spare: number): void;
  movePos(): void;
}

interface MatchFinder extends Window {
  _cutValue: number;
  _hash: ArrayLike<number>;
  _hashSizeSum: number;
}

interface Reader {
  read(into: Uint8Array, offset: number, most: number): number;
}

interface Writer {
  writeByte(byte: number): void;
}

interface Encoder {
  _matchFinder: Window;
  /** The recent distances, the newest first. Each is one less than how far back it reaches. */
  readonly _repDistances: readonly number[];
  /** What `getOptimum` chose: `LITERAL`, an index of `_repDistances`, or `REPEATS` + a distance. */
  backRes: number;
  /** Chooses what is coded at `position`, and gives its length. */
  getOptimum(position: number): number;
  /** Moves the match finder ahead of the position that is being coded. */
  movePos(count: number): void;
  setDictionarySize(size: number): void;
  setNumFastBytes(count: number): void;
  writeCoderProperties(to: Writer): void;
  setStreams(from: Reader, to: Writer): void;
  /** Codes about 4 KiB, and reports through the three arrays. */
  codeOneBlock(read: [number], written: [number], finished: [boolean]): void;
}

const { LZ, LZMA }: {
  LZ: { BinTree: new () => MatchFinder; InWindow: new () => Window };
  LZMA: { Encoder: new () => Encoder };
} = lzmaPurejs;

const MIN_DICTIONARY = 64 * KIB;
export const LONGEST_MATCH = 273;
export const LITERAL = -1;
/** How many recent distances can be named again at little cost. */
export const REPEATS = 4;

export interface Search {
  /** The largest. The match finder needs about 12 times as much memory. */
  readonly dictionary: number;
  /** A match this long is taken without looking for a better one. */
  readonly enough: number;
  /** How many earlier places are tried for each match. */
  readonly depth: number;
}

/**
 * Slides the window. The library's own version adds `_keepSizeBefore` instead of subtracting it,
 * which corrupts any input that is larger than the window.
 */
function moveBlock(this: Window): void {
  const start = Math.max(0, this._bufferOffset + this._pos - this._keepSizeBefore - 1);
  this._bufferBase.copyWithin(0, start, this._bufferOffset + this._streamPos);
  this._bufferOffset -= start;
}

/** Always gives all that is asked for, so the spans of `data` cannot show in the output. */
function readerOf(data: Source): Reader {
  let at = 0;
  return {
    read(into: Uint8Array, offset: number, most: number): number {
      const count = Math.min(most, data.size - at);
      data.slice(at, at += count).readInto(into.subarray(offset));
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

export function newEncoder(): Encoder {
  return new LZMA.Encoder();
}

/** The library's prototype is frozen, so an assignment would fail. */
export function chooseWith(encoder: Encoder, value: Encoder["getOptimum"]): void {
  Object.defineProperty(encoder, "getOptimum", { value });
}

export function dictionaryFor(size: number, largest: number): number {
  let dictionary = MIN_DICTIONARY;
  while (dictionary < Math.min(size, largest)) dictionary *= 2;
  return dictionary;
}

/** The header, then all that `encoder` codes. `prepare` runs once its tables are made. */
export function* streamOf(
  encoder: Encoder,
  data: Source,
  prepare?: () => void,
): Generator<Uint8Array> {
  const output = new Output();
  encoder.writeCoderProperties(output);
  yield* [output.drain(), littleEndian(data.size, 8)];
  encoder.setStreams(readerOf(data), output);
  prepare?.();
  for (const finished: [boolean] = [false]; !finished[0];) {
    encoder.codeOneBlock([0], [0], finished);
    if (finished[0] || output.worthDraining) yield output.drain();
  }
}

export function searchAndEncode(
  data: Source,
  search: Search,
  encoder: Encoder = newEncoder(),
): Generator<Uint8Array> {
  const dictionary = dictionaryFor(data.size, search.dictionary);
  encoder.setDictionarySize(dictionary);
  encoder.setNumFastBytes(search.enough);
  // The library keeps a tree that already has the right size. Its own would take twice the memory.
  const tree = { _cyclicBufferSize: dictionary + 1, _son: new Int32Array(2 * (dictionary + 1)) };
  const finder = encoder._matchFinder = Object.assign(new LZ.BinTree(), tree, { moveBlock });
  return streamOf(encoder, data, () => {
    finder._cutValue = search.depth;
    finder._hash = new Int32Array(finder._hashSizeSum);
  });
}

/** For matches that are already chosen: in place of a match finder it has only the window. */
export function encoderWithoutSearch(dictionary: number): Encoder {
  const encoder = newEncoder();
  encoder.setDictionarySize(dictionary);
  const window = new LZ.InWindow();
  window.create(dictionary + LONGEST_MATCH, LONGEST_MATCH, dictionary);
  encoder._matchFinder = Object.assign(window, {
    moveBlock,
    create(): void {},
    getMatches: (): number => (window.movePos(), 0),
    skip(count: number): void {
      while (count-- > 0) window.movePos();
    },
  });
  return encoder;
}
