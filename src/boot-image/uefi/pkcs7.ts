/** The detached signature of a capsule: RFC 5652's SignedData, with one RSA signer. */
import { fail, optional, placed, type Warn } from "../../base/errors.ts";
import { KIB, MIB } from "../../base/numbers.ts";
import { isoDate } from "../../base/timestamp.ts";
import { isSettled, withoutPending } from "../../bytes/deferred.ts";
import { joinBytes, sameBytes, toHex } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import { decodeText } from "../../bytes/text.ts";
import { digest, digestBytes, digestField, preimageOf, sha256Hex } from "../../crypto/digest.ts";
import type { RsaPublicKey } from "../../crypto/public_key.ts";
import {
  integer,
  nothing,
  octets,
  oid,
  oidOf,
  sequence,
  tagged,
  type Value,
} from "../../keys/encoding/der.ts";
import {
  bytesOf,
  contentsOf,
  decodeInPlace,
  encoded,
  encodeWithDeferred,
  inside,
  isSettledOutside,
  isTagged,
  rangeIn,
  set,
} from "../../keys/encoding/der_in_image.ts";
import { decodePem } from "../../keys/encoding/pem.ts";
import {
  type CertificateBody,
  commonNameIn,
  HASH_OIDS,
  hashIn,
  readCertificateBody,
  RSA_ENCRYPTION,
  rsaSignatureHolds,
  secondsOf,
  time,
} from "../../keys/encoding/x509.ts";
import { isTokenUri } from "../../keys/key.ts";
import { type Keyring, rsaKeyOf } from "../../keys/keyring.ts";
import { LATER, type MessageContext, type SignedFields } from "../format.ts";
import { readSignedContent } from "./capsule.ts";

const DATA = "1.2.840.113549.1.7.1";
const SIGNED_DATA = "1.2.840.113549.1.7.2";
const CONTENT_TYPE = "1.2.840.113549.1.9.3";
const MESSAGE_DIGEST = "1.2.840.113549.1.9.4";
const SIGNING_TIME = "1.2.840.113549.1.9.5";
const HASH = "sha256";

/** Section 5.4: attributes are signed as a set, and stored under another tag. */
const ATTRIBUTES_TAG = { signed: Uint8Array.of(0x31), stored: Uint8Array.of(0xa0) } as const;
const MAX_SIZE = 64 * KIB;
/** A request carries a payload of up to this size, to show it to the signer. */
const MAX_EXHIBIT = 64 * MIB;

interface SignerCertificate extends CertificateBody {
  readonly der: Uint8Array;
}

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
  /** Whether it holds for the certificate that it carries. Absent where that cannot be told. */
  holds?(message: Source): boolean;
}

