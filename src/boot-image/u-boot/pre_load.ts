/**
 * U-Boot's pre-load header, which signs a whole image so that nothing parses it unchecked:
 * 64 bytes of fields, their signature, the image's signature, and zeros up to the image.
 */
import { fail } from "../../base/errors.ts";
import { bothBases, hex } from "../../base/numbers.ts";
import { sameBytes, utf8, wordAt, words } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digest, digestField } from "../../crypto/digest.ts";
import { type PublicKey, SIGNATURE_SIZES } from "../../crypto/public_key.ts";
import { PADDINGS, parseScheme, type Scheme, SIGNATURE_HASHES } from "../../crypto/scheme.ts";
import { verifyDigest } from "../../crypto/signature.ts";
import type { Keyring } from "../../keys/keyring.ts";

const PRE_LOAD_MAGIC: Uint8Array = utf8("UBSH");
/** The part that the first signature covers. */
export const PRE_LOAD_FIELDS_SIZE = 64;
export const DIGEST_OFFSET = 32;

export interface PreLoad {
  readonly version: number;
  readonly imageSize: number;
  /** Where the image's signature starts. */
  readonly signatureOffset: number;
  /** The whole header. The image follows it at once. */
  readonly header: Source;
}

export function isPreLoad(source: Source): boolean {
  return source.startsWith(PRE_LOAD_MAGIC);
}

/** Reads the header at the start of `source`, which need not hold the image too. */
export function readPreLoad(source: Source, at?: string): PreLoad {
  const refuse = (reason: string): never => fail(`damaged pre-load header: ${reason}`, { at });
  if (!isPreLoad(source)) fail("there is no pre-load header: the magic UBSH is missing", { at });
  if (source.size < PRE_LOAD_FIELDS_SIZE) refuse(`it is cut off after ${source.size} bytes`);
  const fields = source.read(0, DIGEST_OFFSET);
  const [version, size, imageSize, signatureOffset] = [4, 8, 12, 16].map((i) => wordAt(fields, i));
  if (size > source.size) refuse(`it claims ${bothBases(size)} bytes of ${bothBases(source.size)}`);
  if (signatureOffset <= PRE_LOAD_FIELDS_SIZE || signatureOffset >= size) {
    refuse(`its signature at ${hex(signatureOffset)} lies outside its ${hex(size)} bytes`);
  }
  return { version, imageSize, signatureOffset, header: source.slice(0, size) };
}

/** The scheme for `algo-name` and `padding-name`. U-Boot reads only RSA keys for this header. */
export function preLoadScheme(algo: string, padding: string | undefined, at?: string): Scheme {
  const scheme = parseScheme(algo, padding, at);
  if (!scheme.padding) fail(`a pre-load header needs an RSA key, not ${scheme.kind}`, { at });
  return scheme;
}

interface PreLoadOrder {
  readonly keyName: string;
  readonly scheme: Scheme;
  readonly version: number;
  readonly headerSize: number;
  /** Where the header goes, for people. */
  readonly label: string;
  readonly at?: string;
}

/** The header for `image`. Both signatures, and the digest that chains them, are deferred. */
export function writePreLoad(image: Source, order: PreLoadOrder, keys: Keyring): Source {
  const { keyName, scheme, version, headerSize, label, at } = order;
  const signatureOffset = PRE_LOAD_FIELDS_SIZE + SIGNATURE_SIZES[scheme.kind];
  const needed = signatureOffset + SIGNATURE_SIZES[scheme.kind];
  if (headerSize < needed) {
    const sizes = `${bothBases(needed)} bytes, but header-size is ${bothBases(headerSize)}`;
    fail(`${label}: a header for ${scheme.kind} needs ${sizes}`, { at });
  }
  if (image.size + headerSize >= 2 ** 32) {
    fail(`${label}: a pre-load header cannot cover ${bothBases(image.size)} bytes`, { at });
  }
  const sign = (message: Source, what: string): Source =>
    keys.signature({
      keyName,
      scheme,
      message,
      purpose: "pre-load",
      label: `${label} ${what}`,
      at,
    });
  const imageSignature = sign(image, "image");
  const fields = Source.join([
    PRE_LOAD_MAGIC,
    words(version, headerSize, image.size, signatureOffset, 0, 0, 0),
    digestField("sha256", imageSignature),
  ]);
  return Source.join([fields, sign(fields, "header"), imageSignature]).padTo(headerSize);
}

function holds(key: PublicKey, scheme: Scheme, message: Source, value: Source): Promise<boolean> {
  return verifyDigest(key, scheme, digest(scheme.hash, message), value.read());
}

/** How `key` signed the header's fields, which do not say it; undefined where it did not. */
export async function findPreLoadScheme(
  { header }: PreLoad,
  key: PublicKey,
  among: readonly Scheme[] = SIGNATURE_HASHES.flatMap((hash) =>
    PADDINGS.map((padding) => ({ hash, kind: key.kind, padding }))
  ),
): Promise<Scheme | undefined> {
  const end = PRE_LOAD_FIELDS_SIZE + SIGNATURE_SIZES[key.kind];
  if (end > header.size) return undefined;
  const [fields, value] = [
    header.slice(0, PRE_LOAD_FIELDS_SIZE),
    header.slice(PRE_LOAD_FIELDS_SIZE, end),
  ];
  for (const scheme of among) if (await holds(key, scheme, fields, value)) return scheme;
}

/**
 * Makes U-Boot's three checks, and says why one fails; undefined where all hold. `following` is
 * what comes after the header. Without `scheme`, any hash and padding pass.
 */
export async function verifyPreLoad(
  preLoad: PreLoad,
  following: Source,
  key: PublicKey,
  scheme?: Scheme,
): Promise<string | undefined> {
  const { header, imageSize, signatureOffset } = preLoad;
  const used = await findPreLoadScheme(preLoad, key, scheme && [scheme]);
  if (!used) return "the header's own signature does not hold for this key and algorithm";
  const end = signatureOffset + SIGNATURE_SIZES[key.kind];
  if (end > header.size) return "the image's signature ends outside the header";
  const signature = header.slice(signatureOffset, end);
  if (!sameBytes(digest("sha256", signature), header.read(DIGEST_OFFSET, PRE_LOAD_FIELDS_SIZE))) {
    return "the image's signature is not the one that the header names";
  }
  if (imageSize > following.size) {
    return `it covers ${bothBases(imageSize)} bytes, but only ${bothBases(following.size)} follow`;
  }
  const good = await holds(key, used, following.slice(0, imageSize), signature);
  return good ? undefined : "the image has changed since it was signed";
}
