/** How U-Boot gets from the signer of a capsule to a certificate that it trusts. */
import { sameBytes } from "../../bytes/encoding.ts";
import { digestBytes, sha256Hex } from "../../crypto/digest.ts";
import { fingerprint, isRsa } from "../../crypto/public_key.ts";
import { oidOf, type Value } from "../../keys/encoding/der.ts";
import {
  bytesOf,
  contentsOf,
  decodeInPlace,
  inside,
  isTagged,
} from "../../keys/encoding/der_in_image.ts";
import {
  type CertificateBody,
  hashIn,
  readCertificateBody,
  type RsaNumbers,
  rsaSignatureHolds,
  WITH_RSA_OIDS,
} from "../../keys/encoding/x509.ts";
import type { UpdateTrust } from "../update.ts";

const SUBJECT_KEY_IDENTIFIER = "2.5.29.14";
const AUTHORITY_KEY_IDENTIFIER = "2.5.29.35";
const SHA1_WITH_RSA = "1.2.840.113549.1.1.5";
const MAX_CHAIN = 16;

export interface Certificate extends CertificateBody {
  readonly der: Uint8Array;
}

export function certificateIn(value: Value | undefined): Certificate | undefined {
  const body = readCertificateBody(inside(value)[0]);
  return body && { ...body, der: bytesOf(value!) };
}

export function keyFingerprintOf({ keyInfo }: Certificate): string {
  return sha256Hex(bytesOf(keyInfo));
}

function extensionOf({ extensions }: Certificate, id: string): Value | undefined {
  return decodeInPlace(extensions.find(([one]) => one === id)?.[1]);
}

/** Undefined for SHA-1, with which nothing is taken as issued. */
function isSignedBy({ der }: Certificate, key: RsaNumbers | undefined): boolean | undefined {
  const [body, algorithm, bits] = inside(decodeInPlace(der));
  const [id] = inside(algorithm);
  if (oidOf(id) === SHA1_WITH_RSA) return undefined;
  const hash = hashIn(WITH_RSA_OIDS, id);
  return !!key && !!hash && !!bits && contentsOf(bits)[0] === 0 &&
    rsaSignatureHolds(key, hash, digestBytes(hash, bytesOf(body!)), contentsOf(bits).subarray(1));
}

/** U-Boot finds an issuer by the authority key identifier, and never by its name alone. */
function issuerAmong(carried: readonly Certificate[], one: Certificate): Certificate | undefined {
  const members = inside(extensionOf(one, AUTHORITY_KEY_IDENTIFIER));
  const [keyId, serial] = [0, 2].map((tag) => members.find((member) => isTagged(member, tag)));
  const same = (a?: Value, b?: Value): boolean =>
    !!a && !!b && sameBytes(contentsOf(a), contentsOf(b));
  return carried.find((other) =>
    same(other.subject, one.issuer) &&
    (serial ? same(serial, other.serial) : same(keyId, extensionOf(other, SUBJECT_KEY_IDENTIFIER)))
  );
}

/** It names itself as its issuer, and no other key as the authority's. */
function isRoot(one: Certificate): boolean {
  return sameBytes(bytesOf(one.issuer), bytesOf(one.subject)) &&
    (!extensionOf(one, AUTHORITY_KEY_IDENTIFIER) || !!issuerAmong([one], one));
}

/** From `signer` up through the issuers that are carried. Undefined where one of them did not sign. */
export function chainOf(
  signer: Certificate,
  carried: readonly Certificate[],
): Certificate[] | undefined {
  const chain = [signer];
  for (let last = signer; chain.length <= MAX_CHAIN; last = chain.at(-1)!) {
    if (isRoot(last)) return isSignedBy(last, last.key) === false ? undefined : chain;
    const issuer = issuerAmong(carried, last);
    if (!issuer) return chain;
    if (!isSignedBy(last, issuer.key)) return undefined;
    chain.push(issuer);
  }
}

/** A board's list must have the last of the chain, or its issuer. A key may be any one's. */
export function isTrusted(chain: readonly Certificate[], trust: UpdateTrust): boolean {
  const { certificates = [], keys = [], fingerprints = [] } = trust;
  const last = chain.at(-1)!;
  const named = [...fingerprints, ...keys.map(fingerprint)];
  const issuers = [
    ...certificates.map((der) => certificateIn(decodeInPlace(der))?.key),
    ...keys.filter(isRsa),
  ];
  return certificates.some((der) => sameBytes(der, last.der)) ||
    chain.some((one) =>
      named.includes(keyFingerprintOf(one)) || named.includes(sha256Hex(one.der))
    ) ||
    (!isRoot(last) && issuers.some((key) => isSignedBy(last, key)));
}
