import { bigEndian, joinBytes } from "../bytes/encoding.ts";
import {
  type ECDSA,
  ecdsa,
  p256,
  p384,
  p521,
  sha1,
  sha256,
  sha384,
  sha512,
} from "../deps/curves.ts";
import { CURVES, type EcPublicKey } from "./public_key.ts";
import type { SignatureHash } from "./scheme.ts";

type Kind = EcPublicKey["kind"];

const NIST = { ecdsa256: p256, ecdsa384: p384, ecdsa521: p521 } as const;
const HASHES = { sha1, sha256, sha384, sha512 } as const;

/** We pass digests, and OpenSSL's signatures can be high-S. */
const OPTIONS = { prehash: false, lowS: false } as const;

/** RFC 6979 derives the nonce with the same hash as the message's. */
function schemeOf(kind: Kind, hash: SignatureHash): ECDSA {
  return ecdsa(NIST[kind].Point, HASHES[hash]);
}

/** A deterministic signature: r then s, as U-Boot stores it. */
export function signEcdsa(
  kind: Kind,
  scalar: Uint8Array,
  hash: SignatureHash,
  digest: Uint8Array,
): Uint8Array {
  return schemeOf(kind, hash).sign(digest, scalar, OPTIONS);
}

export function verifyEcdsa(key: EcPublicKey, digest: Uint8Array, signature: Uint8Array): boolean {
  const { size } = CURVES[key.kind];
  const point = joinBytes(Uint8Array.of(4), bigEndian(key.x, size), bigEndian(key.y, size));
  return signature.length === 2 * size && NIST[key.kind].verify(signature, digest, point, OPTIONS);
}

/** r then s, from that or from the DER form that OpenSSL and signing services return. */
export function rawEcdsaSignature(kind: Kind, signature: Uint8Array): Uint8Array {
  try {
    return NIST[kind].Signature.fromBytes(signature, "der").toBytes("compact");
  } catch {
    return signature;
  }
}

export function derEcdsaSignature(kind: Kind, signature: Uint8Array): Uint8Array {
  return NIST[kind].Signature.fromBytes(signature, "compact").toBytes("der");
}

export function curveOrder(kind: Kind): bigint {
  return NIST[kind].Point.CURVE().n;
}

export function publicPoint(kind: Kind, scalar: bigint): EcPublicKey {
  const { x, y } = NIST[kind].Point.BASE.multiply(scalar).toAffine();
  return { kind, x, y };
}
