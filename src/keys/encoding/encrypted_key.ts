/**
 * Private keys under a passphrase. The runtime is not used for the container: it writes only 2,048
 * rounds, and reports the ciphers that it lacks, `openssl req`'s among them, as a wrong passphrase.
 */
import * as der from "./der.ts";
import { createCipheriv, type KeyObject, pbkdf2Sync, randomBytes } from "node:crypto";
import { fail } from "../../base/errors.ts";
import { joinBytes } from "../../bytes/encoding.ts";
import { ENCRYPTED_LABEL, parseKey, refuseForeign } from "./key_file.ts";
import {
  AES_256,
  type Container,
  HMAC_SHA256,
  type Lock,
  opener,
  passwordOf,
  PBES2,
  PBKDF2,
  readLock,
  ROUNDS,
  traditionalLock,
} from "./password_cipher.ts";
import { encodePem, type PemBlock } from "./pem.ts";

const REMEDY = "Encrypt it anew: openssl pkcs8 -topk8 -v2 aes256 -in OLD -out NEW";

/** A key whose container is understood, so that only the passphrase can still be wrong. */
export interface LockedKey extends Pick<Lock, "weak"> {
  /** Undefined for a wrong passphrase. */
  open(passphrase: string): KeyObject | undefined;
}

function partsOf(
  block: PemBlock,
  file: Container,
): { lock: Lock; data?: Uint8Array; label: string } {
  const { label, dekInfo } = block;
  if (label !== ENCRYPTED_LABEL) {
    return { lock: traditionalLock(dekInfo!, file), data: block.der, label };
  }
  const [algorithm, data] = der.membersOf(der.decode(block.der));
  return { lock: readLock(algorithm, file), data: der.octetsOf(data), label: "PRIVATE KEY" };
}

export function readLockedKey(block: PemBlock): LockedKey {
  const file = { at: block.at, noun: "encrypted key", remedy: REMEDY };
  const { lock, data, label } = partsOf(block, file);
  const decrypt = opener(lock, data, file);
  return {
    weak: lock.weak,
    open(passphrase: string): KeyObject | undefined {
      const plain = decrypt(passwordOf(passphrase));
      if (!plain) return undefined;
      const privateKey = parseKey(label, plain);
      // One wrong passphrase in 256 leaves valid padding, but none leaves valid DER.
      if (privateKey || der.membersOf(der.decode(plain)).length < 2) return privateKey;
      refuseForeign(plain, block.at);
      fail("unsupported key type, or a key that was damaged before it was encrypted", {
        at: block.at,
      });
    },
  };
}

/** Encrypted PKCS#8 as PEM: AES-256-CBC under PBKDF2 with HMAC-SHA-256. */
export function encryptKey(privateKey: KeyObject, passphrase: string): string {
  const { sequence, oid, octets } = der;
  const [salt, iv] = [randomBytes(16), randomBytes(AES_256.ivSize)];
  const key = pbkdf2Sync(passphrase, salt, ROUNDS, AES_256.keySize, "sha256");
  const cipher = createCipheriv(AES_256.name, key, iv);
  const plain = privateKey.export({ type: "pkcs8", format: "der" });
  const data = joinBytes(cipher.update(plain), cipher.final());
  const hmac = sequence(oid(HMAC_SHA256), der.nothing());
  const kdf = sequence(oid(PBKDF2), sequence(octets(salt), der.integer(ROUNDS), hmac));
  const algorithm = sequence(oid(PBES2), sequence(kdf, sequence(oid(AES_256.oid), octets(iv))));
  return encodePem(ENCRYPTED_LABEL, der.encode(sequence(algorithm, octets(data))));
}
