/** How AHAB stores public keys: a record for each, and the table of four super root keys (SRKs). */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { namesOf } from "../../base/suggest.ts";
import {
  bigEndian,
  fromBigEndian,
  joinBytes,
  littleEndian,
  sameBytes,
  viewOf,
} from "../../bytes/encoding.ts";
import { digestBytes } from "../../crypto/digest.ts";
import { bitLength } from "../../crypto/modular.ts";
import {
  CURVES,
  fingerprint,
  isCurve,
  isRsa,
  type PublicKey,
  rsaPublicKey,
} from "../../crypto/public_key.ts";
import { describeScheme, type Scheme } from "../../crypto/scheme.ts";
import { HASHES, tagged } from "./container.ts";

export const ROOTS = 4;

const TAG = { table: 0xd7, record: 0xe1, array: 0x5a, data: 0x5d } as const;
/** By the container's version. In version 2 a record holds only a hash, and the key follows. */
const TABLE_VERSIONS: Readonly<Record<number, number>> = { 0: 0x42, 2: 0x43 };
const RECORD_HEADER = 12;
/** That of the array of tables, and of a key's data. */
const SHORT_HEADER = 8;
const HASH_ROOM = 64;
const AUTHORITY = 0x80;

const ALGORITHMS = { "pkcs-1.5": 0x21, "pss": 0x22, "ecdsa": 0x27 } as const;
const KINDS = { ecdsa256: 1, ecdsa384: 2, ecdsa521: 3, rsa2048: 5, rsa3072: 6, rsa4096: 7 };
const OTHER_ALGORITHMS: Readonly<Record<number, string>> = {
  0x28: "SM2",
  0xd1: "Dilithium",
  0xd2: "ML-DSA",
};
/** Their codes follow those of `HASHES`. */
const OTHER_HASHES = ["SM3", "SHA3-256", "SHA3-384", "SHA3-512", "", "SHAKE128", "SHAKE256"];

/** A key as it is to be stored. */
export interface AhabKey {
  readonly publicKey: PublicKey;
  readonly scheme: Scheme;
  /** It vouches for other keys. */
  readonly authority: boolean;
}

export interface KeyRecord {
  readonly bytes: Uint8Array;
  /** For an algorithm that fitseal lacks, its name. */
  readonly scheme: Scheme | string;
  /** Absent for such an algorithm, and where only the key's hash is stored. */
  readonly publicKey?: PublicKey;
}

interface KeyTable {
  /** What the fuses hold the hash of. */
  readonly bytes: Uint8Array;
  readonly records: readonly KeyRecord[];
}

/** The structure at the start of `bytes` whose second and third byte give its size. */
export function sized(bytes: Uint8Array, least: number, what: string): Uint8Array {
  const size = bytes.length < 4 ? 0 : viewOf(bytes).getUint16(1, true);
  if (size < least || size > bytes.length) fail(`${what} has a wrong size`);
  return bytes.subarray(0, size);
}

/** As `sized`, for one that starts with a version and has its tag in the fourth byte. */
export function taggedPart(
  bytes: Uint8Array,
  { version, tag, least }: { version: number; tag: number; least: number },
  what: string,
): Uint8Array {
  if (bytes[0] !== version || bytes[3] !== tag) fail(`${what} has a wrong tag or version`);
  return sized(bytes, least, what);
}

function numbersOf(key: PublicKey): Uint8Array[] {
  if (!isRsa(key)) return [key.x, key.y].map((one) => bigEndian(one, CURVES[key.kind].size));
  return [key.modulus, key.exponent].map((one) => bigEndian(one, Math.ceil(bitLength(one) / 8)));
}

function writeData(key: PublicKey, index: number): Uint8Array {
  const numbers = joinBytes(...numbersOf(key));
  const header = tagged(0, SHORT_HEADER + numbers.length, TAG.data);
  return joinBytes(header, littleEndian(index, 4), numbers);
}

