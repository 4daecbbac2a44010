/** A self-signed certificate: the wrapper in which mkimage expects a public key. */
import * as asn1 from "../../deps/asn1.ts";
import type { KeyObject } from "node:crypto";
import { fromBigEndian } from "../../bytes/encoding.ts";
import { digestBytes } from "../../crypto/digest.ts";
import { isRsa, publicKeyOf, spkiOf } from "../../crypto/public_key.ts";
import { defaultAlgo, parseScheme } from "../../crypto/scheme.ts";
import { signDigest } from "../../crypto/signature.ts";
import { decode, encode, integer, nothing, octets, oid, sequence, tagged } from "./der.ts";

const SHA256_WITH_RSA = "1.2.840.113549.1.1.11";
const WITH_ECDSA = {
  ecdsa256: "1.2.840.10045.4.3.2",
  ecdsa384: "1.2.840.10045.4.3.3",
  ecdsa521: "1.2.840.10045.4.3.4",
};
const COMMON_NAME = "2.5.4.3";
const SUBJECT_KEY_IDENTIFIER = "2.5.29.14";
const BASIC_CONSTRAINTS = "2.5.29.19";

/**
 * In DER, and a pure function of the key and its name. U-Boot never sees a certificate, so it does
 * not expire: the last date is RFC 5280's for that.
 */
export async function makeCertificate(name: string, privateKey: KeyObject): Promise<Uint8Array> {
  const publicKey = publicKeyOf(privateKey);
  const spki = spkiOf(publicKey);
  const identifier = digestBytes("sha256", spki).subarray(0, 20);
  const algorithm = isRsa(publicKey)
    ? sequence(oid(SHA256_WITH_RSA), nothing())
    : sequence(oid(WITH_ECDSA[publicKey.kind]));
  const commonName = sequence(oid(COMMON_NAME), new asn1.Utf8String({ value: name }));
  const subject = sequence(new asn1.Set({ value: [commonName] }));
  const validity = sequence(
    new asn1.UTCTime({ valueDate: new Date(0) }),
    new asn1.GeneralizedTime({ valueDate: new Date("9999-12-31T23:59:59Z") }),
  );
  const extensions = sequence(
    sequence(oid(BASIC_CONSTRAINTS), octets(encode(sequence()))),
    sequence(oid(SUBJECT_KEY_IDENTIFIER), octets(encode(octets(identifier)))),
  );
  const body = sequence(
    tagged(0, integer(2)),
    integer(fromBigEndian(identifier.subarray(0, 16)) | 1n),
    algorithm,
    subject,
    validity,
    subject,
    decode(spki)!,
    tagged(3, extensions),
  );
  const scheme = parseScheme(defaultAlgo(publicKey.kind), undefined);
  const digest = digestBytes(scheme.hash, encode(body));
  const signature = await signDigest(privateKey, publicKey, scheme, digest);
  const valueHex = isRsa(publicKey)
    ? signature
    : (await import("../../crypto/ecdsa.ts")).derEcdsaSignature(publicKey.kind, signature);
  return encode(sequence(body, algorithm, new asn1.BitString({ valueHex })));
}
