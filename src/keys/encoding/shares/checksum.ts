/** SLIP-39's RS1024 checksum over a share's words, each a number of ten bits. */
import { utf8 } from "../../../bytes/encoding.ts";

export const CHECKSUM_WORDS = 3;

/** x^3 modulo the code's generator, times each power of two in GF(1024). */
// deno-fmt-ignore
const REDUCTIONS = [
  0x00e0e040, 0x01c1c080, 0x03838100, 0x07070200, 0x0e0e0009,
  0x1c0c2412, 0x38086c24, 0x3090fc48, 0x21b1f890, 0x03f3f120,
];
const CARRIES = Int32Array.from({ length: 1024 }, (_, top) => {
  return REDUCTIONS.reduce((sum, row, bit) => top >> bit & 1 ? sum ^ row : sum, 0);
});

/** The bit of the second word that chooses between the standard's two customization strings. */
export const EXTENDABLE = 0x10;

function shifted(remainder: number): number {
  return (remainder & 0xfffff) << 10 ^ CARRIES[remainder >> 20];
}

/** Zero where the checksum holds. */
function syndromeOf(words: readonly number[]): number {
  const customization = utf8(words[1] & EXTENDABLE ? "shamir_extendable" : "shamir");
  return [...customization, ...words].reduce((sum, word) => shifted(sum) ^ word, 1) ^ 1;
}

export function withChecksum(words: readonly number[]): number[] {
  const sum = syndromeOf([...words, 0, 0, 0]);
  return [...words, sum >> 20, sum >> 10 & 1023, sum & 1023];
}

export function checksumHolds(words: readonly number[]): boolean {
  return syndromeOf(words) === 0;
}

/** Whether some word at `place` would make the checksum hold. Which one is never told. */
export function mendsAt(words: readonly number[], place: number): boolean {
  // The code is linear: a change to one word adds the same to the syndrome whatever the others are.
  const effects = REDUCTIONS.map((_, bit) => words.slice(place + 1).reduce(shifted, 1 << bit));
  const sums = effects.reduce((sums, effect) => [...sums, ...sums.map((sum) => sum ^ effect)], [0]);
  return [0, EXTENDABLE].some((flag) => {
    const change = sums.indexOf(syndromeOf(words.with(place, flag)));
    return change >= 0 && checksumHolds(words.with(place, flag ^ change));
  });
}
