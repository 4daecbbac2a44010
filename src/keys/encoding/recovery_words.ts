/**
 * A seed as words on paper: its BIP 39 mnemonic, then three check words. BIP 39's own checksum lets
 * up to one wrong word in 16 through; the check words add 33 bits, and tell the kind of key and
 * the set, if it is one. No error quotes a word.
 */
import { fail } from "../../base/errors.ts";
import { fromBigEndian, utf8 } from "../../bytes/encoding.ts";
import { digestBytes } from "../../crypto/digest.ts";
import type { KeyKind } from "../../crypto/public_key.ts";
import { KEY_KINDS } from "../../crypto/scheme.ts";
import { entropyToMnemonic, mnemonicToEntropy, wordlist } from "../../deps/bip39.ts";
import { numberedRows, placeIn, wordsIn } from "./typed_words.ts";

const SEED_SIZES = [16, 20, 24, 28, 32];
const CHECK_WORDS = 3;
const COUNTS = SEED_SIZES.map((size) => size * 3 / 4 + CHECK_WORDS);

/** All that is needed to make a key again. */
export interface Recovery {
  readonly kind: KeyKind;
  readonly seed: Uint8Array;
  /** Where the seed gives a whole set of keys. */
  readonly set?: string;
}

/** What a sheet's check is cut from. */
export function checkDigest(sheet: "words" | "shares", { kind, seed, set }: Recovery): Uint8Array {
  const what = set ? `${kind} ${set}` : kind;
  return digestBytes("sha256", utf8(`fitseal ${sheet} 1 ${what}\0`), seed);
}

/** All that a seed may stand for. `sets` are those that exist. */
export function readingsOf(seed: Uint8Array, sets: readonly string[]): Recovery[] {
  return KEY_KINDS.flatMap((kind) => [{ kind, seed }, ...sets.map((set) => ({ kind, seed, set }))]);
}

export function checkSeedSize({ length }: Uint8Array, at?: string): void {
  if (SEED_SIZES.includes(length)) return;
  fail(`a seed for paper has ${SEED_SIZES.join(", ")} bytes, and this one has ${length}`, { at });
}

function checkWords(recovery: Recovery): string[] {
  const bits = fromBigEndian(checkDigest("words", recovery));
  return Array.from({ length: CHECK_WORDS }, (_, i) => {
    return wordlist[Number(bits >> BigInt(256 - 11 * (i + 1)) & 2047n)];
  });
}

export function toWords(recovery: Recovery): string[] {
  checkSeedSize(recovery.seed);
  return [...entropyToMnemonic(recovery.seed, wordlist).split(" "), ...checkWords(recovery)];
}

/** Numbered rows to copy onto paper. `fromWords` reads them as they are. */
export function wordSheet(recovery: Recovery): string {
  const { kind, set } = recovery;
  const [what, it] = set
    ? [`The ${set} set of ${kind} keys`, "them all"]
    : [`An ${kind} key`, "the key"];
  return [
    `# ${what} for "fitseal keys restore". Whoever has these words has ${it}.`,
    ...numberedRows(toWords(recovery)),
  ].join("\n");
}

function seedOf(words: readonly string[]): Uint8Array | undefined {
  try {
    return mnemonicToEntropy(words.join(" "), wordlist);
  } catch {
    return undefined;
  }
}

export function fromWords(text: string, at?: string, sets: readonly string[] = []): Recovery {
  const typed = wordsIn(text);
  const hint = typed.length > Math.max(...COUNTS)
    ? "These may be shares, which are read with --share-file or --from-shares."
    : undefined;
  const words = typed.map((word, i) => {
    return wordlist[placeIn(wordlist, word)] ??
      fail(`word ${i + 1} is not in the word list`, { at, hint });
  });
  if (!COUNTS.includes(words.length)) {
    fail(`there are ${words.length} words, but a key has ${COUNTS.join(", ")}`, { at });
  }
  const seed = seedOf(words.slice(0, -CHECK_WORDS));
  const check = words.slice(-CHECK_WORDS).join();
  const found = seed && readingsOf(seed, sets).find((it) => checkWords(it).join() === check);
  if (found) return found;
  fail("the words do not match their checksum", {
    at,
    hint: "A word is wrong, missing or out of order. Compare each with the paper.",
  });
}
