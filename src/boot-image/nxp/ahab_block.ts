/**
 * A container's signature block: the roots, the signature, and perhaps a certificate by which the
 * selected root lets a subordinate key (SGK) sign. The signature covers all that comes before it.
 */
import { fail } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { joinBytes, littleEndian, viewOf } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { type KeyKind, SIGNATURE_SIZES } from "../../crypto/public_key.ts";
import { type AhabKey, type KeyRecord, readKey, ROOTS, taggedPart, writeKey } from "./ahab_keys.ts";
import { tagged } from "./container.ts";

/** Each part of the block starts at a multiple of this. */
export const ALIGNMENT = 8;
/** By the container's version. */
export const BLOCK_VERSIONS: Readonly<Record<number, number>> = { 0: 0, 2: 1 };

const SIGNATURE = { version: 0, tag: 0xd8, least: 8 } as const;
const CERTIFICATE_TAG = 0xaf;
/** Where the key starts. A certificate has its container's version. */
const CERTIFICATE_HEADERS: Readonly<Record<number, number>> = { 0: 8, 2: 40 };
const UUID_FIELD = 24;
const SIGNS_CONTAINERS = 1;

/** The lower half of a container's flags. Roots count from 0. */
export interface Selection {
  readonly selected: number;
  /** A bit for each root. */
  readonly revoked: number;
}

export function selectionIn(flags: number): Selection {
  return { selected: flags >> 4 & 3, revoked: flags >> 8 & 15 };
}

export function selectionFlags({ selected, revoked }: Selection): number {
  return selected << 4 | revoked << 8;
}

/** For people, who count from 1. */
export function revokedRoots({ revoked }: Selection): number[] {
  return Array.from({ length: ROOTS }, (_, i) => i + 1).filter((root) => revoked >> root - 1 & 1);
}

export function signatureSize(kind: KeyKind): number {
  return SIGNATURE.least + SIGNATURE_SIZES[kind];
}

export function writeSignature(value: Source): Source {
  const { version, tag, least } = SIGNATURE;
  return Source.join([tagged(version, least + value.size, tag), new Uint8Array(4), value]);
}

/** The value of the signature at the start of `bytes`. */
export function readSignature(bytes: Uint8Array, what: string): Uint8Array {
  const signature = taggedPart(bytes, SIGNATURE, what);
  if (viewOf(signature).getUint32(4) !== 0) fail(`the reserved field of ${what} is not zero`);
  return signature.subarray(SIGNATURE.least);
}

interface Certificate {
  /** What the root signs. */
  readonly body: Uint8Array;
  readonly key: KeyRecord;
  readonly signsContainers: boolean;
  /** For people: what else it allows, and where. */
  readonly terms: readonly string[];
}

/** What a root of the kind `issuer` signs to let `key` sign containers, and do nothing else. */
export function writeCertificateBody(key: AhabKey, issuer: KeyKind, version: number): Source {
  const [stored, header] = [writeKey(key, version), CERTIFICATE_HEADERS[version]];
  const size = alignUp(header + stored.length, version ? 1 : ALIGNMENT);
  const start = joinBytes(
    tagged(version, size + signatureSize(issuer), CERTIFICATE_TAG),
    littleEndian(size, 2),
    Uint8Array.of(~SIGNS_CONTAINERS, SIGNS_CONTAINERS),
  );
  return Source.join([Source.of(start).padTo(header), stored]).padTo(size);
}

/** Its permissions are stored twice, the first time inverted. */
export function isCertificate(bytes: Uint8Array): boolean {
  return bytes[0] in CERTIFICATE_HEADERS && bytes[3] === CERTIFICATE_TAG &&
    (bytes[6] ^ bytes[7]) === 0xff;
}

/** `bytes` need not go on to its signature. */
export function readCertificate(bytes: Uint8Array): Certificate {
  if (!isCertificate(bytes)) fail("the certificate has a wrong tag, version or permissions");
  const [version, permissions, size] = [bytes[0], bytes[7], viewOf(bytes).getUint16(4, true)];
  if (size > bytes.length) fail("the certificate has a wrong size");
  const [body, header] = [bytes.subarray(0, size), CERTIFICATE_HEADERS[version]];
  const [others, uuid] = [permissions & ~SIGNS_CONTAINERS, body.subarray(UUID_FIELD, header)];
  return {
    body,
    key: readKey(body.subarray(header), version, "the certificate's key"),
    signsContainers: !!(permissions & SIGNS_CONTAINERS),
    terms: [
      ...others ? [`it has the permissions ${hex(others)}, for debugging or fuses`] : [],
      ...uuid.some(Boolean) ? [`it holds only on the chip ${uuid.toHex()}`] : [],
    ],
  };
}
