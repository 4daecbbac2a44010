/** The keys that HAB installs, and the certificates and CMS signatures that it checks with them. */
import { fail } from "../../base/errors.ts";
import { namesOf } from "../../base/suggest.ts";
import { fromBigEndian, sameBytes } from "../../bytes/encoding.ts";
import { sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { digest, digestBytes, sha256Hex } from "../../crypto/digest.ts";
import { derEcdsaSignature, rawEcdsaSignature, verifyEcdsa } from "../../crypto/ecdsa.ts";
import { bitLength } from "../../crypto/modular.ts";
import { CURVES, type EcPublicKey, fingerprint } from "../../crypto/public_key.ts";
import { readAttributes, readSignedData, writeSignedData } from "../../keys/encoding/cms.ts";
import { encode, nothing, oid, oidOf, sequence, type Value } from "../../keys/encoding/der.ts";
import {
  bytesOf,
  contentsOf,
  decodeInPlace,
  encoded,
  inside,
} from "../../keys/encoding/der_in_image.ts";
import {
  type CertificateBody,
  HASH_OIDS,
  hashIn,
  isAuthority,
  keyInfo,
  readCertificateBody,
  RSA_ENCRYPTION,
  type RsaNumbers,
  rsaSignatureHolds,
  type Sha2,
  WITH_ECDSA_OIDS,
  WITH_RSA_OIDS,
} from "../../keys/encoding/x509.ts";

const EC_KEY = "1.2.840.10045.2.1";
const CURVE_OIDS = {
  ecdsa256: "1.2.840.10045.3.1.7",
  ecdsa384: "1.3.132.0.34",
  ecdsa521: "1.3.132.0.35",
} as const;
const RSA_BITS = { least: 1024, most: 4096 };

export type HabPublicKey = RsaNumbers | EcPublicKey;

export interface HabKey {
  readonly key: HabPublicKey;
  /** A certificate authority signs certificates and nothing else. Another key signs no certificate. */
  readonly authority: boolean;
}

export interface HabCertificate extends HabKey {
  readonly der: Uint8Array;
  readonly body: CertificateBody;
  /** The hash with which `issuer` signed it; undefined where it did not. */
  issuedBy(issuer: HabPublicKey): Sha2 | undefined;
}

export function kindOf(key: HabPublicKey): string {
  return "modulus" in key ? `rsa${bitLength(key.modulus)}` : key.kind;
}

export function fingerprintOf(key: HabPublicKey): string {
  return "modulus" in key ? sha256Hex(encode(keyInfo(key))) : fingerprint(key);
}

/** `what` is such as "root 1". */
export function checkedKey(key: HabPublicKey, what: string): HabPublicKey {
  if (!("modulus" in key)) return key;
  const bits = bitLength(key.modulus);
  if (bits < RSA_BITS.least || bits > RSA_BITS.most) {
    fail(`${what} has ${bits} bits, and HAB takes ${RSA_BITS.least} to ${RSA_BITS.most}`);
  }
  if (key.exponent < 3n || key.exponent >> 32n) fail(`${what} has the exponent ${key.exponent}`);
  return key;
}

/** From its two coordinates, each of the curve's size. */
export function pointOf(kind: EcPublicKey["kind"], bytes: Uint8Array): EcPublicKey | undefined {
  const { size } = CURVES[kind];
  if (bytes.length !== 2 * size) return undefined;
  return {
    kind,
    x: fromBigEndian(bytes.subarray(0, size)),
    y: fromBigEndian(bytes.subarray(size)),
  };
}

function pointIn({ keyInfo }: CertificateBody): EcPublicKey | undefined {
  const [algorithm, bits] = inside(keyInfo);
  const [type, curve] = inside(algorithm).map(oidOf);
  const kind = namesOf(CURVE_OIDS).find((kind) => CURVE_OIDS[kind] === curve);
  const [UNCOMPRESSED, point] = [4, bits && contentsOf(bits)];
  if (type !== EC_KEY || !kind || point?.[1] !== UNCOMPRESSED) return undefined;
  return pointOf(kind, point.subarray(2));
}

/** The signature as a `Signer` gives it, where it is the key's. */
function holding(
  key: HabPublicKey,
  hash: Sha2,
  digest: Uint8Array,
  stored: Uint8Array,
): Uint8Array | undefined {
  if ("modulus" in key) return rsaSignatureHolds(key, hash, digest, stored) ? stored : undefined;
  const raw = rawEcdsaSignature(key.kind, stored);
  const holds = verifyEcdsa(key, digest, raw) &&
    sameBytes(derEcdsaSignature(key.kind, raw), stored);
  return holds ? raw : undefined;
}

export function readCertificate(der: Uint8Array, what: string): HabCertificate {
  const [signed, algorithm, bits] = inside(decodeInPlace(der));
  const body = readCertificateBody(signed);
  const stated = inside(signed).find((member) =>
    inside(member).length > 0 && oidOf(inside(member)[0])
  );
  // What its signature does not cover must be exactly as DER has it.
  const whole = body && stated && bits &&
    sequence(...[signed!, stated, bits].map(bytesOf).map(encoded));
  if (!whole || !sameBytes(encode(whole), der) || bytesOf(bits)[0] !== 3 || contentsOf(bits)[0]) {
    fail(`${what} is damaged`);
  }
  const key = body.key ?? pointIn(body) ??
    fail(`${what} is not of a plain RSA key, nor of one on P-256, P-384 or P-521`);
  return {
    der,
    body,
    key: checkedKey(key, `the key of ${what}`),
    authority: isAuthority(body),
    issuedBy(issuer): Sha2 | undefined {
      const hash = hashIn(
        "modulus" in issuer ? WITH_RSA_OIDS : WITH_ECDSA_OIDS,
        inside(algorithm)[0],
      );
      const value = contentsOf(bits).subarray(1);
      return hash && holding(issuer, hash, digestBytes(hash, bytesOf(signed!)), value) && hash;
    },
  };
}

/** The ways in which CMS names the key's signatures. The first is that of NXP's tools. */
export function algorithmsOf(key: HabPublicKey, hash: Sha2): Value[] {
  if (!("modulus" in key)) return [sequence(oid(WITH_ECDSA_OIDS[hash]))];
  return [RSA_ENCRYPTION, WITH_RSA_OIDS[hash]].map((id) => sequence(oid(id), nothing()));
}

interface CheckedSignature {
  /** How it names its signer's certificate, encoded. */
  readonly signer: Uint8Array;
  readonly value: Uint8Array;
  /** Whether `data` is what was signed. */
  covers(data: Source): boolean;
}

/** Fails unless `key` made it. `what` is such as "the signature of the CSF". */
export function checkSignature(der: Uint8Array, key: HabPublicKey, what: string): CheckedSignature {
  const damaged = (): never => fail(`${what} is damaged`);
  const cms = readSignedData(der) ?? damaged();
  const hash = hashIn(HASH_OIDS, inside(cms.digestAlgorithm)[0]) ?? damaged();
  const among = (read: Value, forms: Value[]): Value =>
    forms.find((form) => sameBytes(encode(form), bytesOf(read))) ?? damaged();
  const id = oid(HASH_OIDS[hash]);
  const again = writeSignedData({
    ...cms,
    signer: encoded(bytesOf(cms.signer)),
    digestAlgorithm: among(cms.digestAlgorithm, [sequence(id), sequence(id, nothing())]),
    signatureAlgorithm: among(cms.signatureAlgorithm, algorithmsOf(key, hash)),
    certificates: cms.certificates.map(bytesOf).map(encoded),
  });
  if (!sameContent(again, Source.of(der)) || !cms.attributes) return damaged();
  const value = holding(key, hash, digest(hash, cms.attributes), cms.signature.read()) ??
    fail(`${what} is not one of its key's`);
  const stated = readAttributes(cms.attributes)?.digest ?? damaged();
  return {
    signer: bytesOf(cms.signer),
    value,
    covers: (data) => sameBytes(stated.read(), digest(hash, data)),
  };
}
