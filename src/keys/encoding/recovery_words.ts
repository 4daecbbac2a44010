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

function checkWords({ kind, seed, set }: Recovery): string[] {
  const what = set ? `${kind} ${set}` : kind;
  const bits = fromBigEndian(digestBytes("sha256", utf8(`fitseal words 1 ${what}\0`), seed));
  return Array.from({ length: CHECK_WORDS }, (_, i) => {
    return wordlist[Number(bits >> BigInt(256 - 11 * (i + 1)) & 2047n)];
  });
}

export function toWords(recovery: Recovery): string[] {
  const { seed } = recovery;
  if (!SEED_SIZES.includes(seed.length)) {
    fail(`words hold a seed of ${SEED_SIZES.join(", ")} bytes, and this one has ${seed.length}`);
  }
  return [...entropyToMnemonic(seed, wordlist).split(" "), ...checkWords(recovery)];
}

/** Numbered rows to copy onto paper. `fromWords` reads them as they are. */
export function wordSheet(recovery: Recovery): string {
  const cells = toWords(recovery).map((word, i) => `${`${i + 1}`.padStart(2)}. ${word.padEnd(9)}`);
  const rows = Array.from({ length: cells.length / 3 }, (_, i) => cells.slice(i * 3, i * 3 + 3));
  const { kind, set } = recovery;
  const [what, it] = set
    ? [`The ${set} set of ${kind} keys`, "them all"]
    : [`An ${kind} key`, "the key"];
  return [
    `# ${what} for "fitseal keys restore". Whoever has these words has ${it}.`,
    ...rows.map((row) => row.join(" ").trimEnd()),
  ].join("\n");
}

/** Four letters tell every word of the list from the others. */
function listed(typed: string): string | undefined {
  if (wordlist.includes(typed)) return typed;
  return typed.length >= 4 ? wordlist.find((word) => word.startsWith(typed)) : undefined;
}

function seedOf(words: readonly string[]): Uint8Array | undefined {
  try {
    return mnemonicToEntropy(words.join(" "), wordlist);
  } catch {
    return undefined;
  }
}

/** Case, numbers, punctuation and # comments do not matter. `sets` are those that exist. */
export function fromWords(text: string, at?: string, sets: readonly string[] = []): Recovery {
  const typed = text.replace(/#.*/g, "").normalize("NFKC").toLowerCase().match(/\p{L}+/gu) ?? [];
  const words = typed.map((word, i) => {
    return listed(word) ?? fail(`word ${i + 1} is not in the word list`, { at });
  });
  if (!COUNTS.includes(words.length)) {
    fail(`there are ${words.length} words, but a key has ${COUNTS.join(", ")}`, { at });
  }
  const seed = seedOf(words.slice(0, -CHECK_WORDS));
  const check = words.slice(-CHECK_WORDS).join();
  const readings = (seed ? KEY_KINDS : []).flatMap((kind): Recovery[] => {
    return [{ kind, seed: seed! }, ...sets.map((set) => ({ kind, seed: seed!, set }))];
  });
  const found = readings.find((reading) => checkWords(reading).join() === check);
  if (found) return found;
  fail("the words do not match their checksum", {
    at,
    hint: "A word is wrong, missing or out of order. Compare each with the paper.",
  });
}
