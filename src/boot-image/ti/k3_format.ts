/** A K3 certificate and the images after it, as a boot format. */
import * as asn1 from "../../deps/asn1.ts";
import { fail } from "../../base/errors.ts";
import { bothBases, MIB } from "../../base/numbers.ts";
import { isSettled, withoutPending } from "../../bytes/deferred.ts";
import { sameBytes, toHex, viewOf } from "../../bytes/encoding.ts";
import { isBlank } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import { digest, digestBytes, sha256Hex } from "../../crypto/digest.ts";
import type { Value } from "../../keys/encoding/der.ts";
import {
  bytesOf,
  contentsOf,
  decodeInPlace,
  inside,
  isSettledOutside,
  isTagged,
  rangeIn,
} from "../../keys/encoding/der_in_image.ts";
import {
  type CertificateBody,
  hashIn,
  readCertificateBody,
  rsaSignatureHolds,
  WITH_RSA_OIDS,
} from "../../keys/encoding/x509.ts";
import {
  type BootFormat,
  type BootImage,
  type InnerPart,
  LATER,
  type SignedFields,
} from "../format.ts";
import type { RomSignature } from "../rom_signature.ts";
import { type Claim, claimsOf } from "./k3_claims.ts";
import { romSignatureOf } from "./k3_signature.ts";

const TITLE = "K3 certificate";
/** A sequence whose length takes two bytes, as that of every certificate and its body does. */
const LONG_SEQUENCE = Uint8Array.of(0x30, 0x82);
const MAX_MESSAGE = MIB;

/** The sequence that `source` starts with, with zeros for what is still deferred in it. */
function sequenceAt(source: Source): Uint8Array | undefined {
  const known = withoutPending(source);
  if (known.size < 4 || !known.startsWith(LONG_SEQUENCE)) return undefined;
  const size = 4 + viewOf(known.read(0, 4)).getUint16(2);
  return size <= known.size ? known.read(0, size) : undefined;
}

function keyFact({ key, keyInfo }: CertificateBody): string {
  return key?.exponent === 1n ? "degenerate: anyone can sign" : sha256Hex(bytesOf(keyInfo));
}

function partsOf(images: readonly Claim[], source: Source, start: number): InnerPart[] {
  let end = start;
  return images.map(({ name, size }) => {
    const offset = (end += size) - size;
    return { name, offset, source: source.slice(offset, end) };
  });
}

/** A chip checks it with the key that it carries. Undefined for an algorithm that is not known here. */
function ownSignatureCheck(
  certificate: Value,
  { key }: CertificateBody,
): (() => boolean) | undefined {
  const [signed, algorithm, signature, more] = inside(certificate);
  const hash = hashIn(WITH_RSA_OIDS, inside(algorithm)[0]);
  if (!hash || !key) return undefined;
  const [unusedBits, value] = [contentsOf(signature!)[0], contentsOf(signature!).subarray(1)];
  const isStated = inside(signed).some((member) =>
    sameBytes(bytesOf(member!), bytesOf(algorithm!))
  );
  return () =>
    isStated && !more && unusedBits === 0 && signature instanceof asn1.BitString &&
    rsaSignatureHolds(key, hash, digestBytes(hash, bytesOf(signed!)), value);
}

function read(source: Source, at: string): BootImage | undefined {
  const bytes = sequenceAt(source);
  const certificate = decodeInPlace(bytes);
  const [signed, , signature] = inside(certificate);
  const body = readCertificateBody(signed);
  const claims = body && claimsOf(body, at);
  if (!bytes || !certificate || !signature || !body || !claims) return undefined;
  const headerSize = bytes.length;
  const covered = claims.images.reduce((sum, { size }) => sum + size, 0);
  const rest = source.slice(headerSize);
  // TI ships its firmware's certificate and image as two files.
  const alone = covered > rest.size && isBlank(withoutPending(rest));
  if (covered > rest.size && !alone) {
    const sizes = `${bothBases(covered)} bytes, but ${bothBases(rest.size)} follow it`;
    fail(`the ${TITLE} covers ${sizes}`, { at });
  }
  const parts = alone ? [] : partsOf(claims.images, source, headerSize);
  // One that is alone and has another issuer is no boot image, and its own key did not sign it.
  const isForeign = alone && !sameBytes(bytesOf(body.issuer), bytesOf(body.subject));
  const holds = isForeign ? undefined : ownSignatureCheck(certificate, body);
  // A certificate that is alone has only its digests to tell it from another.
  const digests = alone ? [] : claims.images.map(({ digest }) => digest);
  const vouchedFor = holds ? [body.serial, body.validity, signature] : [];
  const derived = [...vouchedFor.map(contentsOf), ...digests];
  const hashes = alone ? "no image after it" : "hashes that hold";
  const signer = !holds
    ? "that was not checked"
    : body.key!.exponent === 1n
    ? "that anyone can make"
    : "by its own key";
  const findFault = (): string | undefined => {
    if (holds && isSettled(source.slice(0, headerSize)) && !holds()) {
      return `the ${TITLE}'s signature does not hold for its own key`;
    }
    const wrong = parts.find((part, i) =>
      !sameBytes(digest(claims.images[i].hash, part.source), claims.images[i].digest)
    );
    return wrong && `${wrong.name} does not match its hash in the ${TITLE}`;
  };
  const size = headerSize + (alone ? 0 : covered);
  const vouches = holds && parts.length > 0 && body.key!.exponent !== 1n;
  return {
    size,
    headerSize,
    parts,
    facts: { key: keyFact(body), ...claims.facts },
    timestamp: body.period[0],
    derived: derived.map((view) => rangeIn(bytes, view)),
    certain: true,
    seal: `${hashes}, and a signature ${signer}`,
    sealsHeader: !!holds,
    checksumFault: findFault,
    romSignatures(around): RomSignature[] {
      if (!vouches) return [];
      const value = contentsOf(signature).subarray(1);
      return [romSignatureOf({ body, claims, size, signature: value, fault: findFault() }, around)];
    },
  };
}

function describeMessage(message: Source): SignedFields | undefined {
  const known = withoutPending(message);
  // A chip may take a length in any form, so none of them makes this a mere payload.
  if (known.size > MAX_MESSAGE || !known.startsWith(LONG_SEQUENCE.subarray(0, 1))) return undefined;
  const bytes = known.read();
  const signed = decodeInPlace(bytes);
  if (!isTagged(inside(signed)[0], 0) || bytesOf(signed!).length !== message.size) return undefined;
  const body = readCertificateBody(signed) ?? fail("it is a damaged certificate");
  const { images, facts } = claimsOf(body, "") ?? fail("it is a certificate, and not for K3");
  const places = images.map(({ digest }) => rangeIn(bytes, digest));
  if (!isSettledOutside(message, [rangeIn(bytes, contentsOf(body.serial)), ...places])) {
    fail("a part is hidden");
  }
  const vouched = images.map(({ name, size, hash, digest }, i) => {
    const known = isSettled(message.slice(places[i].start, places[i].end));
    return `image "${name}" of ${size} bytes, ${hash} ${known ? toHex(digest) : LATER}`;
  });
  const stated = Object.entries({ ...facts, key: keyFact(body) }).map((fact) => fact.join(" "));
  return { title: TITLE, purposes: ["ti-certificate"], lines: [...vouched, ...stated] };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  wrapsFitImages: true,
  read,
  describeMessage,
};
