/** The ways in which key files are encrypted under a passphrase. */
import * as der from "./der.ts";
import { createDecipheriv, pbkdf2Sync, scryptSync } from "node:crypto";
import { fail } from "../../base/errors.ts";
import { alignUp, isPowerOfTwo, MIB } from "../../base/numbers.ts";
import { bigEndian, fromBigEndian, fromHex, joinBytes, utf8 } from "../../bytes/encoding.ts";
import { digestBytes } from "../../crypto/digest.ts";
import { sha1 } from "../../deps/curves.ts";

/** OWASP's figure for PBKDF2 with SHA-256, which every OpenSSL reads, in FIPS mode too. */
export const ROUNDS = 600_000;
/** A damaged count must not hold the program for hours. */
const MAX_ROUNDS = 50_000_000;
/** PKCS#12's own derivation runs in JavaScript. */
const MAX_PKCS12_ROUNDS = 2_000_000;
const MAX_SCRYPT_MEMORY = 1024 * MIB;

export const PBES2 = "1.2.840.113549.1.5.13";
export const PBKDF2 = "1.2.840.113549.1.5.12";
const SCRYPT = "1.3.6.1.4.1.11591.4.11";
const HMAC_SHA1 = "1.2.840.113549.2.7";
export const HMAC_SHA256 = "1.2.840.113549.2.9";

const HMACS: Readonly<Record<string, string>> = {
  [HMAC_SHA1]: "sha1",
  "1.2.840.113549.2.8": "sha224",
  [HMAC_SHA256]: "sha256",
  "1.2.840.113549.2.10": "sha384",
  "1.2.840.113549.2.11": "sha512",
};

/** A block cipher in CBC mode. */
export interface Cipher {
  readonly keySize: number;
  readonly ivSize: number;
  /** Leaves the padding on. */
  decrypt(key: Uint8Array, iv: Uint8Array, data: Uint8Array): Uint8Array;
}

function runtimeCipher(name: string, oid: string, keySize: number, ivSize: number) {
  const decrypt: Cipher["decrypt"] = (key, iv, data) => {
    // The runtime has AES-192 in ECB mode but not in CBC, so the blocks are chained here.
    const chained = name === "aes-192-cbc" ? joinBytes(iv, data) : undefined;
    const decipher = createDecipheriv(chained ? "aes-192-ecb" : name, key, chained ? null : iv);
    decipher.setAutoPadding(false);
    return joinBytes(decipher.update(data), decipher.final())
      .map((byte, i) => byte ^ (chained?.[i] ?? 0));
  };
  return { name, oid, keySize, ivSize, decrypt };
}

export const AES_256 = runtimeCipher("aes-256-cbc", "2.16.840.1.101.3.4.1.42", 32, 16);
const TRIPLE_DES = runtimeCipher("des-ede3-cbc", "1.2.840.113549.3.7", 24, 8);
const CIPHERS = [
  runtimeCipher("aes-128-cbc", "2.16.840.1.101.3.4.1.2", 16, 16),
  runtimeCipher("aes-192-cbc", "2.16.840.1.101.3.4.1.22", 24, 16),
  AES_256,
  TRIPLE_DES,
];

/** By the identifier of one of PKCS#12's own schemes. */
export const PKCS12_CIPHERS: Readonly<Record<string, Cipher>> = {
  "1.2.840.113549.1.12.1.3": TRIPLE_DES,
};

/** A passphrase in bytes: UTF-8, and the UTF-16 that PKCS#12's own derivation takes. */
export interface Password {
  readonly narrow: Uint8Array;
  readonly wide: Uint8Array;
}

export interface Lock {
  readonly cipher: Cipher;
  /** Whether guessing its passphrase is much cheaper than with fitseal's setting. */
  readonly weak: boolean;
  /** The work of one try, where 1 is the limit. */
  readonly work: number;
  derive(password: Password): { key: Uint8Array; iv: Uint8Array };
}

/** The file that a lock is in, for errors. */
export interface Container {
  readonly at: string;
  readonly noun: string;
  /** How to turn it into one that fitseal reads. */
  readonly remedy: string;
}

