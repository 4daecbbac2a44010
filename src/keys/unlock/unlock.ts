/** From a key file to its private key, by way of a passphrase where it has one. */
import type { KeyObject } from "node:crypto";
import { fail } from "../../base/errors.ts";
import { publicKeyOf, sameKey } from "../../crypto/public_key.ts";
import type { LockedKey } from "../encoding/encrypted_key.ts";
import type { KeyFile } from "../encoding/key_file.ts";
import type { PemBlock } from "../encoding/pem.ts";
import {
  describeWrong,
  obtainSecret,
  type SecretOptions,
  type SecretPlace,
} from "./passphrases.ts";

interface Unlocked {
  readonly privateKey: KeyObject;
  readonly passphrase?: string;
}

let readLockedKey: ((block: PemBlock) => LockedKey) | undefined;

/** Loads the code for encrypted keys where `file` has one, so that `unlock` need not wait. */
export async function prepareUnlock(file: KeyFile): Promise<void> {
  if (file.encrypted) ({ readLockedKey } = await import("../encoding/encrypted_key.ts"));
}

/** `prepareUnlock` comes first. `own` is the key's place for a passphrase in keys.yaml. */
export function unlock(file: KeyFile, own: SecretPlace, options: SecretOptions): Unlocked {
  const { path, encrypted, publicKey } = file;
  if (file.privateKey) return { privateKey: file.privateKey };
  if (!encrypted) fail("this is not a private key", { at: path });
  if (!readLockedKey) fail("this key was encrypted while fitseal ran", { at: path });
  const locked = readLockedKey(encrypted);
  const secret = obtainSecret({ kind: "passphrase", subject: path }, own, options);
  const privateKey = locked.open(secret.value) ??
    fail(describeWrong("passphrase", secret), { at: path });
  const found = publicKeyOf(privateKey, path);
  if (publicKey && !sameKey(found, publicKey)) {
    fail("its private key does not match its certificate or public key", { at: path });
  }
  return { privateKey, passphrase: secret.value };
}
