// An LZMA decoder, after the specification in the LZMA SDK. Those on npm cannot pause, so their
// output cannot be streamed, and they read on past the end of data that is cut off.
import { KIB } from "../../base/numbers.ts";
import { BLOCK } from "../source.ts";
import { type Input, MAX_WINDOW } from "./codec.ts";

const UNKNOWN_SIZE = 2 ** 64;
const END_MARKER = 0xffffffff;
const MIN_DICTIONARY = 4 * KIB;
const MIN_MATCH = 2;
const STATES = 12;
/** States from this one on follow a match, and the others a literal. */
const AFTER_MATCH = 7;
const AFTER_LITERAL = [0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 4, 5];
const MAX_POSITIONS = 16;
const LITERAL_MODEL = 0x300;

/** Probabilities of a zero bit, out of 2048, that start even. */
function model(size: number): Uint16Array {
  return new Uint16Array(size).fill(1024);
}

class RangeDecoder {
  #bytes: Uint8Array = new Uint8Array();
  #at = 0;
  /** Both are unsigned, but kept as signed 32-bit integers, which the engine does not box. */
  #range = -1;
  #code = 0;

  constructor(private readonly input: Input) {
    if (this.#byte() !== 0) input.damaged("it does not start with a range coder");
    for (let i = 0; i < 4; i++) this.#code = this.#code << 8 | this.#byte();
  }

  /** Whether the encoder can have stopped here: the format's only check on its content. */
  get drained(): boolean {
    return this.#code === 0;
  }

  /** Gives back what was read ahead. */
  close(): void {
    this.input.giveBack(this.#bytes.length - this.#at);
  }

  #byte(): number {
    if (this.#at === this.#bytes.length) {
      this.#bytes = this.input.takeSome();
      this.#at = 0;
    }
    return this.#bytes[this.#at++];
  }

  #normalize(): void {
    if (this.#range >>> 24 !== 0) return;
    this.#range <<= 8;
    this.#code = this.#code << 8 | this.#byte();
  }

  bit(odds: Uint16Array, index: number): number {
    const chance = odds[index];
    const bound = Math.imul(this.#range >>> 11, chance);
    if (this.#code >>> 0 < bound >>> 0) {
      this.#range = bound;
      odds[index] = chance + (2048 - chance >> 5);
      this.#normalize();
      return 0;
    }
    this.#range = this.#range - bound | 0;
    this.#code = this.#code - bound | 0;
    odds[index] = chance - (chance >> 5);
    this.#normalize();
    return 1;
  }

  evenBits(count: number): number {
    let value = 0;
    while (count-- > 0) {
      this.#range >>>= 1;
      const bit = this.#code >>> 0 >= this.#range ? 1 : 0;
      if (bit) this.#code = this.#code - this.#range | 0;
      value = value << 1 | bit;
      this.#normalize();
    }
    return value;
  }

  /** A number, highest bit first. */
  tree(odds: Uint16Array, base: number, bits: number): number {
    let node = 1;
    for (let i = 0; i < bits; i++) node = node << 1 | this.bit(odds, base + node);
    return node - (1 << bits);
  }

  /** A number, lowest bit first. */
  reverseTree(odds: Uint16Array, base: number, bits: number): number {
    let value = 0;
    for (let i = 0, node = 1; i < bits; i++) {
      const bit = this.bit(odds, base + node);
      node = node << 1 | bit;
      value |= bit << i;
    }
    return value;
  }

  /** A literal just after a match, coded against the byte that would have continued the match. */
  matchedLiteral(odds: Uint16Array, base: number, expected: number): number {
    let node = 1;
    for (let shift = 7, same = true; shift >= 0; shift--) {
      const expectedBit = expected >> shift & 1;
      const bit = this.bit(odds, base + node + (same ? 1 + expectedBit << 8 : 0));
      same &&= bit === expectedBit;
      node = node << 1 | bit;
    }
    return node & 0xff;
  }
}

class Lengths {
  readonly #choice = model(2);
  readonly #low = model(MAX_POSITIONS * 8);
  readonly #middle = model(MAX_POSITIONS * 8);
  readonly #high = model(256);

  read(coder: RangeDecoder, position: number): number {
    if (!coder.bit(this.#choice, 0)) return MIN_MATCH + coder.tree(this.#low, position * 8, 3);
    if (!coder.bit(this.#choice, 1)) {
      return MIN_MATCH + 8 + coder.tree(this.#middle, position * 8, 3);
    }
    return MIN_MATCH + 16 + coder.tree(this.#high, 0, 8);
  }
}

class Distances {
  readonly #slots = model(4 * 64);
  readonly #near = model(128);
  readonly #aligned = model(16);

  /** One less than how far back the match starts. */
  read(coder: RangeDecoder, length: number): number {
    const slot = coder.tree(this.#slots, Math.min(length - MIN_MATCH, 3) * 64, 6);
    if (slot < 4) return slot;
    const bits = (slot >> 1) - 1;
    const base = (2 | slot & 1) << bits;
    if (slot < 14) return base + coder.reverseTree(this.#near, base - slot, bits);
    return (base | coder.evenBits(bits - 4) << 4 | coder.reverseTree(this.#aligned, 0, 4)) >>> 0;
  }
}

/** Turns the stream into literals and matches, and keeps the state that they are coded in. */
class Packets {
  /** The last four distances, the newest first. */
  readonly recent = new Uint32Array(4);
  #state = 0;
  readonly #contextBits: number;
  readonly #literalMask: number;
  readonly #positionMask: number;
  readonly #literals: Uint16Array;
  readonly #isMatch = model(STATES * MAX_POSITIONS);
  readonly #isRepeat = model(STATES);
  readonly #isOlder = model(STATES * 3);
  readonly #isLong = model(STATES * MAX_POSITIONS);
  readonly #matchLengths = new Lengths();
  readonly #repeatLengths = new Lengths();
  readonly #distances = new Distances();

  constructor(private readonly coder: RangeDecoder, properties: number) {
    const literalBits = Math.floor(properties / 9) % 5;
    this.#contextBits = properties % 9;
    this.#literalMask = (1 << literalBits) - 1;
    this.#positionMask = (1 << Math.floor(properties / 45)) - 1;
    this.#literals = model(LITERAL_MODEL << this.#contextBits + literalBits);
  }

  /** The length of a match at `recent[0]`, or 0 where a literal comes next. */
  match(offset: number): number {
    const { coder, recent } = this;
    const state = this.#state;
    const position = offset & this.#positionMask;
    if (!coder.bit(this.#isMatch, state * MAX_POSITIONS + position)) return 0;
    if (!coder.bit(this.#isRepeat, state)) {
      const length = this.#matchLengths.read(coder, position);
      this.#promote(3, this.#distances.read(coder, length));
      this.#state = state < AFTER_MATCH ? 7 : 10;
      return length;
    }
    let age = 0;
    while (age < 3 && coder.bit(this.#isOlder, state * 3 + age)) age++;
    if (age === 0 && !coder.bit(this.#isLong, state * MAX_POSITIONS + position)) {
      this.#state = state < AFTER_MATCH ? 9 : 11;
      return 1;
    }
    this.#promote(age, recent[age]);
    this.#state = state < AFTER_MATCH ? 8 : 11;
    return this.#repeatLengths.read(coder, position);
  }

  #promote(age: number, distance: number): void {
    for (; age > 0; age--) this.recent[age] = this.recent[age - 1];
    this.recent[0] = distance;
  }

  literal(offset: number, window: Window): number {
    const context = (offset & this.#literalMask) << this.#contextBits |
      window.back(0) >> 8 - this.#contextBits;
    const base = context * LITERAL_MODEL;
    const afterMatch = this.#state >= AFTER_MATCH;
    this.#state = AFTER_LITERAL[this.#state];
    return afterMatch
      ? this.coder.matchedLiteral(this.#literals, base, window.back(this.recent[0]))
      : this.coder.tree(this.#literals, base, 8);
  }
}

/** The latest output, in a ring. The system provides its pages only as they are written. */
class Window {
  readonly #bytes: Uint8Array;
  #at = 0;
  #drained = 0;

  constructor(size: number) {
    this.#bytes = new Uint8Array(size);
  }

  /** How much can be put before the next `drain`. */
  get room(): number {
    return Math.min(this.#bytes.length, this.#drained + BLOCK) - this.#at;
  }

  back(distance: number): number {
    const index = this.#at - distance - 1;
    return this.#bytes[index < 0 ? index + this.#bytes.length : index];
  }

  put(byte: number): void {
    this.#bytes[this.#at++] = byte;
  }

  repeat(distance: number, count: number): void {
    while (count-- > 0) this.put(this.back(distance));
  }

  drain(): Uint8Array {
    const chunk = this.#bytes.subarray(this.#drained, this.#at);
    this.#drained = this.#at %= this.#bytes.length;
    return chunk;
  }
}

export function* decode(input: Input): Generator<Uint8Array> {
  const properties = input.takeNumber(1);
  if (properties >= 9 * 5 * 5) input.damaged("its properties are not valid");
  const dictionary = Math.max(input.takeNumber(4), MIN_DICTIONARY);
  const stated = input.takeNumber(8);
  const size = stated === UNKNOWN_SIZE ? Infinity : stated;
  if (size < Infinity) input.announce(size);
  const coder = new RangeDecoder(input);
  const packets = new Packets(coder, properties);
  const window = new Window(Math.min(dictionary, size + 1, MAX_WINDOW));
  // A stream may close with an end marker even though its size is stated.
  for (let offset = 0; offset < size || !coder.drained;) {
    let length = packets.match(offset);
    const distance = packets.recent[0];
    if (distance === END_MARKER) break;
    if (offset + Math.max(length, 1) > size) input.damaged("it is longer than its header says");
    if (length === 0) window.put(packets.literal(offset++, window));
    else if (distance >= Math.min(offset, dictionary)) input.damaged("a match is too far back");
    else if (distance >= MAX_WINDOW) input.refuseWindow();
    offset += length;
    do {
      const count = Math.min(length, window.room);
      window.repeat(distance, count);
      length -= count;
      if (window.room === 0) yield window.drain();
    } while (length > 0);
  }
  if (!coder.drained) input.damaged("it does not end cleanly");
  coder.close();
  yield window.drain();
}
