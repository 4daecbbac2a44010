/** RSA signatures over a digest: RFC 8017, sections 8 and 9. */
import { constants, type KeyObject, privateDecrypt } from "node:crypto";
import { bigEndian, fromBigEndian, joinBytes, sameBytes, utf8, words } from "../bytes/encoding.ts";
import { digestBytes } from "./digest.ts";
import { powerMod } from "./modular.ts";
import { type RsaPublicKey, SIGNATURE_SIZES } from "./public_key.ts";
import type { Scheme, SignatureHash } from "./scheme.ts";

/** Section 9.2, note 1. */
const DIGEST_INFO: Readonly<Record<SignatureHash, string>> = {
  sha1: "3021300906052b0e03021a05000414",
  sha256: "3031300d060960864801650304020105000420",
  sha384: "3041300d060960864801650304020205000430",
  sha512: "3051300d060960864801650304020305000440",
};

export function digestInfo(hash: SignatureHash, digest: Uint8Array): Uint8Array {
  return joinBytes(Uint8Array.fromHex(DIGEST_INFO[hash]), digest);
}

export function encodePkcs1(hash: SignatureHash, digest: Uint8Array, size: number): Uint8Array {
  const info = digestInfo(hash, digest);
  const filler = new Uint8Array(size - info.length - 3).fill(0xff);
  return joinBytes(Uint8Array.of(0, 1), filler, Uint8Array.of(0), info);
}

/** Appendix B.2.1. */
function mgf1(hash: SignatureHash, seed: Uint8Array, length: number): Uint8Array {
  const mask = new Uint8Array(length);
  for (let counter = 0, at = 0; at < length; counter++) {
    const block = digestBytes(hash, seed, words(counter));
    mask.set(block.subarray(0, length - at), at);
    at += block.length;
  }
  return mask;
}

/** Masks or unmasks. Every supported modulus fills its bytes, so one top bit is cleared. */
function masked(hash: SignatureHash, seed: Uint8Array, block: Uint8Array): Uint8Array {
  const result = mgf1(hash, seed, block.length).map((byte, i) => byte ^ block[i]);
  result[0] &= 0x7f;
  return result;
}

/** Section 9.1.1. */
function encodePss(hash: SignatureHash, digest: Uint8Array, size: number, salt: Uint8Array) {
  const check = digestBytes(hash, new Uint8Array(8), digest, salt);
  const zeros = new Uint8Array(size - check.length - salt.length - 2);
  const block = masked(hash, check, joinBytes(zeros, Uint8Array.of(1), salt));
  return joinBytes(block, check, Uint8Array.of(0xbc));
}

export function saltLength({ kind, salt }: Scheme, digest: Uint8Array): number {
  return salt === "digest" ? digest.length : SIGNATURE_SIZES[kind] - digest.length - 2;
}

/**
 * The block that the private key is applied to. A PSS salt need not be secret or random (section
 * 8.1), so ours comes from the key and the digest, and any signer can make the same signature.
 */
export function encodeRsa(key: RsaPublicKey, scheme: Scheme, digest: Uint8Array): Uint8Array {
  const size = SIGNATURE_SIZES[key.kind];
  if (scheme.padding !== "pss") return encodePkcs1(scheme.hash, digest, size);
  const seed = digestBytes("sha256", utf8("fitseal pss 1\0"), bigEndian(key.modulus, size), digest);
  return encodePss(scheme.hash, digest, size, mgf1("sha256", seed, saltLength(scheme, digest)));
}

/** The runtime offers the raw private operation only under the name of decryption. */
export function rsaPrivateOperation(key: KeyObject, block: Uint8Array): Uint8Array {
  return new Uint8Array(privateDecrypt({ key, padding: constants.RSA_NO_PADDING }, block));
}

function recover(key: RsaPublicKey, signature: Uint8Array): Uint8Array | undefined {
  const value = fromBigEndian(signature);
  if (signature.length !== SIGNATURE_SIZES[key.kind] || value >= key.modulus) return undefined;
  return bigEndian(powerMod(value, key.exponent, key.modulus), signature.length);
}

function saltIn(hash: SignatureHash, digestSize: number, block: Uint8Array): Uint8Array {
  const split = block.length - digestSize - 1;
  const plain = masked(hash, block.subarray(split, -1), block.subarray(0, split));
  const marker = plain.findIndex((byte) => byte !== 0);
  return plain.subarray(marker < 0 ? plain.length : marker + 1);
}

/** The salt of a PSS signature that holds. */
export function pssSaltOf(
  key: RsaPublicKey,
  hash: SignatureHash,
  digest: Uint8Array,
  signature: Uint8Array,
): Uint8Array | undefined {
  const block = recover(key, signature);
  if (!block) return undefined;
  const salt = saltIn(hash, digest.length, block);
  return sameBytes(block, encodePss(hash, digest, block.length, salt)) ? salt : undefined;
}

/** Both paddings are checked by encoding again and comparing every byte. Any salt length passes. */
export function verifyRsa(
  key: RsaPublicKey,
  { hash, padding }: Scheme,
  digest: Uint8Array,
  signature: Uint8Array,
): boolean {
  if (padding === "pss") return pssSaltOf(key, hash, digest, signature) !== undefined;
  const block = recover(key, signature);
  return block !== undefined && sameBytes(block, encodePkcs1(hash, digest, block.length));
}
