/** Writes the self-signed X.509 certificate that stands before each image of a K3 SoC. */
import * as asn1 from "../../deps/asn1.ts";
import { KIB } from "../../base/numbers.ts";
import { Source } from "../../bytes/source.ts";
import { digestBytes, digestField } from "../../crypto/digest.ts";
import { encodePkcs1 } from "../../crypto/rsa.ts";
import {
  integer,
  nothing,
  octets,
  oid,
  sequence,
  tagged,
  type Value,
} from "../../keys/encoding/der.ts";
import { encoded, encodeWithDeferred, type Later, set } from "../../keys/encoding/der_in_image.ts";
import { degenerateKeyIn } from "../../keys/encoding/degenerate_key.ts";
import {
  COMMON_NAME,
  encodeRsaNumbers,
  keyInfo,
  type RsaNumbers,
  signatureSize,
  time,
  WITH_RSA_OIDS,
} from "../../keys/encoding/x509.ts";
import { checkFits } from "../header_fields.ts";
import { type Extensions, TI_ARC } from "./k3_extensions.ts";

export const CERTIFICATE_HASH = "sha512";

const BASIC_CONSTRAINTS = "2.5.29.19";
const SUBJECT_KEY_IDENTIFIER = "2.5.29.14";
/** Its readers take its length from two bytes. */
const MAX_SIZE = 64 * KIB;
const SERIAL_SIZE = 20;
/** OpenSSL's default. No stage of the boot has a clock to compare it with. */
const LIFETIME = 30 * 24 * 60 * 60;

/** The key of a certificate, and the way to its signatures. */
export interface CertificateSigner {
  readonly key: RsaNumbers;
  /** With `CERTIFICATE_HASH` and PKCS#1 v1.5's padding. */
  sign(message: Source): Source;
}

interface CertificateOrder {
  /** By default the certificate has the name that TI's tools give all of theirs. */
  readonly commonName?: string;
  readonly extensions: Extensions;
  readonly timestamp: number;
  readonly at?: string;
}

function nameOf(commonName: string | undefined): Value {
  const text = (value: string): Value => new asn1.Utf8String({ value });
  const parts: [string, Value][] = commonName === undefined
    ? [
      ["2.5.4.6", new asn1.PrintableString({ value: "US" })],
      ["2.5.4.8", text("TX")],
      ["2.5.4.7", text("Dallas")],
      ["2.5.4.10", text("Texas Instruments Incorporated")],
      ["2.5.4.11", text("Processors")],
      [COMMON_NAME, text("TI Support")],
      ["1.2.840.113549.1.9.1", new asn1.IA5String({ value: "support@ti.com" })],
    ]
    : [[COMMON_NAME, text(commonName)]];
  return sequence(...parts.map(([type, value]) => set(sequence(oid(type), value))));
}

/** Its signature is deferred, and so is each digest of something that is. */
export function writeCertificate(order: CertificateOrder, signer: CertificateSigner): Source {
  const { timestamp } = order;
  const algorithm = sequence(oid(WITH_RSA_OIDS[CERTIFICATE_HASH]), nothing());
  const name = nameOf(order.commonName);
  const identifier = digestBytes("sha1", encodeRsaNumbers(signer.key));
  const makers: (readonly [string, (later: Later) => Value])[] = [
    [BASIC_CONSTRAINTS, () => sequence(new asn1.Boolean({ value: true }))],
    ...order.extensions.map(([number, make]) => [TI_ARC + number, make] as const),
    [SUBJECT_KEY_IDENTIFIER, () => octets(identifier)],
  ];
  const extensions = makers.map(([id, make]) => [id, encodeWithDeferred(make)] as const);
  const bodyWith = (serial: Source): Source =>
    encodeWithDeferred((later) =>
      sequence(
        tagged(0, integer(2)),
        new asn1.Integer({ valueHex: later(serial) }),
        algorithm,
        name,
        sequence(time(timestamp), time(timestamp + LIFETIME)),
        name,
        keyInfo(signer.key),
        tagged(
          3,
          sequence(...extensions.map(([id, der]) => sequence(oid(id), octets(later(der))))),
        ),
      )
    );
  // The first byte keeps the number positive and its size fixed, whatever the digest is.
  const digest = digestField("sha256", bodyWith(Source.fill(SERIAL_SIZE, 1)));
  const body = bodyWith(Source.join([Uint8Array.of(1), digest.slice(0, SERIAL_SIZE - 1)]));
  const signature = signer.sign(body);
  const certificate = encodeWithDeferred((later) =>
    sequence(encoded(later(body)), algorithm, new asn1.BitString({ valueHex: later(signature) }))
  );
  checkFits("the K3 certificate", certificate.size, "may take", MAX_SIZE, order.at);
  return certificate;
}

/**
 * For a file that holds TI's degenerate key, whose exponent is 1. A general-purpose chip wants a
 * certificate and checks none, and with this key a signature is only the padded digest.
 */
export function degenerateSigner(file: Source): CertificateSigner | undefined {
  const key = degenerateKeyIn(file);
  if (!key) return undefined;
  const size = signatureSize(key);
  const padding = encodePkcs1(CERTIFICATE_HASH, new Uint8Array(64), size).subarray(0, -64);
  return { key, sign: (message) => Source.join([padding, digestField(CERTIFICATE_HASH, message)]) };
}
