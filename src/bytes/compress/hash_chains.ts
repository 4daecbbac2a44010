import { viewOf } from "../encoding.ts";

/** The bytes that a hash covers, and so the shortest match that is found. */
export const HASHED = 4;

/** Finds earlier copies of the bytes at a position. Each position links to the last with its hash. */
export class HashChains {
  /** How far back the match starts that `longest` found. */
  distance = 0;
  readonly #view: DataView;
  readonly #newest: Int32Array;
  readonly #earlier: Int32Array;
  #linked = 0;

  /** Matches start less than `window`, a power of two, back. `depth` places are tried for each. */
  constructor(block: Uint8Array, private readonly window: number, private readonly depth: number) {
    this.#view = viewOf(block);
    this.#newest = new Int32Array(window).fill(-window);
    this.#earlier = new Int32Array(window);
  }

  #linkThrough(last: number): void {
    const mask = this.window - 1;
    const shift = Math.clz32(mask);
    for (let at = this.#linked; at <= last; at++) {
      const hash = Math.imul(this.#view.getInt32(at, true), 0x9e3779b1 | 0) >>> shift;
      this.#earlier[at & mask] = this.#newest[hash];
      this.#newest[hash] = at;
    }
    this.#linked = last + 1;
  }

  /** How many bytes from `at` up to `end` are the same as those from `from`. */
  matching(from: number, at: number, end: number): number {
    const view = this.#view;
    let length = 0;
    while (at + length < end && view.getUint8(from + length) === view.getUint8(at + length)) {
      length++;
    }
    return length;
  }

  /**
   * The length of the longest match at `at` that ends by `end`, or `best` if none is longer than
   * that. `best` is at least `HASHED - 1`, and `at` never goes down from one call to the next.
   */
  longest(at: number, end: number, best: number): number {
    if (at + best >= end) return best;
    this.#linkThrough(at);
    const view = this.#view;
    const mask = this.window - 1;
    let from = this.#earlier[at & mask];
    for (let tries = this.depth; tries > 0 && at - from <= mask && at + best < end; tries--) {
      // A longer match must agree in the byte after `best`, and the three before that.
      if (view.getInt32(from + best - 3, true) === view.getInt32(at + best - 3, true)) {
        const length = this.matching(from, at, end);
        if (length > best) {
          best = length;
          this.distance = at - from;
        }
      }
      from = this.#earlier[from & mask];
    }
    return best;
  }
}
