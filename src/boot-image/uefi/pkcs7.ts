/** The detached signature of a capsule: RFC 5652's SignedData, with one RSA signer. */
import { fail, optional, placed, type Warn } from "../../base/errors.ts";
import { KIB, MIB } from "../../base/numbers.ts";
import { isoDate } from "../../base/timestamp.ts";
import { isSettled, withoutPending } from "../../bytes/deferred.ts";
import { joinBytes, sameBytes, toHex } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import { decodeText } from "../../bytes/text.ts";
import { digest, digestField, preimageOf, sha256Hex } from "../../crypto/digest.ts";
import type { RsaPublicKey } from "../../crypto/public_key.ts";
import {
  MAX_CMS_SIZE,
  readAttributes,
  readSignedData,
  signerOf,
  writeAttributes,
  writeSignedData,
} from "../../keys/encoding/cms.ts";
import { nothing, oid, sequence } from "../../keys/encoding/der.ts";
import {
  bytesOf,
  contentsOf,
  decodeInPlace,
  encoded,
  inside,
} from "../../keys/encoding/der_in_image.ts";
import { decodePem } from "../../keys/encoding/pem.ts";
import {
  commonNameIn,
  HASH_OIDS,
  hashIn,
  RSA_ENCRYPTION,
  rsaSignatureHolds,
} from "../../keys/encoding/x509.ts";
import { isTokenUri } from "../../keys/key.ts";
import { type Keyring, rsaKeyOf } from "../../keys/keyring.ts";
import { LATER, type MessageContext, type SignedFields } from "../format.ts";
import { readSignedContent } from "./capsule.ts";
import { type Certificate, certificateIn, chainOf } from "./certificates.ts";

const HASH = "sha256";

/** A request carries a payload of up to this size, to show it to the signer. */
const MAX_EXHIBIT = 64 * MIB;

interface Pkcs7Order {
  readonly keyName: string;
  /** A file in PEM or DER, with its name for errors. */
  readonly certificate: readonly [Source, string];
  readonly timestamp: number;
  readonly label: string;
  readonly at?: string;
}

export interface Pkcs7 {
  /** For people: its certificate's name and digest. */
  readonly signer: string;
  readonly time?: number;
  readonly value: Uint8Array;
  /** Whether it holds for the certificate that it carries. Absent where that cannot be told. */
  holds?(message: Source): boolean;
  /** The signer's certificate, and those above it. Absent where U-Boot would refuse them. */
  readonly chain?: readonly Certificate[];
  /** Why U-Boot would refuse it, though it may hold. */
  readonly objection?: string;
}

/** `open` gives the file of that name. */
export function openCertificate(
  name: string,
  open: (name: string) => Source,
  at?: string,
): Pkcs7Order["certificate"] {
  if (!isTokenUri(name)) return [open(name), name];
  fail("a certificate is not read from a token", {
    at,
    hint: "Export it once, as with pkcs11-tool --read-object --type cert, and name that file.",
  });
}

function certificateOf(order: Pkcs7Order, key: RsaPublicKey): Certificate {
  const { certificate: [file, name], keyName, at } = order;
  if (file.size > MIB) fail(`${name} is too large for a certificate`, { at });
  const text = optional(() => decodeText(file, name)) ?? "";
  const block = decodePem(text, name).find(({ label }) => label === "CERTIFICATE");
  const certificate = certificateIn(decodeInPlace(block?.der ?? file.read())) ??
    fail(`${name} holds no X.509 certificate, in PEM or DER`, { at });
  if (certificate.key?.modulus === key.modulus && certificate.key.exponent === key.exponent) {
    return certificate;
  }
  fail(`${name} is not a certificate of the key "${keyName}"`, {
    at,
    hint: "A board that trusts the one would refuse all that the other signs.",
  });
}