export function passwordOf(text: string): Password {
  const units = `${text}\0`.split("").map((unit) => bigEndian(unit.charCodeAt(0), 2));
  return { narrow: utf8(text), wide: joinBytes(...units) };
}

export function damaged({ noun, at }: Container): never {
  fail(`this ${noun} is damaged`, { at });
}

export function unsupported(what: string | undefined, file: Container): never {
  if (what === undefined) damaged(file);
  fail(`this ${file.noun} uses a method that fitseal does not read (${what})`, {
    at: file.at,
    hint: file.remedy,
  });
}

export function refuseWork({ at }: Container): never {
  const limits = `${MAX_ROUNDS} rounds, ${MAX_PKCS12_ROUNDS} of PKCS#12's own, or ${
    MAX_SCRYPT_MEMORY / 1024 / MIB
  } GiB`;
  fail(`its key derivation is over fitseal's limit of work: ${limits}`, { at });
}

function countOf(value: der.Value | undefined, file: Container, limit = MAX_ROUNDS): number {
  const count = der.numberOf(value) ?? 0;
  if (count < 1) damaged(file);
  return count <= limit ? count : refuseWork(file);
}

/** The runtime's name for the hash of an HMAC. */
export function hmacHash(id: string | undefined, file: Container): string {
  return HMACS[id ?? ""] ?? unsupported(id, file);
}

export function readPbkdf2(
  kdf: der.Value | undefined,
  settings: der.Value | undefined,
  file: Container,
): { rounds: number; derive(password: Password, size: number): Uint8Array } {
  if (der.oidOf(kdf) !== PBKDF2) unsupported(der.oidOf(kdf), file);
  const [saltValue, cost, ...rest] = der.membersOf(settings);
  const [salt, rounds] = [der.octetsOf(saltValue) ?? damaged(file), countOf(cost, file)];
  const hash = hmacHash(der.oidOf(der.membersOf(rest.at(-1))[0]) ?? HMAC_SHA1, file);
  return { rounds, derive: ({ narrow }, size) => pbkdf2Sync(narrow, salt, rounds, size, hash) };
}

/** RFC 8018, section 6.2, with PBKDF2 or with RFC 7914's scrypt. */
function pbes2Lock(parameters: der.Value | undefined, file: Container): Lock {
  const [[kdf, settings], [cipherId, ivValue]] = [0, 1]
    .map((i) => der.membersOf(der.membersOf(parameters)[i]));
  const cipher = CIPHERS.find(({ oid }) => oid === der.oidOf(cipherId)) ??
    unsupported(der.oidOf(cipherId), file);
  const [saltValue, cost, ...rest] = der.membersOf(settings);
  const [salt, iv] = [der.octetsOf(saltValue), der.octetsOf(ivValue)];
  if (!salt || iv?.length !== cipher.ivSize) damaged(file);
  if (der.oidOf(kdf) === SCRYPT) {
    const N = countOf(cost, file);
    const r = countOf(rest[0], file, MAX_SCRYPT_MEMORY / 128 / N);
    const p = countOf(rest[1], file, Math.min(1024, MAX_ROUNDS / N / r));
    if (N < 2 || !isPowerOfTwo(N) || N >= 2 ** (16 * r)) damaged(file);
    const options = { N, r, p, maxmem: 2 * MAX_SCRYPT_MEMORY };
    return {
      cipher,
      weak: N * r < 2 ** 17,
      work: N * r * p / MAX_ROUNDS,
      derive: ({ narrow }) => ({ iv, key: scryptSync(narrow, salt, cipher.keySize, options) }),
    };
  }
  const { rounds, derive } = readPbkdf2(kdf, settings, file);
  return {
    cipher,
    weak: rounds < ROUNDS / 6,
    work: rounds / MAX_ROUNDS,
    derive: (password) => ({ iv, key: derive(password, cipher.keySize) }),
  };
}

const PURPOSES = { key: 1, iv: 2, mac: 3 };

