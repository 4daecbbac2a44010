import type { Source } from "../bytes/source.ts";
import type { PublicKey } from "../crypto/public_key.ts";
import type { ApprovalRule, KeySettings } from "./directory/settings.ts";
import type { Signer } from "./signer.ts";
import type { SecretOptions, SecretPlace } from "./unlock/passphrases.ts";

/** A signing key. Its private half is touched only through `signer`. */
export interface Key {
  readonly name: string;
  readonly publicKey: PublicKey;
  /** In DER. */
  readonly certificate?: Uint8Array;
  readonly settings: KeySettings;
  /**
   * Fails where the private half is absent or is seen to belong to another key. It asks for no
   * passphrase and starts nothing, so a cached run can afford it.
   */
  checkPrivateHalf(at?: string): void;
  /** The same signer on every call, so a passphrase or PIN is asked for once. */
  signer(at?: string): Promise<Signer>;
}

/** Keys by name. `at` is the place that named one, for the error. */
export interface KeyStore {
  /** The key directory, where there is one that a new key could go in. */
  readonly folder?: string;
  has(name: string): boolean;
  /** `wanted` is the kind of key that the caller needs, for the advice when there is none. */
  key(name: string, at?: string, wanted?: string): Key;
  /** An AES key or IV, marked as secret. */
  secret(name: string, at?: string, wanted?: string): Source;
  /** What keys.yaml says of any name, an AES key's included. */
  settings(name: string): KeySettings;
  /** The stores that state a rule, where those can be others. */
  storesOf?(rule: ApprovalRule): KeyStore[];
}

/** A key store on disk, as its tokens and signing commands need it. */
export interface KeyFolder extends KeyStore {
  readonly folder: string;
  readonly options: SecretOptions;
  readonly allSettings: ReadonlyMap<string, KeySettings>;
  /** Where keys.yaml says that a key's passphrase or PIN is. */
  placeOf(name: string, secret: "passphrase" | "pin"): SecretPlace;
}

/** The seconds that a token or command gets for an answer, unless keys.yaml says otherwise. */
export const DEFAULT_TIMEOUT = 60;

/** Whether `text` names something in a token, where it could also name a file. */
export function isTokenUri(text: string): boolean {
  return /^pkcs11:/i.test(text);
}
