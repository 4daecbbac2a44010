/** Signing and verifying with any kind of key. The curve library loads only where it is used. */
import type { KeyObject } from "node:crypto";
import { isRsa, type PublicKey } from "./public_key.ts";
import { encodeRsa, pssSaltOf, rsaPrivateOperation, saltLength, verifyRsa } from "./rsa.ts";
import type { Scheme } from "./scheme.ts";

export async function signDigest(
  privateKey: KeyObject,
  publicKey: PublicKey,
  scheme: Scheme,
  digest: Uint8Array,
): Promise<Uint8Array> {
  if (isRsa(publicKey)) {
    return rsaPrivateOperation(privateKey, encodeRsa(publicKey, scheme, digest));
  }
  const { d } = privateKey.export({ format: "jwk" });
  const scalar = Uint8Array.fromBase64(d!, { alphabet: "base64url" });
  return (await import("./ecdsa.ts")).signEcdsa(publicKey.kind, scalar, scheme.hash, digest);
}

export async function verifyDigest(
  key: PublicKey,
  scheme: Scheme,
  digest: Uint8Array,
  signature: Uint8Array,
): Promise<boolean> {
  if (key.kind !== scheme.kind) return false;
  if (isRsa(key)) return verifyRsa(key, scheme, digest, signature);
  return (await import("./ecdsa.ts")).verifyEcdsa(key, digest, signature);
}

/** Any salt verifies here, but U-Boot before 2022.07 takes only the longest. */
export function saltFault(
  key: PublicKey,
  scheme: Scheme,
  digest: Uint8Array,
  signature: Uint8Array,
): string | undefined {
  if (!isRsa(key) || scheme.padding !== "pss") return undefined;
  const found = pssSaltOf(key, scheme.hash, digest, signature)?.length;
  const asked = saltLength(scheme, digest);
  if (found !== asked) return `a PSS salt of ${found} bytes, where ${asked} were asked for`;
}

/** A signature from elsewhere in the form that U-Boot stores. */
export async function storedForm(key: PublicKey, signature: Uint8Array): Promise<Uint8Array> {
  if (isRsa(key)) return signature;
  return (await import("./ecdsa.ts")).rawEcdsaSignature(key.kind, signature);
}
