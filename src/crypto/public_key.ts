import { createPublicKey, type JsonWebKey, type KeyObject } from "node:crypto";
import { fail } from "../base/errors.ts";
import { namesOf } from "../base/suggest.ts";
import { bigEndian, fromBigEndian } from "../bytes/encoding.ts";
import { sha256Hex } from "./digest.ts";
import { bitLength } from "./modular.ts";

/** The kinds of key that U-Boot or a boot ROM verifies with, and the bytes in each one's signature. */
export const SIGNATURE_SIZES = {
  rsa2048: 256,
  rsa3072: 384,
  rsa4096: 512,
  ecdsa256: 64,
  ecdsa384: 96,
  ecdsa521: 132,
} as const;

/** A kind of signing key, by its name in U-Boot. Only boot ROMs take ecdsa521. */
export type KeyKind = "rsa2048" | "rsa3072" | "rsa4096" | "ecdsa256" | "ecdsa384" | "ecdsa521";

export const CURVES = {
  ecdsa256: { jwk: "P-256", openssl: "prime256v1", size: 32 },
  ecdsa384: { jwk: "P-384", openssl: "secp384r1", size: 48 },
  ecdsa521: { jwk: "P-521", openssl: "secp521r1", size: 66 },
} as const;

export interface RsaPublicKey {
  readonly kind: "rsa2048" | "rsa3072" | "rsa4096";
  readonly modulus: bigint;
  readonly exponent: bigint;
}

export interface EcPublicKey {
  readonly kind: keyof typeof CURVES;
  readonly x: bigint;
  readonly y: bigint;
}

export type PublicKey = RsaPublicKey | EcPublicKey;

const SUPPORTED = "fitseal takes RSA of 2048, 3072 or 4096 bits, and ECDSA P-256, P-384 or P-521.";

export function isRsa(key: PublicKey): key is RsaPublicKey {
  return "modulus" in key;
}

export function isCurve(kind: KeyKind): kind is EcPublicKey["kind"] {
  return kind in CURVES;
}

export function rsaPublicKey(modulus: bigint, exponent: bigint, at?: string): RsaPublicKey {
  const kind = `rsa${bitLength(modulus)}`;
  if (kind !== "rsa2048" && kind !== "rsa3072" && kind !== "rsa4096") {
    fail(`unsupported key type: RSA of ${bitLength(modulus)} bits`, { at, hint: SUPPORTED });
  }
  if (modulus % 2n === 0n) fail("this is no RSA key: its modulus is even", { at });
  if (exponent < 3n || exponent % 2n === 0n || exponent >= 2n ** 64n) {
    fail(`the RSA exponent ${exponent} is not an odd number from 3 to 2^64`, { at });
  }
  return { kind, modulus, exponent };
}

export function toBase64Url(value: bigint, size: number = Math.ceil(bitLength(value) / 8)): string {
  return bigEndian(value, size).toBase64({ alphabet: "base64url", omitPadding: true });
}

function fromBase64Url(text = ""): bigint {
  return fromBigEndian(Uint8Array.fromBase64(text, { alphabet: "base64url" }));
}

/** The public half of a public or private key. `at` names its file. */
export function publicKeyOf(key: KeyObject, at?: string): PublicKey {
  const curve = key.asymmetricKeyDetails?.namedCurve;
  const kind = namesOf(CURVES)
    .find((kind) => curve === CURVES[kind].openssl || curve === CURVES[kind].jwk);
  if (key.asymmetricKeyType !== "rsa" && !kind) {
    fail(`unsupported key type: ${curve ?? key.asymmetricKeyType}`, { at, hint: SUPPORTED });
  }
  const jwk = (key.type === "private" ? createPublicKey(key) : key).export({ format: "jwk" });
  if (kind) return { kind, x: fromBase64Url(jwk.x), y: fromBase64Url(jwk.y) };
  return rsaPublicKey(fromBase64Url(jwk.n), fromBase64Url(jwk.e), at);
}

export function jwkOf(key: PublicKey): JsonWebKey {
  if (isRsa(key)) return { kty: "RSA", n: toBase64Url(key.modulus), e: toBase64Url(key.exponent) };
  const { jwk, size } = CURVES[key.kind];
  return { kty: "EC", crv: jwk, x: toBase64Url(key.x, size), y: toBase64Url(key.y, size) };
}

/** The key as a DER SubjectPublicKeyInfo. */
export function spkiOf(key: PublicKey, at?: string): Uint8Array {
  try {
    const object = createPublicKey({ key: jwkOf(key), format: "jwk" });
    return new Uint8Array(object.export({ type: "spki", format: "der" }));
  } catch {
    fail(`this is not a valid ${key.kind} public key`, { at });
  }
}

const fingerprints = new WeakMap<PublicKey, string>();

/** What `openssl pkey -pubin -outform der | sha256sum` prints for the key. */
export function fingerprint(key: PublicKey): string {
  return fingerprints.getOrInsertComputed(key, () => sha256Hex(spkiOf(key)));
}

export function sameKey(a: PublicKey, b: PublicKey): boolean {
  return fingerprint(a) === fingerprint(b);
}