function hashField({ hash }: Scheme, data: Uint8Array): Uint8Array {
  const field = new Uint8Array(HASH_ROOM);
  field.set(digestBytes(hash, data));
  return field;
}

function writeRecord(key: AhabKey, version: number, index: number): Uint8Array {
  const { publicKey, scheme, authority } = key;
  const numbers = numbersOf(publicKey);
  const body = version ? hashField(scheme, writeData(publicKey, index)) : joinBytes(...numbers);
  return joinBytes(
    tagged(TAG.record, RECORD_HEADER + body.length, ALGORITHMS[scheme.padding ?? "ecdsa"]),
    Uint8Array.of(HASHES.indexOf(scheme.hash), KINDS[scheme.kind], 0, authority ? AUTHORITY : 0),
    ...numbers.map(({ length }) => littleEndian(length, 2)),
    body,
  );
}

/** One key, as a certificate holds it. */
export function writeKey(key: AhabKey, version: number): Uint8Array {
  return joinBytes(writeRecord(key, version, 0), ...version ? [writeData(key.publicKey, 0)] : []);
}

/** The roots as a signature block holds them. `selected` counts from 0. */
export function writeRoots(
  keys: readonly AhabKey[],
  version: number,
  selected: number,
): Uint8Array {
  const records = joinBytes(...keys.map((key, i) => writeRecord(key, version, i)));
  const table = joinBytes(tagged(TAG.table, 4 + records.length, TABLE_VERSIONS[version]), records);
  if (version === 0) return table;
  const body = joinBytes(table, writeData(keys[selected].publicKey, selected));
  return joinBytes(tagged(0, SHORT_HEADER + body.length, TAG.array), littleEndian(1, 4), body);
}

function schemeIn(record: Uint8Array, what: string): Scheme | string {
  const [algorithm, hashCode, kindCode] = record.subarray(3);
  const other = OTHER_ALGORITHMS[algorithm] ?? OTHER_HASHES[hashCode - HASHES.length];
  if (other) return other;
  const name = namesOf(ALGORITHMS).find((name) => ALGORITHMS[name] === algorithm);
  const kind = namesOf(KINDS).find((kind) => KINDS[kind] === kindCode);
  const hash = HASHES[hashCode];
  if (!name || !kind || !hash || isCurve(kind) !== (name === "ecdsa")) {
    const codes = [algorithm, hashCode, kindCode].map((code) => hex(code)).join(", ");
    fail(`${what} has no known algorithm, hash and size (${codes})`);
  }
  if (name === "ecdsa") return { hash, kind };
  return { hash, kind, padding: name, ...name === "pss" ? { salt: "digest" } : {} };
}

function keyIn(record: Uint8Array, { kind }: Scheme, numbers: Uint8Array, what: string): PublicKey {
  const sizes = [8, 10].map((offset) => viewOf(record).getUint16(offset, true));
  const fits = isCurve(kind) ? sizes.every((size) => size === CURVES[kind].size) : sizes[1] > 0;
  if (!fits || sizes[0] === 0 || sizes[0] + sizes[1] !== numbers.length) {
    fail(`the numbers of ${what} have wrong sizes`);
  }
  const [a, b] = [numbers.subarray(0, sizes[0]), numbers.subarray(sizes[0])].map(fromBigEndian);
  const key = isCurve(kind) ? { kind, x: a, y: b } : rsaPublicKey(a, b);
  if (key.kind !== kind) fail(`${what} is ${key.kind}, and its record says ${kind}`);
  // It fails for a point that is not on the curve.
  fingerprint(key);
  return key;
}

