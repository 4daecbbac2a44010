/** Detached signatures with one signer: RFC 5652's SignedData, which is also PKCS#7's. */
import { fail } from "../../base/errors.ts";
import { KIB } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { Source } from "../../bytes/source.ts";
import { integer, octets, oid, oidOf, sequence, tagged, type Value } from "./der.ts";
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
} from "./der_in_image.ts";
import { type CertificateBody, secondsOf, time } from "./x509.ts";

const DATA = "1.2.840.113549.1.7.1";
const SIGNED_DATA = "1.2.840.113549.1.7.2";
const CONTENT_TYPE = "1.2.840.113549.1.9.3";
const MESSAGE_DIGEST = "1.2.840.113549.1.9.4";
const SIGNING_TIME = "1.2.840.113549.1.9.5";

/** Section 5.4: attributes are signed as a set, and stored under another tag. */
const ATTRIBUTES_TAG = { signed: Uint8Array.of(0x31), stored: Uint8Array.of(0xa0) } as const;
export const MAX_CMS_SIZE = 64 * KIB;

interface SignedData {
  /** The issuer and serial number of the signer's certificate. */
  readonly signer: Value;
  readonly digestAlgorithm: Value;
  /** As they are signed. Without them, the signature is over the data itself. */
  readonly attributes?: Source;
  readonly signatureAlgorithm: Value;
  readonly signature: Source;
  readonly certificates: readonly Value[];
}

interface Attributes {
  /** Of the data. */
  readonly digest?: Source;
  readonly time?: number;
  /** They say that the content is data, and have nothing but that, the digest and the time. */
  readonly plain: boolean;
}

export function signerOf({ issuer, serial }: CertificateBody): Value {
  return sequence(encoded(bytesOf(issuer)), encoded(bytesOf(serial)));
}

/** What the key signs. */
export function writeAttributes(digest: Source, seconds: number | undefined): Source {
  const attribute = (id: string, value: Value): Value => sequence(oid(id), set(value));
  return encodeWithDeferred((later) =>
    set(
      attribute(CONTENT_TYPE, oid(DATA)),
      ...seconds === undefined ? [] : [attribute(SIGNING_TIME, time(seconds))],
      attribute(MESSAGE_DIGEST, octets(later(digest))),
    )
  );
}

export function writeSignedData(data: SignedData): Source {
  const { digestAlgorithm, attributes, certificates } = data;
  return encodeWithDeferred((later) => {
    const signer = sequence(
      integer(1),
      data.signer,
      digestAlgorithm,
      ...attributes ? [encoded(later(attributes.patch(0, ATTRIBUTES_TAG.stored)))] : [],
      data.signatureAlgorithm,
      octets(later(data.signature)),
    );
    const carried = certificates.length > 0 ? [tagged(0, ...certificates)] : [];
    const members = [set(digestAlgorithm), sequence(oid(DATA)), ...carried, set(signer)];
    return sequence(oid(SIGNED_DATA), tagged(0, sequence(integer(1), ...members)));
  });
}

/** Its first signer. It is lenient: to be strict, write the result again and compare. */
export function readSignedData(bytes: Uint8Array): SignedData | undefined {
  const whole = inside(decodeInPlace(bytes));
  // EDK II leaves out the outer sequence, which only says that this is SignedData.
  const members = oidOf(whole[0]) === SIGNED_DATA ? inside(inside(whole[1])[0]) : whole;
  const [, signer, digestAlgorithm, ...rest] = inside(inside(members.at(-1))[0]);
  const stored = isTagged(rest[0], 0) ? rest.shift() : undefined;
  const [signatureAlgorithm, signature] = rest;
  if (!signer || !digestAlgorithm || !signatureAlgorithm || !signature) return undefined;
  return {
    signer,
    digestAlgorithm,
    attributes: stored && Source.of(bytesOf(stored)).patch(0, ATTRIBUTES_TAG.signed),
    signatureAlgorithm,
    signature: Source.of(contentsOf(signature)),
    certificates: inside(members.find((member) => isTagged(member, 0))).flatMap((one) => one ?? []),
  };
}

/** Undefined unless `message` is a set of attributes. Only its digest may still be deferred. */
export function readAttributes(message: Source): Attributes | undefined {
  const known = withoutPending(message);
  if (message.size > MAX_CMS_SIZE || !known.startsWith(ATTRIBUTES_TAG.signed)) return undefined;
  const bytes = known.read();
  const whole = decodeInPlace(bytes);
  if (!whole || bytesOf(whole).length !== message.size) return undefined;
  const listed = inside(whole).map(inside);
  const values = new Map(listed.map(([id, values]) => [oidOf(id), inside(values)[0]]));
  const [stated, time] = [values.get(MESSAGE_DIGEST), secondsOf(values.get(SIGNING_TIME))];
  const place = stated && rangeIn(bytes, contentsOf(stated));
  if (place && !isSettledOutside(message, [place])) fail("a part is hidden");
  const count = time === undefined ? 2 : 3;
  const plain = oidOf(values.get(CONTENT_TYPE)) === DATA && listed.length === count;
  return { digest: place && message.slice(place.start, place.end), time, plain };
}