/**
 * RFC 7292, appendix B.2. It hashes a few bytes many times, at which the library is over twice as
 * fast as the runtime.
 */
export function pkcs12Kdf(
  hash: Pick<typeof sha1, "blockLen" | "outputLen"> & ((bytes: Uint8Array) => Uint8Array),
  saltValue: der.Value | undefined,
  cost: der.Value | undefined,
  file: Container,
): (password: Password, purpose: keyof typeof PURPOSES, size: number) => Uint8Array {
  const salt = der.octetsOf(saltValue) ?? damaged(file);
  const [rounds, block] = [countOf(cost, file, MAX_PKCS12_ROUNDS), hash.blockLen];
  const repeated = (bytes: Uint8Array): Uint8Array =>
    new Uint8Array(alignUp(bytes.length, block)).map((_, i) => bytes[i % bytes.length]);
  return ({ wide }, purpose, size) => {
    const input = joinBytes(repeated(salt), repeated(wide));
    const pieces = Array.from({ length: Math.ceil(size / hash.outputLen) }, () => {
      let piece = joinBytes(new Uint8Array(block).fill(PURPOSES[purpose]), input);
      for (let round = 0; round < rounds; round++) piece = hash(piece);
      const step = fromBigEndian(repeated(piece)) + 1n;
      for (let at = 0; at < input.length; at += block) {
        input.set(bigEndian(fromBigEndian(input.subarray(at, at + block)) + step, block), at);
      }
      return piece;
    });
    return joinBytes(...pieces).subarray(0, size);
  };
}

function pkcs12Lock(cipher: Cipher, parameters: der.Value | undefined, file: Container): Lock {
  const [salt, cost] = der.membersOf(parameters);
  const kdf = pkcs12Kdf(sha1, salt, cost, file);
  const derive = (password: Password) => ({
    key: kdf(password, "key", cipher.keySize),
    iv: kdf(password, "iv", cipher.ivSize),
  });
  return { cipher, weak: true, work: der.numberOf(cost)! / MAX_PKCS12_ROUNDS, derive };
}

/** The lock that an AlgorithmIdentifier describes. */
export function readLock(
  algorithm: der.Value | undefined,
  file: Container,
  ciphers = PKCS12_CIPHERS,
): Lock {
  const [id, parameters] = der.membersOf(algorithm);
  const scheme = der.oidOf(id) ?? damaged(file);
  if (scheme === PBES2) return pbes2Lock(parameters, file);
  return pkcs12Lock(ciphers[scheme] ?? unsupported(scheme, file), parameters, file);
}

/** OpenSSL's traditional form: one round of MD5, salted with the start of the IV. */
export function traditionalLock(dekInfo: string, file: Container): Lock {
  const [name, digits] = dekInfo.split(/,\s*/);
  const cipher = CIPHERS.find((row) => row.name === name.toLowerCase()) ?? unsupported(name, file);
  const iv = fromHex(digits);
  if (iv?.length !== cipher.ivSize) damaged(file);
  const derive = ({ narrow }: Password) => {
    const input = joinBytes(narrow, iv.subarray(0, 8));
    const first = digestBytes("md5", input);
    const key = joinBytes(first, digestBytes("md5", first, input));
    return { iv, key: key.subarray(0, cipher.keySize) };
  };
  return { cipher, weak: true, work: 0, derive };
}

/** Refuses data that is not whole blocks. What it returns gives undefined for wrong padding. */
export function opener(
  lock: Lock,
  data: Uint8Array | undefined,
  file: Container,
): (password: Password) => Uint8Array | undefined {
  if (!data?.length || data.length % lock.cipher.ivSize) damaged(file);
  return (password) => {
    const { key, iv } = lock.derive(password);
    const padded = lock.cipher.decrypt(key, iv, data);
    const count = padded.at(-1)!;
    const valid = count > 0 && count <= iv.length &&
      padded.subarray(-count).every((b) => b === count);
    return valid ? padded.subarray(0, -count) : undefined;
  };
}