function certificateIn(value: Value | undefined): SignerCertificate | undefined {
  const body = readCertificateBody(inside(value)[0]);
  return body && { ...body, der: bytesOf(value!) };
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

function certificateOf(order: Pkcs7Order, key: RsaPublicKey): SignerCertificate {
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
  const { der, issuer, serial, period: [from, to] } = certificateOf(order, key);
  if (timestamp > to) warn(placed(at, `${order.certificate[1]} expired at ${isoDate(to)}`));
  // U-Boot refuses a time outside the certificate's period, and needs none.
  const isDated = from <= timestamp && timestamp <= to;
  const hashed = digestField(HASH, message);
  const attribute = (id: string, value: Value): Value => sequence(oid(id), set(value));
  const attributes = encodeWithDeferred((later) =>
    set(
      attribute(CONTENT_TYPE, oid(DATA)),
      ...isDated ? [attribute(SIGNING_TIME, time(timestamp))] : [],
      attribute(MESSAGE_DIGEST, octets(later(hashed))),
    )
  );
  const scheme = { hash: HASH, kind: key.kind, padding: "pkcs-1.5" } as const;
  const exhibits = message.size <= MAX_EXHIBIT ? { content: message } : undefined;
  const task = { keyName, scheme, purpose: "capsule", label, at } as const;
  const signature = keys.signature({ ...task, message: attributes, exhibits });
  const algorithm = sequence(oid(HASH_OIDS[HASH]));
  return encodeWithDeferred((later) => {
    const signer = sequence(
      integer(1),
      sequence(encoded(bytesOf(issuer)), encoded(bytesOf(serial))),
      algorithm,
      encoded(later(attributes.patch(0, ATTRIBUTES_TAG.stored))),
      sequence(oid(RSA_ENCRYPTION), nothing()),
      octets(later(signature)),
    );
    const members = [set(algorithm), sequence(oid(DATA)), tagged(0, encoded(der)), set(signer)];
    return sequence(oid(SIGNED_DATA), tagged(0, sequence(integer(1), ...members)));
  });
}

function attributesIn(attributes: Value | undefined): [string | undefined, Value | undefined][] {
  return inside(attributes).map(inside).map(([id, values]) => [oidOf(id), inside(values)[0]]);
}

export function readPkcs7(source: Source, at: string): Pkcs7 {
  const refuse = (): never => fail("the capsule's signature is not PKCS#7", { at });
  if (source.size > MAX_SIZE) fail(`the capsule's signature is over ${MAX_SIZE / KIB} KiB`, { at });
  const whole = inside(decodeInPlace(withoutPending(source).read()));
  // EDK II leaves out the outer sequence, which only says that this is SignedData.
  const members = oidOf(whole[0]) === SIGNED_DATA ? inside(inside(whole[1])[0]) : whole;
  const [, id, algorithm, ...rest] = inside(inside(members.at(-1))[0]);
  const attributes = isTagged(rest[0], 0) ? rest.shift() : undefined;
  const signature = rest[1] ?? refuse();
  const named = id ? contentsOf(id) : refuse();
  const certificate = inside(members.find((member) => isTagged(member, 0))).map(certificateIn)
    .find((one) => one && sameBytes(joinBytes(bytesOf(one.issuer), bytesOf(one.serial)), named));
  const values = new Map(attributesIn(attributes));
  const seconds = secondsOf(values.get(SIGNING_TIME));
  if (!certificate) return { signer: "(no certificate)", time: seconds };
  const { key, subject, der, period: [from, to] } = certificate;
  const signer = `${commonNameIn(subject) ?? ""}, certificate ${sha256Hex(der)}`;
  const hash = hashIn(HASH_OIDS, inside(algorithm)[0]);
  if (!key || !hash) return { signer, time: seconds };
  const holds = (message: Source): boolean => {
    const [own, stated] = [digest(hash, message), values.get(MESSAGE_DIGEST)];
    if (!attributes) return rsaSignatureHolds(key, hash, own, contentsOf(signature));
    const signed = digestBytes(hash, ATTRIBUTES_TAG.signed, bytesOf(attributes).subarray(1));
    return !!stated && sameBytes(contentsOf(stated), own) &&
      (seconds === undefined || (from <= seconds && seconds <= to)) &&
      rsaSignatureHolds(key, hash, signed, contentsOf(signature));
  };
  return { signer, time: seconds, holds };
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
  const known = withoutPending(message);
  if (message.size > MAX_SIZE || !known.startsWith(ATTRIBUTES_TAG.signed)) return undefined;
  const bytes = known.read();
  const whole = decodeInPlace(bytes);
  const listed = attributesIn(whole);
  const values = new Map(listed);
  const stated = values.get(MESSAGE_DIGEST);
  if (!stated || bytesOf(whole!).length !== message.size) return undefined;
  const seconds = secondsOf(values.get(SIGNING_TIME));
  if (
    oidOf(values.get(CONTENT_TYPE)) !== DATA || listed.length !== (seconds === undefined ? 2 : 3)
  ) {
    fail("it is the attributes of a PKCS#7 signature, and not those of a capsule's");
  }
  const place = rangeIn(bytes, contentsOf(stated));
  if (!isSettledOutside(message, [place])) fail("a part is hidden");
  const digits = isSettled(message) ? toHex(contentsOf(stated)) : LATER;
  const content = preimageOf(HASH, message.slice(place.start, place.end), Object.values(exhibits));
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
