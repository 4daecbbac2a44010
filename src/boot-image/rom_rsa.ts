/** SHA-256 with RSA-2048 and PKCS#1 v1.5, the one way in which several boot ROMs verify. */
import { fail, optional } from "../base/errors.ts";
import { bigEndian, fromBigEndian } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import { digest } from "../crypto/digest.ts";
import { bitLength } from "../crypto/modular.ts";
import { type RsaPublicKey, rsaPublicKey } from "../crypto/public_key.ts";
import { verifyRsa } from "../crypto/rsa.ts";
import type { Scheme } from "../crypto/scheme.ts";
import type { Keyring } from "../keys/keyring.ts";

export const ROM_RSA: Scheme = { hash: "sha256", kind: "rsa2048", padding: "pkcs-1.5" };
/** Of the modulus, and of a signature. */
export const RSA_SIZE = 256;

/** The key of that name, which `rom`, such as "Allwinner's ROM", must be able to use. */
export function romRsaKey(keys: Keyring, name: string, rom: string, at?: string): RsaPublicKey {
  const key = keys.publicKey(name, at);
  if (key.kind === "rsa2048") return key;
  fail(`key "${name}" is ${key.kind}, and ${rom} takes only rsa2048`, { at });
}

/** The modulus and the exponent, big-endian and without leading zeros. */
export function rsaNumbers({ modulus, exponent }: RsaPublicKey): [Uint8Array, Uint8Array] {
  return [bigEndian(modulus, RSA_SIZE), bigEndian(exponent, Math.ceil(bitLength(exponent) / 8))];
}

/** Undefined where the numbers are no such key. */
export function rsaKeyFrom(modulus: Source, exponent: Source): RsaPublicKey | undefined {
  if (modulus.size !== RSA_SIZE || exponent.size === 0) return undefined;
  const key = optional(() =>
    rsaPublicKey(fromBigEndian(modulus.read()), fromBigEndian(exponent.read()))
  );
  return key?.kind === ROM_RSA.kind ? key : undefined;
}

export function romRsaHolds(key: RsaPublicKey, message: Source, signature: Source): boolean {
  return verifyRsa(key, ROM_RSA, digest(ROM_RSA.hash, message), signature.read());
}
