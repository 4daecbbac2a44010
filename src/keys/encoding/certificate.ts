/** Certificates that are a pure function of keys and names: no clock, and no random number. */
import * as asn1 from "../../deps/asn1.ts";
import type { KeyObject } from "node:crypto";
import { fromBigEndian } from "../../bytes/encoding.ts";
import { digestBytes } from "../../crypto/digest.ts";
import { isRsa, publicKeyOf, spkiOf } from "../../crypto/public_key.ts";
import { algoOf, defaultHash, parseScheme } from "../../crypto/scheme.ts";
import { signDigest } from "../../crypto/signature.ts";
import {
  decode,
  encode,
  integer,
  nothing,
  octets,
  oid,
  sequence,
  tagged,
  type Value,
} from "./der.ts";
import { set } from "./der_in_image.ts";
import {
  BASIC_CONSTRAINTS,
  COMMON_NAME,
  type Sha2,
  time,
  WITH_ECDSA_OIDS,
  WITH_RSA_OIDS,
} from "./x509.ts";

const SUBJECT_KEY_IDENTIFIER = "2.5.29.14";
const KEY_USAGE = "2.5.29.15";
const AUTHORITY_KEY_IDENTIFIER = "2.5.29.35";

/** RFC 5280's date for a certificate that does not expire. */
const NEVER = "9999-12-31T23:59:59Z";

interface Holder {
  readonly name: string;
  readonly privateKey: KeyObject;
}

/** For a reader that takes less than all of X.509, as a boot ROM may. */
export interface CertificateForm {
  /** By default the one that goes with the issuer's key. */
  readonly hash?: Sha2;
  /** The bytes in the serial number; by default 16. */
  readonly serialSize?: number;
  /** The last moment of its validity, in ISO 8601; by default it does not expire. */
  readonly until?: string;
}

interface CertificateOptions extends CertificateForm {
  /** By default the key signs its own certificate. */
  readonly issuer?: Holder;
  /** Whether the key may issue certificates. */
  readonly authority?: boolean;
}

function nameOf({ name }: Holder): Value {
  return sequence(set(sequence(oid(COMMON_NAME), new asn1.Utf8String({ value: name }))));
}

function identifierOf({ privateKey }: Holder): Uint8Array {
  return digestBytes("sha256", spkiOf(publicKeyOf(privateKey))).subarray(0, 20);
}

function extensionsOf(subject: Holder, { issuer, authority }: CertificateOptions): Value {
  const yes = new asn1.Boolean({ value: true });
  const extension = (id: string, value: Value, ...critical: Value[]): Value =>
    sequence(oid(id), ...critical, octets(encode(value)));
  const all = [
    authority
      ? extension(BASIC_CONSTRAINTS, sequence(yes), yes)
      : extension(BASIC_CONSTRAINTS, sequence()),
    extension(SUBJECT_KEY_IDENTIFIER, octets(identifierOf(subject))),
  ];
  if (authority) {
    const keyCertSign = new asn1.BitString({ valueHex: Uint8Array.of(0x04), unusedBits: 2 });
    all.push(extension(KEY_USAGE, keyCertSign));
  }
  if (issuer) {
    const idBlock = { tagClass: 3, tagNumber: 0 };
    const identifier = new asn1.Primitive({ idBlock, valueHex: identifierOf(issuer) });
    all.push(extension(AUTHORITY_KEY_IDENTIFIER, sequence(identifier)));
  }
  return sequence(...all);
}

/** In DER. Without options it is self-signed: the wrapper in which mkimage expects a public key. */
export async function makeCertificate(
  name: string,
  privateKey: KeyObject,
  options: CertificateOptions = {},
): Promise<Uint8Array> {
  const subject = { name, privateKey };
  const { issuer = subject, serialSize = 16, until = NEVER } = options;
  const issuerKey = publicKeyOf(issuer.privateKey);
  const { kind } = issuerKey;
  const hash = options.hash ?? defaultHash(kind);
  const algorithm = isRsa(issuerKey)
    ? sequence(oid(WITH_RSA_OIDS[hash]), nothing())
    : sequence(oid(WITH_ECDSA_OIDS[hash]));
  const body = sequence(
    tagged(0, integer(2)),
    integer(fromBigEndian(identifierOf(subject).subarray(0, serialSize)) | 1n),
    algorithm,
    nameOf(issuer),
    sequence(time(0), time(Date.parse(until) / 1000)),
    nameOf(subject),
    decode(spkiOf(publicKeyOf(privateKey)))!,
    tagged(3, extensionsOf(subject, options)),
  );
  const scheme = parseScheme(algoOf({ hash, kind }), undefined);
  const digest = digestBytes(hash, encode(body));
  const signature = await signDigest(issuer.privateKey, issuerKey, scheme, digest);
  const valueHex = isRsa(issuerKey)
    ? signature
    : (await import("../../crypto/ecdsa.ts")).derEcdsaSignature(issuerKey.kind, signature);
  return encode(sequence(body, algorithm, new asn1.BitString({ valueHex })));
}
