import type { Source } from "../bytes/source.ts";
import type { PublicKey } from "../crypto/public_key.ts";
import type { Scheme } from "../crypto/scheme.ts";

/** What a signature is for. keys.yaml can limit a key to some of these. */
export const PURPOSES = [
  "configuration",
  "image",
  "pre-load",
  "vblock",
  "hab",
  "ahab",
  "toc0",
  "stm32",
  "marvell",
  "ti-certificate",
  "capsule",
  "provenance",
  "approval",
] as const;
export type Purpose = typeof PURPOSES[number];

/** One signature to make. */
export interface SigningTask {
  /** The key's name in the key directory. */
  readonly keyName: string;
  /** The hash, kind of key and padding. */
  readonly scheme: Scheme;
  /** The digest to sign, made with `scheme.hash`. */
  readonly digest: Uint8Array;
}

/** Makes signatures. fitseal verifies each answer against the public key before it uses it. */
export interface Signer<Task extends SigningTask = SigningTask> {
  /** The signature's bytes. For ECDSA, either DER or r followed by s. */
  sign(task: Task): Promise<Uint8Array>;
}

/** What format code asks for. */
export interface SignatureOrder {
  readonly keyName: string;
  readonly scheme: Scheme;
  readonly message: Source;
  readonly purpose: Purpose;
  /** Where the signature goes, for people: a node's path. */
  readonly label: string;
  /**
   * Bytes that tell an offline signer what the message means, such as those whose digest it holds.
   * A request leaves out one that waits for another signature.
   */
  readonly exhibits?: Readonly<Record<string, Source>>;
  /** For a configuration: the properties of the FIT's root that the message covers. */
  readonly root?: ReadonlyMap<string, Source>;
  /** The line that asked for it. */
  readonly at?: string;
}

/** All that fitseal's own signers may need. */
export interface SignatureRequest extends SignatureOrder, SigningTask {
  readonly publicKey: PublicKey;
}
