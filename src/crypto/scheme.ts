import { fail } from "../base/errors.ts";
import { namesOf, oneOf } from "../base/suggest.ts";
import { type KeyKind, SIGNATURE_SIZES } from "./public_key.ts";

export const SIGNATURE_HASHES = ["sha1", "sha256", "sha384", "sha512"] as const;
export const PADDINGS = ["pkcs-1.5", "pss"] as const;
export const KEY_KINDS: readonly KeyKind[] = namesOf(SIGNATURE_SIZES);

export type SignatureHash = Scheme["hash"];

/** How a signature is made. */
export interface Scheme {
  /** The digest that is signed. */
  readonly hash: "sha1" | "sha256" | "sha384" | "sha512";
  /** The kind of key. */
  readonly kind: KeyKind;
  /** For RSA; undefined for ECDSA. */
  readonly padding?: "pkcs-1.5" | "pss";
  /** For PSS. The default is the longest, which is all that U-Boot before 2022.07 accepts. */
  readonly salt?: "longest" | "digest";
}

/** From U-Boot's `algo`, such as "sha256,rsa2048", and `padding` properties. */
export function parseScheme(algo: string, padding: string | undefined, at?: string): Scheme {
  const parts = algo.split(",");
  if (parts.length !== 2) {
    fail(`"${algo}" is not a signature algorithm`, {
      at,
      hint: 'It names a hash and a kind of key, as in "sha256,rsa2048".',
    });
  }
  const hash = oneOf(parts[0], SIGNATURE_HASHES, "signature hash", at);
  const kind = oneOf(parts[1], KEY_KINDS, "kind of key", at);
  if (!kind.startsWith("rsa")) return { hash, kind };
  return { hash, kind, padding: oneOf(padding ?? "pkcs-1.5", PADDINGS, "padding", at) };
}

/** The value of an `algo` property. */
export function algoOf({ hash, kind }: Scheme): string {
  return `${hash},${kind}`;
}

/** The algorithm for people, with its padding where that is not the default. */
export function describeScheme(scheme: Scheme): string {
  return `${algoOf(scheme)}${scheme.padding === "pss" ? " (pss)" : ""}`;
}

/** The hash for a key where the description names none. */
export function defaultHash(kind: KeyKind): Exclude<SignatureHash, "sha1"> {
  return kind === "ecdsa521" ? "sha512" : kind === "ecdsa384" ? "sha384" : "sha256";
}

/** The algorithm for a key where the description names none. */
export function defaultAlgo(kind: KeyKind): string {
  return algoOf({ hash: defaultHash(kind), kind });
}
