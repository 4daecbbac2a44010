/**
 * A seed as shares. The shared secret is the seed and four bytes of a digest, which tell the kind of
 * key and the set, as the check words of a whole sheet do.
 */
import { fail } from "../../../base/errors.ts";
import { counted } from "../../../base/numbers.ts";
import { joinBytes, sameBytes } from "../../../bytes/encoding.ts";
import { checkDigest, checkSeedSize, readingsOf, type Recovery } from "../recovery_words.ts";
import type { Share } from "./mnemonic.ts";
import { combineShares, type Quorum, splitSecret } from "./slip39.ts";

const CHECK_SIZE = 4;

export interface GivenShare extends Share {
  /** Where it came from, for errors. */
  readonly at: string;
}

function secretOf(recovery: Recovery): Uint8Array {
  return joinBytes(recovery.seed, checkDigest("shares", recovery).subarray(0, CHECK_SIZE));
}

export function splitSeed(recovery: Recovery, quorum: Quorum): Promise<Share[]> {
  checkSeedSize(recovery.seed);
  return splitSecret(secretOf(recovery), quorum);
}

function headerOf({ backup, extendable, exponent, threshold, value }: Share): string {
  return [backup, extendable, exponent, threshold, value.length].join();
}

/** Refuses shares that cannot be combined, however many more come. */
export function checkTogether(shares: readonly GivenShare[]): void {
  // Anyone can write a share that is enough alone, and so choose the key.
  const alone = shares.find(({ threshold }) => threshold === 1);
  if (alone) fail("this share needs no other, so fitseal did not make it", { at: alone.at });
  const [[usual] = [], [odd] = []] = [...Map.groupBy(shares, headerOf).values()]
    .sort((a, b) => b.length - a.length);
  if (odd) {
    const reason = odd.backup === usual.backup
      ? `this share has the backup number of ${usual.at}, but another threshold, length or setting`
      : `this share is of backup ${odd.backup}, but ${usual.at} is of backup ${usual.backup}`;
    fail(reason, { at: odd.at, hint: "Only shares that were made together combine." });
  }
  for (const share of shares) {
    const first = shares.find(({ index }) => index === share.index)!;
    if (first === share) continue;
    const how = sameBytes(first.value, share.value) ? "again" : "with other words";
    fail(`this is share ${share.index + 1} ${how}, which ${first.at} gave already`, {
      at: share.at,
      hint: stillNeeded(shares),
    });
  }
}

/** A sentence, or undefined where there are enough. */
export function stillNeeded(shares: readonly Share[]): string | undefined {
  const [{ backup, threshold }] = shares;
  const missing = threshold - new Set(shares.map(({ index }) => index)).size;
  if (missing <= 0) return undefined;
  return `Backup ${backup} needs ${counted(missing, "more share")}, to make ${threshold}.`;
}

async function refuseAltered(shares: readonly GivenShare[]): Promise<never> {
  const spare = shares.length > shares[0].threshold;
  for (const share of spare ? shares : []) {
    if (!await combineShares(shares.filter((other) => other !== share))) continue;
    fail(
      `share ${share.index + 1} was altered: its checksum holds, but it does not fit the others`,
      {
        at: share.at,
        hint: "The others are enough without it.",
      },
    );
  }
  fail(
    `the shares do not fit together: ${spare ? "two or more were" : "at least one was"} altered`,
    {
      hint: spare ? "Try other shares." : "With one more share, fitseal can tell which.",
    },
  );
}

/** `sets` are those that exist. */
export async function restoreSeed(
  shares: readonly GivenShare[],
  sets: readonly string[],
): Promise<Recovery> {
  if (shares.length === 0) fail("no share was given");
  checkTogether(shares);
  const hint = stillNeeded(shares);
  if (hint) {
    const numbers = shares.map(({ index }) => index + 1).join(", ");
    fail(`too few shares: only number ${numbers}`, { hint });
  }
  const secret = await combineShares(shares) ?? await refuseAltered(shares);
  const readings = readingsOf(secret.slice(0, -CHECK_SIZE), sets);
  return readings.find((reading) => sameBytes(secretOf(reading), secret)) ??
    fail("the shares fit together, but hold no key that this fitseal knows", {
      hint: "They may be a wallet's, or those of a later fitseal.",
    });
}
