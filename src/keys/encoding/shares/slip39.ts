/** SLIP-39's sharing of a secret within one group, with a threshold of two or more. */
import { createHmac, pbkdf2Sync, randomBytes, randomInt } from "node:crypto";
import { bigEndian, joinBytes, sameBytes, utf8 } from "../../../bytes/encoding.ts";
import { combine } from "../../../deps/shamir.ts";
import type { Share } from "./mnemonic.ts";

const DIGEST_INDEX = 254;
const SECRET_INDEX = 255;
const DIGEST_SIZE = 4;
const ROUNDS = [0, 1, 2, 3];

type Point = Pick<Share, "index" | "value">;
type Cipher = Pick<Share, "backup" | "extendable" | "exponent">;

/** `need` of `count` shares restore the secret. */
export interface Quorum {
  readonly need: number;
  readonly count: number;
}

/** The library gives a polynomial's value at 0, so the points are moved until `x` lies there. */
function valueAt(x: number, points: readonly Point[]): Promise<Uint8Array> {
  return combine(points.map(({ index, value }) => Uint8Array.of(...value, index ^ x)));
}

function digestOf(secret: Uint8Array, key: Uint8Array): Uint8Array {
  return createHmac("sha256", key).update(secret).digest().subarray(0, DIGEST_SIZE);
}

/** The standard's Feistel network, with no passphrase. The rounds in reverse undo it. */
function permute(secret: Uint8Array, rounds: readonly number[], cipher: Cipher): Uint8Array {
  const prefix = cipher.extendable ? [] : [utf8("shamir"), bigEndian(cipher.backup, 2)];
  const [half, work] = [secret.length / 2, 2500 << cipher.exponent];
  let [left, right] = [secret.subarray(0, half), secret.subarray(half)];
  for (const round of rounds) {
    const mask = pbkdf2Sync(
      Uint8Array.of(round),
      joinBytes(...prefix, right),
      work,
      half,
      "sha256",
    );
    [left, right] = [right, left.map((byte, i) => byte ^ mask[i])];
  }
  return joinBytes(right, left);
}

/** `secret` has an even number of bytes, and at least 16. */
export async function splitSecret(secret: Uint8Array, { need, count }: Quorum): Promise<Share[]> {
  const cipher = { backup: randomInt(2 ** 15), extendable: true, exponent: 0 };
  const hidden = permute(secret, ROUNDS, cipher);
  const key = randomBytes(secret.length - DIGEST_SIZE);
  const free = Array.from({ length: need - 2 }, (_, index): Point => {
    return { index, value: new Uint8Array(randomBytes(secret.length)) };
  });
  const points = [
    ...free,
    { index: DIGEST_INDEX, value: joinBytes(digestOf(hidden, key), key) },
    { index: SECRET_INDEX, value: hidden },
  ];
  return await Promise.all(Array.from({ length: count }, async (_, index) => {
    const value = free.at(index)?.value ?? await valueAt(index, points);
    return { ...cipher, index, threshold: need, value };
  }));
}

/**
 * From distinct shares of one backup. Undefined where their digest fails. Shares beyond the
 * threshold count too: they give the same polynomial only if every one lies on it.
 */
export async function combineShares(shares: readonly Share[]): Promise<Uint8Array | undefined> {
  const [hidden, digest] = [
    await valueAt(SECRET_INDEX, shares),
    await valueAt(DIGEST_INDEX, shares),
  ];
  const expected = digestOf(hidden, digest.subarray(DIGEST_SIZE));
  if (!sameBytes(expected, digest.subarray(0, DIGEST_SIZE))) return undefined;
  return permute(hidden, ROUNDS.toReversed(), shares[0]);
}