function readRecord(rest: Uint8Array, version: number, what: string): KeyRecord {
  if (rest[0] !== TAG.record) fail(`${what} has a wrong tag`);
  const bytes = sized(rest, RECORD_HEADER, what);
  const [scheme, body] = [schemeIn(bytes, what), bytes.subarray(RECORD_HEADER)];
  if (version && body.length !== HASH_ROOM) fail(`${what} has a wrong size`);
  if (version || typeof scheme === "string") return { bytes, scheme };
  return { bytes, scheme, publicKey: keyIn(bytes, scheme, body, what) };
}

function dataIn(rest: Uint8Array, what: string): Uint8Array {
  return taggedPart(
    rest,
    { version: 0, tag: TAG.data, least: SHORT_HEADER },
    `the data of ${what}`,
  );
}

/** A record of version 2 with the key that it has the hash of. */
function withData(record: KeyRecord, data: Uint8Array, what: string): KeyRecord {
  const { bytes, scheme } = record;
  if (typeof scheme === "string") return record;
  if (!sameBytes(hashField(scheme, data), bytes.subarray(RECORD_HEADER))) {
    fail(`${what} does not match the hash in its record`);
  }
  return { bytes, scheme, publicKey: keyIn(bytes, scheme, data.subarray(SHORT_HEADER), what) };
}

/** The key at the start of `bytes`, as a certificate holds it. */
export function readKey(bytes: Uint8Array, version: number, what: string): KeyRecord {
  const record = readRecord(bytes, version, what);
  if (version === 0) return record;
  return withData(record, dataIn(bytes.subarray(record.bytes.length), what), what);
}

function readTable(rest: Uint8Array, version: number): KeyTable {
  const what = "the SRK table";
  const bytes = taggedPart(
    rest,
    { version: TAG.table, tag: TABLE_VERSIONS[version], least: 4 },
    what,
  );
  const records: KeyRecord[] = [];
  let at = 4;
  while (records.length < ROOTS) {
    records.push(readRecord(bytes.subarray(at), version, `root ${records.length + 1}`));
    at += records.at(-1)!.bytes.length;
  }
  if (at !== bytes.length) fail(`${what} has a wrong size`);
  const kinds = records.map(({ bytes }) => bytes.subarray(3, 6));
  if (!kinds.every((kind) => sameBytes(kind, kinds[0]))) {
    fail(`the keys of ${what} differ in their algorithm, hash or size`);
  }
  return { bytes, records };
}

/** Version 2 may have a second table, of post-quantum keys. */
export function readRoots(bytes: Uint8Array, version: number, selected: number): KeyTable[] {
  if (version === 0) return [readTable(bytes, version)];
  const what = "the array of SRK tables";
  const array = taggedPart(bytes, { version: 0, tag: TAG.array, least: SHORT_HEADER }, what);
  if (array[4] !== 1 && array[4] !== 2) fail(`${what} has ${array[4]} tables`);
  let at = SHORT_HEADER;
  return Array.from({ length: array[4] }, () => {
    const { bytes, records } = readTable(array.subarray(at), version);
    const root = `root ${selected + 1}`;
    const data = dataIn(array.subarray(at + bytes.length), root);
    if (data[4] !== selected) fail(`it selects ${root}, and holds the key of root ${data[4] + 1}`);
    at += bytes.length + data.length;
    return { bytes, records: records.with(selected, withData(records[selected], data, root)) };
  });
}

/** The key's fingerprint, or else the hash that its record holds. */
export function identityOf({ publicKey, bytes }: KeyRecord): string {
  return publicKey ? fingerprint(publicKey) : bytes.subarray(RECORD_HEADER).toHex();
}

export function describeKey(record: KeyRecord): string {
  const { scheme } = record;
  return typeof scheme === "string" ? scheme : `${describeScheme(scheme)}, ${identityOf(record)}`;
}

/** What `identityOf` gives where a table of version 2 holds `key`, in any of its places. */
export function hashedIdentities(key: PublicKey, scheme: Scheme): string[] {
  return Array.from({ length: ROOTS }, (_, i) => hashField(scheme, writeData(key, i)).toHex());
}