/** Its signature is deferred. */
export function writePkcs7(message: Source, order: Pkcs7Order, keys: Keyring, warn: Warn): Source {
  const { keyName, timestamp, label, at } = order;
  const key = rsaKeyOf(keys, keyName, at);
  const certificate = certificateOf(order, key);
  const [from, to] = certificate.period;
  if (timestamp > to) warn(placed(at, `${order.certificate[1]} expired at ${isoDate(to)}`));
  // U-Boot refuses a time outside the certificate's period, and needs none.
  const isDated = from <= timestamp && timestamp <= to;
  const attributes = writeAttributes(digestField(HASH, message), isDated ? timestamp : undefined);
  const scheme = { hash: HASH, kind: key.kind, padding: "pkcs-1.5" } as const;
  const exhibits = message.size <= MAX_EXHIBIT ? { content: message } : undefined;
  const task = { keyName, scheme, purpose: "capsule", label, at } as const;
  const signature = keys.signature({ ...task, message: attributes, exhibits });
  return writeSignedData({
    signer: signerOf(certificate),
    digestAlgorithm: sequence(oid(HASH_OIDS[HASH])),
    attributes,
    signatureAlgorithm: sequence(oid(RSA_ENCRYPTION), nothing()),
    signature,
    certificates: [encoded(certificate.der)],
  });
}

export function readPkcs7(source: Source, at: string): Pkcs7 {
  if (source.size > MAX_CMS_SIZE) {
    fail(`the capsule's signature is over ${MAX_CMS_SIZE / KIB} KiB`, { at });
  }
  const { signer: id, digestAlgorithm, attributes, signature, certificates } =
    readSignedData(withoutPending(source).read()) ??
      fail("the capsule's signature is not PKCS#7", { at });
  const carried = certificates.flatMap((one) => certificateIn(one) ?? []);
  const certificate = carried
    .find((one) => sameBytes(joinBytes(bytesOf(one.issuer), bytesOf(one.serial)), contentsOf(id)));
  const { digest: stated, time: seconds } = attributes && readAttributes(attributes) || {};
  const known = { time: seconds, value: signature.read() };
  if (!certificate) {
    return { ...known, signer: "(no certificate)", objection: "lacks its signer's certificate" };
  }
  const { key, subject, der, period: [from, to] } = certificate;
  const signer = `${commonNameIn(subject) ?? ""}, certificate ${sha256Hex(der)}`;
  const hash = hashIn(HASH_OIDS, inside(digestAlgorithm)[0]);
  const chain = chainOf(certificate, carried);
  const objection = !key || hash !== HASH
    ? "is not RSA with SHA-256, and U-Boot checks no other"
    : chain
    ? undefined
    : "has a certificate that its issuer did not sign";
  if (!key || !hash) return { ...known, signer, objection };
  const holds = (message: Source): boolean => {
    const own = digest(hash, message);
    if (!attributes) return rsaSignatureHolds(key, hash, own, known.value);
    return !!stated && sameBytes(stated.read(), own) &&
      (seconds === undefined || (from <= seconds && seconds <= to)) &&
      rsaSignatureHolds(key, hash, digest(hash, attributes), known.value);
  };
  return { ...known, signer, holds, chain, objection };
}

function contentLines(content: Source): string[] | undefined {
  const { payload, version = "none", count } = readSignedContent(content) ?? {};
  return payload && [
    `payload of ${payload.size} bytes, sha256 ${isSettled(payload) ? sha256Hex(payload) : LATER}`,
    `firmware version ${version}, monotonic count ${count}`,
  ];
}

/** What a signature over `message` would vouch for, where that is a set of signed attributes. */
export function describeAttributes(
  message: Source,
  { exhibits }: MessageContext,
): SignedFields | undefined {
  const { digest: stated, time: seconds, plain } = readAttributes(message) ?? {};
  if (!stated) return undefined;
  if (!plain) fail("it is the attributes of a PKCS#7 signature, and not those of a capsule's");
  const digits = isSettled(stated) ? toHex(stated.read()) : LATER;
  const content = preimageOf(HASH, stated, Object.values(exhibits));
  const lines = content && contentLines(content);
  return {
    title: "UEFI capsule, or other data under a PKCS#7 signature",
    purposes: ["capsule"],
    lines: [
      ...lines ?? [`digest of the payload and its monotonic count ${digits}`],
      ...seconds === undefined ? [] : [`time ${isoDate(seconds)}`],
    ],
  };
}
