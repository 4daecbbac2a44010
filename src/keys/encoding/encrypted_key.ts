/**
 * Private keys under a passphrase. The runtime is not used for the container: it writes only 2,048
 * rounds, and reports the ciphers that it lacks, `openssl req`'s among them, as a wrong passphrase.
 */
import * as der from "./der.ts";
import {
  createCipheriv,
  createDecipheriv,
  type KeyObject,
  pbkdf2Sync,
  randomBytes,
  scryptSync,
} from "node:crypto";
import { fail } from "../../base/errors.ts";
import { isPowerOfTwo, MIB } from "../../base/numbers.ts";
import { bigEndian, fromBigEndian, fromHex, joinBytes, utf8 } from "../../bytes/encoding.ts";
import { digestBytes } from "../../crypto/digest.ts";
import { ENCRYPTED_LABEL, parseKey, refuseForeign } from "./key_file.ts";
import { encodePem, type PemBlock } from "./pem.ts";

/** OWASP's figure for PBKDF2 with SHA-256, which every OpenSSL reads, in FIPS mode too. */
const ROUNDS = 600_000;
/** A damaged count must not hold the program for hours. */
const MAX_ROUNDS = 50_000_000;
const MAX_SCRYPT_MEMORY = 1024 * MIB;

const PBES2 = "1.2.840.113549.1.5.13";
const PBKDF2 = "1.2.840.113549.1.5.12";
const SCRYPT = "1.3.6.1.4.1.11591.4.11";
const PKCS12_3DES = "1.2.840.113549.1.12.1.3";
const HMAC_SHA1 = "1.2.840.113549.2.7";
const HMAC_SHA256 = "1.2.840.113549.2.9";

const HMACS: Readonly<Record<string, string>> = {
  [HMAC_SHA1]: "sha1",
  "1.2.840.113549.2.8": "sha224",
  [HMAC_SHA256]: "sha256",
  "1.2.840.113549.2.10": "sha384",
  "1.2.840.113549.2.11": "sha512",
};

const AES_256 = { name: "aes-256-cbc", oid: "2.16.840.1.101.3.4.1.42", keySize: 32, ivSize: 16 };
const TRIPLE_DES = { name: "des-ede3-cbc", oid: "1.2.840.113549.3.7", keySize: 24, ivSize: 8 };
const CIPHERS = [
  { name: "aes-128-cbc", oid: "2.16.840.1.101.3.4.1.2", keySize: 16, ivSize: 16 },
  { name: "aes-192-cbc", oid: "2.16.840.1.101.3.4.1.22", keySize: 24, ivSize: 16 },
  AES_256,
  TRIPLE_DES,
];

/** A key whose container is understood, so that only the passphrase can still be wrong. */
export interface LockedKey {
  /** Whether guessing its passphrase is much cheaper than with fitseal's setting. */
  readonly weak: boolean;
  /** Undefined for a wrong passphrase. */
  open(passphrase: string): KeyObject | undefined;
}

interface Lock {
  readonly cipher: typeof AES_256;
  readonly weak: boolean;
  derive(passphrase: string): { key: Uint8Array; iv: Uint8Array };
}

function damaged(at: string): never {
  fail("this encrypted key is damaged", { at });
}

function unsupported(what: string | undefined, at: string): never {
  if (what === undefined) damaged(at);
  fail(`this key is encrypted by a method that fitseal does not read (${what})`, {
    at,
    hint: "Encrypt it anew: openssl pkcs8 -topk8 -v2 aes256 -in OLD -out NEW",
  });
}

function countOf(value: der.Value | undefined, at: string, limit = MAX_ROUNDS): number {
  const count = der.numberOf(value) ?? 0;
  if (count < 1) damaged(at);
  return count <= limit ? count : fail(
    `its key derivation is over fitseal's limit of work: ${MAX_ROUNDS} rounds, or ${
      MAX_SCRYPT_MEMORY / 1024 / MIB
    } GiB`,
    { at },
  );
}

/** RFC 8018, section 6.2, with PBKDF2 or with RFC 7914's scrypt. */
function pbes2Lock(parameters: der.Value | undefined, at: string): Lock {
  const [[kdf, settings], [cipherId, ivValue]] = [0, 1]
    .map((i) => der.membersOf(der.membersOf(parameters)[i]));
  const cipher = CIPHERS.find(({ oid }) => oid === der.oidOf(cipherId)) ??
    unsupported(der.oidOf(cipherId), at);
  const [saltValue, cost, ...rest] = der.membersOf(settings);
  const [salt, iv] = [der.octetsOf(saltValue), der.octetsOf(ivValue)];
  if (!salt || iv?.length !== cipher.ivSize) damaged(at);
  if (der.oidOf(kdf) === SCRYPT) {
    const N = countOf(cost, at);
    const r = countOf(rest[0], at, MAX_SCRYPT_MEMORY / 128 / N);
    const p = countOf(rest[1], at, Math.min(1024, MAX_ROUNDS / N / r));
    if (N < 2 || !isPowerOfTwo(N) || N >= 2 ** (16 * r)) damaged(at);
    const options = { N, r, p, maxmem: 2 * MAX_SCRYPT_MEMORY };
    const derive = (text: string) => ({ iv, key: scryptSync(text, salt, cipher.keySize, options) });
    return { cipher, derive, weak: N * r < 2 ** 17 };
  }
  if (der.oidOf(kdf) !== PBKDF2) unsupported(der.oidOf(kdf), at);
  const rounds = countOf(cost, at);
  const hmac = der.oidOf(der.membersOf(rest.at(-1))[0]) ?? HMAC_SHA1;
  const hash = HMACS[hmac] ?? unsupported(hmac, at);
  return {
    cipher,
    weak: rounds < ROUNDS / 6,
    derive: (text) => ({ iv, key: pbkdf2Sync(text, salt, rounds, cipher.keySize, hash) }),
  };
}

