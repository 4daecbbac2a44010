/** New keys: from the system's random numbers, or from a seed. */
import { generateKeyPairSync, type KeyObject } from "node:crypto";
import { fail, type Warn } from "../base/errors.ts";
import { fromHex } from "../bytes/encoding.ts";
import { readText } from "../bytes/text.ts";
import { deriveKey, MIN_SEED_SIZE } from "../crypto/det_keygen.ts";
import { CURVES, isCurve, type KeyKind, SIGNATURE_SIZES } from "../crypto/public_key.ts";

export async function generateKey(kind: KeyKind, seed?: Uint8Array): Promise<KeyObject> {
  if (seed) return await deriveKey(seed, kind);
  const pair = isCurve(kind)
    ? generateKeyPairSync("ec", { namedCurve: CURVES[kind].jwk })
    : generateKeyPairSync("rsa", { modulusLength: SIGNATURE_SIZES[kind] * 8 });
  return pair.privateKey;
}

export function randomSecret(size: number): Uint8Array {
  return crypto.getRandomValues(new Uint8Array(size));
}

export function randomSeed(): Uint8Array {
  return randomSecret(32);
}

/** Hexadecimal digits, in any grouping. */
export function readSeed(path: string, warn: Warn): Uint8Array {
  const details = { at: path, hint: "To make a seed: openssl rand -hex 32" };
  const seed = fromHex(readText(path).replace(/^\s*0x|[\s:]/gi, "")) ??
    fail("a seed is an even number of hexadecimal digits, and nothing else", details);
  if (seed.length < MIN_SEED_SIZE) {
    fail(`a seed needs at least ${MIN_SEED_SIZE} bytes, and this one has ${seed.length}`, details);
  }
  // The steps between bytes show both repeats and counting.
  if (new Set(seed.slice(1).map((byte, i) => byte - seed[i])).size < MIN_SEED_SIZE / 2) {
    warn(`${path}: this seed follows a pattern, and whoever guesses it has the key`);
  }
  return seed;
}
