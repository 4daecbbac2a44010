/** One SLIP-39 share as words. No error quotes a word, or offers one. */
import { fail, FitsealError } from "../../../base/errors.ts";
import { counted } from "../../../base/numbers.ts";
import { bigEndian, fromBigEndian } from "../../../bytes/encoding.ts";
import { wordlist } from "../../../deps/slip39.ts";
import { placeIn } from "../typed_words.ts";
import { CHECKSUM_WORDS, checksumHolds, EXTENDABLE, mendsAt, withChecksum } from "./checksum.ts";

const HEADER_WORDS = 4;
/** For the standard's shortest secret, of 128 bits. */
export const MIN_WORDS = 20;
/** For a secret of 512 bits. */
const MAX_WORDS = 59;
/** A secret takes 10,000 rounds of PBKDF2, times two to this power. */
const MAX_EXPONENT = 8;

/** A member of the only group. The standard's several groups are not used. */
export interface Share {
  /** The random number that all shares of one split have in common. */
  readonly backup: number;
  readonly extendable: boolean;
  readonly exponent: number;
  /** From 0. People count from 1. */
  readonly index: number;
  readonly threshold: number;
  readonly value: Uint8Array;
}

/** An error that typing one word again may put right. */
export class WrongWord extends FitsealError {
  constructor(readonly place: number, fault: string, at: string) {
    super(`word ${place + 1} ${fault}`, { at, hint: "Compare it with the paper." });
  }
}

export function encodeShare(share: Share): string[] {
  const { backup, extendable, exponent, index, threshold, value } = share;
  const second = (backup & 31) << 5 | (extendable ? EXTENDABLE : 0) | exponent;
  const [bits, length] = [fromBigEndian(value), Math.ceil(value.length * 8 / 10)];
  const body = Array.from({ length }, (_, i) => Number(bits >> BigInt(10 * i) & 1023n)).reverse();
  return withChecksum([backup >> 5, second, 0, index << 4 | threshold - 1, ...body])
    .map((word) => wordlist[word]);
}

/** One wrong word is always found, and two are never taken for one: the code's distance is 4. */
function refuseSlip(words: readonly number[], at: string): never {
  const places = [...words.keys()];
  const wrong = places.find((i) => mendsAt(words, i));
  if (wrong !== undefined) {
    throw new WrongWord(wrong, "is in the word list, but the checksum says that it is wrong", at);
  }
  const slips: [(place: number) => boolean, (number: number) => string][] = [
    [
      (i) => i > 0 && checksumHolds(words.toSpliced(i - 1, 2, words[i], words[i - 1])),
      (number) => `words ${number - 1} and ${number} are in the wrong order`,
    ],
    [(i) => checksumHolds(words.toSpliced(i, 1)), (number) => `word ${number} is one too many`],
    [(i) => mendsAt(words.toSpliced(i, 0, 0), i), (number) => `word ${number} was left out`],
  ];
  const details = { at, hint: "Compare each word with the paper." };
  for (const [explains, describe] of slips) {
    const place = places.find(explains);
    if (place !== undefined) fail(describe(place + 1), details);
  }
  if (mendsAt([...words, 0], words.length)) fail(`word ${words.length + 1} was left out`, details);
  fail(
    `these ${words.length} words fail their checksum: two or more are wrong or missing`,
    details,
  );
}

/** Whether no further word can belong to the share. */
export function isWhole(typed: readonly string[]): boolean {
  return typed.length >= MIN_WORDS && checksumHolds(typed.map((word) => placeIn(wordlist, word)));
}

/** `at` says which share this is, for errors. */
export function decodeShare(typed: readonly string[], at: string): Share {
  if (typed.length < MIN_WORDS - 1 || typed.length > MAX_WORDS) {
    const count = counted(typed.length, "word");
    fail(`it has ${count}, but a SLIP-39 share has ${MIN_WORDS} to ${MAX_WORDS}`, { at });
  }
  const words = typed.map((word) => placeIn(wordlist, word));
  if (words.includes(-1)) throw new WrongWord(words.indexOf(-1), "is not in the word list", at);
  if (!checksumHolds(words)) refuseSlip(words, at);
  const [first, second, groups, member] = words;
  const body = words.slice(HEADER_WORDS, -CHECKSUM_WORDS);
  const bits = body.reduce((bits, word) => bits << 10n | BigInt(word), 0n);
  const padding = body.length * 10 % 16;
  const size = (body.length * 10 - padding) / 8;
  if (words.length < MIN_WORDS || padding > 8 || bits >> BigInt(size * 8)) {
    fail("its length or its padding is not that of a SLIP-39 share", { at });
  }
  if (groups || member >> 8) {
    fail("it belongs to a backup with several groups, which fitseal does not make", { at });
  }
  const exponent = second & 15;
  if (exponent > MAX_EXPONENT) {
    fail(`its iteration exponent is over fitseal's limit of ${MAX_EXPONENT}`, { at });
  }
  return {
    backup: first << 5 | second >> 5,
    extendable: (second & EXTENDABLE) !== 0,
    exponent,
    index: member >> 4,
    threshold: (member & 15) + 1,
    value: bigEndian(bits, size),
  };
}