/** RFC 7292, appendix B.2, with SHA-1. `purpose` is 1 for a key and 2 for an IV. */
function pkcs12Kdf(text: string, salt: Uint8Array, rounds: number, purpose: number): Uint8Array {
  const repeated = (bytes: Uint8Array): Uint8Array =>
    new Uint8Array(Math.ceil(bytes.length / 64) * 64).map((_, i) => bytes[i % bytes.length]);
  const units = `${text}\0`.split("").map((unit) => bigEndian(unit.charCodeAt(0), 2));
  const input = joinBytes(repeated(salt), repeated(joinBytes(...units)));
  return joinBytes(...[0, 1].map(() => {
    let hash = joinBytes(new Uint8Array(64).fill(purpose), input);
    for (let round = 0; round < rounds; round++) hash = digestBytes("sha1", hash);
    const step = fromBigEndian(repeated(hash)) + 1n;
    for (let at = 0; at < input.length; at += 64) {
      input.set(bigEndian(fromBigEndian(input.subarray(at, at + 64)) + step, 64), at);
    }
    return hash;
  }));
}

function pkcs12Lock(parameters: der.Value | undefined, at: string): Lock {
  const [saltValue, cost] = der.membersOf(parameters);
  const [salt, rounds] = [der.octetsOf(saltValue) ?? damaged(at), countOf(cost, at, 2_000_000)];
  const derive = (text: string) => ({
    key: pkcs12Kdf(text, salt, rounds, 1).subarray(0, TRIPLE_DES.keySize),
    iv: pkcs12Kdf(text, salt, rounds, 2).subarray(0, TRIPLE_DES.ivSize),
  });
  return { cipher: TRIPLE_DES, weak: true, derive };
}

/** OpenSSL's traditional form: one round of MD5, salted with the start of the IV. */
function traditionalLock(dekInfo: string, at: string): Lock {
  const [name, digits] = dekInfo.split(/,\s*/);
  const cipher = CIPHERS.find((row) => row.name === name.toLowerCase()) ?? unsupported(name, at);
  const iv = fromHex(digits);
  if (iv?.length !== cipher.ivSize) damaged(at);
  const derive = (text: string) => {
    const input = joinBytes(utf8(text), iv.subarray(0, 8));
    const first = digestBytes("md5", input);
    const key = joinBytes(first, digestBytes("md5", first, input));
    return { iv, key: key.subarray(0, cipher.keySize) };
  };
  return { cipher, weak: true, derive };
}

function containerOf(block: PemBlock): { lock: Lock; data: Uint8Array; label: string } {
  const { label, dekInfo, at } = block;
  if (label !== ENCRYPTED_LABEL) {
    return { lock: traditionalLock(dekInfo!, at), data: block.der, label };
  }
  const [algorithm, data] = der.membersOf(der.decode(block.der));
  const [id, parameters] = der.membersOf(algorithm);
  const scheme = der.oidOf(id);
  if (scheme !== PBES2 && scheme !== PKCS12_3DES) unsupported(scheme, at);
  const lock = (scheme === PBES2 ? pbes2Lock : pkcs12Lock)(parameters, at);
  return { lock, data: der.octetsOf(data) ?? damaged(at), label: "PRIVATE KEY" };
}

/** Undefined where the padding is wrong. */
function decrypt(cipher: string, key: Uint8Array, iv: Uint8Array, data: Uint8Array) {
  // The runtime has AES-192 in ECB mode but not in CBC, so the blocks are chained here.
  const chained = cipher === "aes-192-cbc" ? joinBytes(iv, data) : undefined;
  const decipher = createDecipheriv(chained ? "aes-192-ecb" : cipher, key, chained ? null : iv);
  decipher.setAutoPadding(false);
  const padded = joinBytes(decipher.update(data), decipher.final())
    .map((byte, i) => byte ^ (chained?.[i] ?? 0));
  const count = padded.at(-1)!;
  const valid = count > 0 && count <= iv.length &&
    padded.subarray(-count).every((b) => b === count);
  return valid ? padded.subarray(0, -count) : undefined;
}

export function readLockedKey(block: PemBlock): LockedKey {
  const { lock, data, label } = containerOf(block);
  if (data.length === 0 || data.length % lock.cipher.ivSize) damaged(block.at);
  return {
    weak: lock.weak,
    open(passphrase: string): KeyObject | undefined {
      const { key, iv } = lock.derive(passphrase);
      const plain = decrypt(lock.cipher.name, key, iv, data);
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
