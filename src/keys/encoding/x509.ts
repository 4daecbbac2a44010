/** The parts of an X.509 certificate, RFC 5280, as boot images with RSA keys carry them. */
import * as asn1 from "../../deps/asn1.ts";
import { namesOf } from "../../base/suggest.ts";
import { bigEndian, fromBigEndian, fromUtf8, sameBytes } from "../../bytes/encoding.ts";
import { bitLength, powerMod } from "../../crypto/modular.ts";
import { encodePkcs1 } from "../../crypto/rsa.ts";
import { encode, integer, nothing, oid, oidOf, sequence, type Value } from "./der.ts";
import { contentsOf, decodeInPlace, inside, isTagged } from "./der_in_image.ts";

export const RSA_ENCRYPTION = "1.2.840.113549.1.1.1";

export const HASH_OIDS = {
  sha256: "2.16.840.1.101.3.4.2.1",
  sha384: "2.16.840.1.101.3.4.2.2",
  sha512: "2.16.840.1.101.3.4.2.3",
} as const;

export type Sha2 = keyof typeof HASH_OIDS;

/** Signatures with PKCS#1 v1.5's padding. */
export const WITH_RSA_OIDS: Readonly<Record<Sha2, string>> = {
  sha256: "1.2.840.113549.1.1.11",
  sha384: "1.2.840.113549.1.1.12",
  sha512: "1.2.840.113549.1.1.13",
};

export const WITH_ECDSA_OIDS: Readonly<Record<Sha2, string>> = {
  sha256: "1.2.840.10045.4.3.2",
  sha384: "1.2.840.10045.4.3.3",
  sha512: "1.2.840.10045.4.3.4",
};

export const COMMON_NAME = "2.5.4.3";
export const BASIC_CONSTRAINTS = "2.5.29.19";

/** Checking a signature by a larger key would take too long. */
const MAX_BITS = 16384;

/** An RSA key of any size and exponent, which a `PublicKey` is not. */
export interface RsaNumbers {
  readonly modulus: bigint;
  readonly exponent: bigint;
}

/** What a certificate's signature covers. */
export interface CertificateBody {
  readonly serial: Value;
  readonly issuer: Value;
  readonly validity: Value;
  /** The validity's two ends, in seconds. */
  readonly period: readonly [number, number];
  readonly subject: Value;
  readonly keyInfo: Value;
  /** Undefined for a key that is not RSA. */
  readonly key?: RsaNumbers;
  /** Each one's identifier and encoded value. */
  readonly extensions: readonly (readonly [string, Uint8Array])[];
}

/** The hash that `value` identifies, by one of the tables above. */
export function hashIn(
  oids: Readonly<Record<Sha2, string>>,
  value: Value | undefined,
): Sha2 | undefined {
  return namesOf(oids).find((name) => oids[name] === oidOf(value));
}

/** Section 4.1.2.5: two digits for the year until 2049. */
export function time(seconds: number): Value {
  const valueDate = new Date(seconds * 1000);
  return valueDate.getUTCFullYear() < 2050
    ? new asn1.UTCTime({ valueDate })
    : new asn1.GeneralizedTime({ valueDate });
}

export function secondsOf(value: Value | undefined): number | undefined {
  const seconds = value instanceof asn1.UTCTime ? value.toDate().getTime() / 1000 : NaN;
  return Number.isFinite(seconds) ? Math.floor(seconds) : undefined;
}

/** PKCS#1's RSAPublicKey. */
export function encodeRsaNumbers({ modulus, exponent }: RsaNumbers): Uint8Array {
  return encode(sequence(integer(modulus), integer(exponent)));
}

export function keyInfo(key: RsaNumbers): Value {
  const valueHex = encodeRsaNumbers(key);
  return sequence(sequence(oid(RSA_ENCRYPTION), nothing()), new asn1.BitString({ valueHex }));
}

export function rsaNumbersOf(modulus?: Value, exponent?: Value): RsaNumbers | undefined {
  if (!(modulus instanceof asn1.Integer && exponent instanceof asn1.Integer)) return undefined;
  const [n, e] = [modulus, exponent].map((value) => fromBigEndian(contentsOf(value)));
  return bitLength(n) <= MAX_BITS && e < 2n ** 64n ? { modulus: n, exponent: e } : undefined;
}

/** The RSA key in a SubjectPublicKeyInfo. */
export function rsaKeyIn(keyInfo: Value | undefined): RsaNumbers | undefined {
  const [algorithm, bits] = inside(keyInfo);
  if (oidOf(inside(algorithm)[0]) !== RSA_ENCRYPTION || !bits) return undefined;
  const [modulus, exponent] = inside(decodeInPlace(contentsOf(bits).subarray(1)));
  return rsaNumbersOf(modulus, exponent);
}

export function readCertificateBody(body: Value | undefined): CertificateBody | undefined {
  const members = inside(body);
  const [serial, , issuer, validity, subject, keyInfo, ...rest] = members.slice(
    isTagged(members[0], 0) ? 1 : 0,
  );
  const [from, to] = inside(validity).map(secondsOf);
  if (!serial || !issuer || !validity || !subject || !keyInfo) return undefined;
  if (from === undefined || to === undefined) return undefined;
  const listed = inside(inside(rest.find((member) => isTagged(member, 3)))[0]).map(inside);
  const extensions = listed.flatMap((members) => {
    const [id, value] = [oidOf(members[0]), members.at(-1)];
    return id && value instanceof asn1.OctetString ? [[id, contentsOf(value)] as const] : [];
  });
  if (extensions.length < listed.length) return undefined;
  const key = rsaKeyIn(keyInfo);
  return { serial, issuer, validity, period: [from, to], subject, keyInfo, key, extensions };
}

/** Whether its key may issue certificates. */
export function isAuthority({ extensions }: CertificateBody): boolean {
  const [flag] = inside(decodeInPlace(extensions.find(([id]) => id === BASIC_CONSTRAINTS)?.[1]));
  return flag instanceof asn1.Boolean && flag.getValue();
}

export function commonNameIn(name: Value): string | undefined {
  const [, text] = inside(name).flatMap(inside).map(inside)
    .find(([type]) => oidOf(type) === COMMON_NAME) ?? [];
  return text && fromUtf8(contentsOf(text));
}

/** The size of the key's signatures. */
export function signatureSize({ modulus }: RsaNumbers): number {
  return Math.ceil(bitLength(modulus) / 8);
}

/** Whether `signature` is the key's over `digest`, with PKCS#1 v1.5's padding. */
export function rsaSignatureHolds(
  key: RsaNumbers,
  hash: Sha2,
  digest: Uint8Array,
  signature: Uint8Array,
): boolean {
  const [size, value] = [signatureSize(key), fromBigEndian(signature)];
  if (size < 128 || signature.length !== size || value >= key.modulus) return false;
  const block = bigEndian(powerMod(value, key.exponent, key.modulus), size);
  return sameBytes(block, encodePkcs1(hash, digest, size));
}
