// The literals and matches that stand for one block of an LZMA stream, before they are coded.
import { Source } from "../source.ts";
import { HashChains, HASHED } from "./hash_chains.ts";
import {
  chooseWith,
  dictionaryFor,
  LITERAL,
  LONGEST_MATCH,
  newEncoder,
  REPEATS,
  type Search,
  searchAndEncode,
} from "./lzma_encoder.ts";

const LENGTH_BITS = 9;
const MOST_LITERALS = 2 ** 22 - 1;

/**
 * Two words for each match: its length, with the count of literals before it in the bits above, and
 * one less than how far back it starts. A length of zero stands for those literals alone.
 */
class ChoiceWriter {
  readonly #words: Int32Array;
  #used = 0;
  #literals = 0;

  constructor(blockSize: number) {
    // The system provides the pages only as they are written.
    this.#words = new Int32Array(2 * blockSize + 2);
  }

  literal(): void {
    if (++this.#literals === MOST_LITERALS) this.match(0, 0);
  }

  match(length: number, distance: number): void {
    this.#words[this.#used++] = this.#literals << LENGTH_BITS | length;
    this.#words[this.#used++] = distance;
    this.#literals = 0;
  }

  end(): Uint8Array {
    this.match(0, 0);
    return new Uint8Array(this.#words.buffer, 0, 4 * this.#used);
  }
}

/** Reads the choices of one block after another. */
export class ChoiceReader {
  /** Of the match that `take` gave. */
  distance = 0;
  #words: Int32Array = new Int32Array();
  #next = 0;
  /** The library codes a stream's first byte as a literal without asking. */
  #literals = -1;
  #length = 0;

  constructor(private readonly blocks: Iterator<Uint8Array>) {}

  #word(): number {
    if (this.#next === this.#words.length) {
      const { buffer, byteOffset, length } = this.blocks.next().value as Uint8Array;
      [this.#words, this.#next] = [new Int32Array(buffer, byteOffset, length / 4), 0];
    }
    return this.#words[this.#next++];
  }

  /** The length of the next match, or 0 for a literal. */
  take(): number {
    while (this.#literals <= 0 && this.#length === 0) {
      const word = this.#word();
      this.#literals += word >> LENGTH_BITS;
      this.#length = word & (1 << LENGTH_BITS) - 1;
      this.distance = this.#word();
    }
    const length = this.#literals > 0 ? 0 : this.#length;
    if (length === 0) this.#literals--;
    else this.#length = 0;
    return length;
  }
}

/** What the library would code, which weighs the price in bits of every way through the block. */
export function chooseCheapest(block: Uint8Array, search: Search): Uint8Array {
  const encoder = newEncoder();
  const choose = encoder.getOptimum.bind(encoder);
  const choices = new ChoiceWriter(block.length);
  choices.literal();
  chooseWith(encoder, (position) => {
    const length = choose(position);
    const { backRes, _repDistances } = encoder;
    if (backRes === LITERAL) choices.literal();
    else choices.match(length, backRes < REPEATS ? _repDistances[backRes] : backRes - REPEATS);
    return length;
  });
  // Prices follow from what has been coded, so the block is coded although its bytes are not used.
  searchAndEncode(Source.of(block), search, encoder).forEach(() => {});
  return choices.end();
}

/** A match, and about how many bits it saves. `age` is the place of its distance among the recent. */
interface Offer {
  length: number;
  distance: number;
  age: number;
  gain: number;
}

/** Rough prices in bits. A new distance also costs its own bits. */
const PRICES = { literal: 6, repeat: 7, match: 6, waiting: 3 };

/** Takes the best match at hand, unless a better one starts at the next byte. */
export function chooseQuickly(block: Uint8Array, { dictionary, depth }: Search): Uint8Array {
  const chains = new HashChains(block, dictionaryFor(block.length, dictionary), depth);
  const recent = new Int32Array(REPEATS).fill(1);
  const offerAt = (at: number): Offer => {
    const end = Math.min(block.length, at + LONGEST_MATCH);
    const best = { length: 0, distance: 0, age: 0, gain: 0 };
    const weigh = (length: number, distance: number, age: number, price: number): void => {
      const gain = length * PRICES.literal - price;
      if (length < 2 || gain <= best.gain) return;
      best.length = length;
      best.distance = distance;
      best.age = age;
      best.gain = gain;
    };
    for (let age = 0; age < REPEATS; age++) {
      weigh(chains.matching(at - recent[age], at, end), recent[age], age, PRICES.repeat + age);
    }
    const known = Math.max(best.length, HASHED - 1);
    const length = chains.longest(at, end, known);
    const price = PRICES.match + 32 - Math.clz32(chains.distance);
    if (length > known) weigh(length, chains.distance, REPEATS - 1, price);
    return best;
  };
  const choices = new ChoiceWriter(block.length);
  choices.literal();
  for (let at = 1, offer = offerAt(at); at < block.length;) {
    const next = offerAt(at + 1);
    if (offer.length === 0 || next.gain > offer.gain + PRICES.waiting) {
      choices.literal();
      at++;
      offer = next;
      continue;
    }
    choices.match(offer.length, offer.distance - 1);
    for (let age = offer.age; age > 0; age--) recent[age] = recent[age - 1];
    recent[0] = offer.distance;
    offer = offerAt(at += offer.length);
  }
  return choices.end();
}
