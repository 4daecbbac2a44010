/** The keys that a vendor's secure boot needs, made together. */
import { createHmac } from "node:crypto";
import { fail, type Warn } from "../base/errors.ts";
import { type KeyKind, publicKeyOf } from "../crypto/public_key.ts";
import type { NewKey } from "./directory/install.ts";
import type { CertificateForm } from "./encoding/certificate.ts";
import { generateKey } from "./generate.ts";

interface SetMember {
  /** What follows the set's name and a hyphen in the key's name. Empty for a set of one key. */
  readonly label: string;
  /** The label of an earlier member, which issues this one's certificate and so is a CA. */
  readonly issuer?: string;
}

/** Keys come back from paper by the set's name and labels, so neither ever changes. */
export interface KeySet {
  /** What verifies with the keys, for errors. */
  readonly verifier: string;
  /** The kinds of key that it takes. The first is the default. */
  readonly kinds: readonly KeyKind[];
  /** A warning for a kind that only some chips take. */
  caution?(kind: KeyKind): string | undefined;
  readonly members: readonly SetMember[];
  readonly certificates?: CertificateForm;
}

/** Where a vendor's own tool has put a set's files. */
export interface KeyTree {
  readonly members: readonly (SetMember & {
    /** Each file holds the same certificate. */
    readonly certificates: readonly string[];
    readonly privateKey?: string;
  })[];
  /** The file whose first line opens the private keys. */
  readonly passphraseFile?: string;
  /** Certificates that belong to no member. */
  readonly others: readonly string[];
}

/** A set to make. */
interface SetOrder {
  /** The set's own name, as --for takes it. */
  readonly id: string;
  readonly set: KeySet;
  /** What the keys' names start with. */
  readonly name: string;
  readonly kind: KeyKind;
}

export function memberName(name: string, label: string): string {
  return label ? `${name}-${label}` : name;
}

/** The kind that was asked for, where the set takes it, or else its default. */
export function kindFor(set: KeySet, asked: string | undefined, warn: Warn): KeyKind {
  const kind = set.kinds.find((kind) => kind === (asked ?? kind)) ??
    fail(`${set.verifier} cannot use ${asked} keys`, {
      hint: `For this set, --algo takes ${set.kinds.join(", ")}.`,
    });
  const caution = set.caution?.(kind);
  if (caution) warn(caution);
  return kind;
}

/** One member's seed tells nothing of the set's, nor of another member's. */
export function memberSeed(seed: Uint8Array, id: string, label: string): Uint8Array {
  return createHmac("sha512", seed).update(`fitseal set 1 ${id}\0${label}`).digest();
}

/** Every member with its certificate, by name. */
export async function generateSet(
  { id, set, name, kind }: SetOrder,
  seed?: Uint8Array,
): Promise<Map<string, NewKey>> {
  const { makeCertificate } = await import("./encoding/certificate.ts");
  const keys = new Map<string, NewKey>();
  const holder = (name: string) => ({ name, privateKey: keys.get(name)!.privateKey! });
  for (const { label, issuer } of set.members) {
    const privateKey = await generateKey(kind, seed && memberSeed(seed, id, label));
    const certificate = await makeCertificate(memberName(name, label), privateKey, {
      ...set.certificates,
      issuer: issuer === undefined ? undefined : holder(memberName(name, issuer)),
      authority: set.members.some((member) => member.issuer === label),
    });
    const key = { privateKey, publicKey: publicKeyOf(privateKey), certificates: [certificate] };
    keys.set(memberName(name, label), key);
  }
  return keys;
}
