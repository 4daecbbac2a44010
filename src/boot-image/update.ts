/** A signed update, which a running U-Boot checks against a list of certificates. */
import type { PublicKey } from "../crypto/public_key.ts";
import type { Node } from "../fdt/tree.ts";
import type { Keyring } from "../keys/keyring.ts";

/** What may vouch for an update's signer. */
export interface UpdateTrust {
  /** A board's list, in DER. */
  readonly certificates?: readonly Uint8Array[];
  readonly keys?: readonly PublicKey[];
  /** Of keys or of certificates. */
  readonly fingerprints?: readonly string[];
}

export interface Update {
  /** Every image in it has a signature. */
  readonly isSigned: boolean;
  /** For people: who signed it, and its version. */
  readonly details: readonly string[];
  /** The fingerprints of its signers' keys, and of their issuers' where it carries those. */
  readonly signers: readonly string[];
  /** Its signatures, as their signers gave them. */
  readonly values: readonly Uint8Array[];
  /** Why U-Boot would refuse its signatures, whichever certificates it has. */
  fault(): string | undefined;
  /** Whether `trust` vouches for the signer of each image. */
  isTrustedBy(trust: UpdateTrust): boolean;
}

/** One of a control tree's list. */
export interface ListedCertificate {
  readonly der: Uint8Array;
  readonly name: string;
  /** That of its key. */
  readonly fingerprint: string;
}

export interface CertificateWish {
  readonly name: string;
  readonly publicKey: PublicKey;
  readonly certificate?: Uint8Array;
  readonly at?: string;
}

export function certificateWish(keys: Keyring, name: string, at?: string): CertificateWish {
  const publicKey = keys.publicKey(name, at);
  return { name, publicKey, certificate: keys.carried(name, at).certificate, at };
}

/** How a control tree holds the certificates for a format's updates. */
export interface KeyListFormat {
  /** U-Boot checks updates only where it was built with this option. */
  readonly option: string;
  /** From this version on, U-Boot has the file of that option built in, and ignores its tree's list. */
  readonly builtIn: { readonly since: string; readonly option: string };
  /** Fails where U-Boot could not read the list. */
  read(root: Node): readonly ListedCertificate[];
  /** Leaves exactly these in the list. */
  embed(root: Node, wishes: readonly CertificateWish[]): void;
}
