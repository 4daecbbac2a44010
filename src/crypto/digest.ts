import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import { Deferred, isSettled } from "../bytes/deferred.ts";
import { bigEndian, toHex, utf8 } from "../bytes/encoding.ts";
import { Memo } from "../bytes/memo.ts";
import { Source } from "../bytes/source.ts";

/** U-Boot's hash names, with the size of each digest. */
export const DIGEST_SIZES = {
  "crc16-ccitt": 2,
  crc32: 4,
  md5: 16,
  sha1: 20,
  sha256: 32,
  sha384: 48,
  sha512: 64,
} as const;

export type DigestName = keyof typeof DIGEST_SIZES;

export function isDigestName(name: string): name is DigestName {
  return Object.hasOwn(DIGEST_SIZES, name);
}

interface Hasher {
  update(chunk: Uint8Array): unknown;
  digest(): Uint8Array;
}

let crc16Table: Uint16Array | undefined;

/** The XMODEM variant: polynomial 0x1021, starting from zero. */
function crc16(bytes: Uint8Array, crc: number): number {
  const table = crc16Table ??= Uint16Array.from({ length: 256 }, (_, byte) => {
    let value = byte << 8;
    for (let bit = 0; bit < 8; bit++) value = value & 0x8000 ? value << 1 ^ 0x1021 : value << 1;
    return value;
  });
  for (let i = 0; i < bytes.length; i++) crc = (crc << 8 & 0xffff) ^ table[crc >> 8 ^ bytes[i]];
  return crc;
}

export function createHasher(name: DigestName): Hasher {
  if (name !== "crc32" && name !== "crc16-ccitt") {
    const hash = createHash(name);
    return { update: (chunk) => hash.update(chunk), digest: () => new Uint8Array(hash.digest()) };
  }
  const step = name === "crc32" ? crc32 : crc16;
  let crc = 0;
  return {
    update: (chunk) => crc = step(chunk, crc),
    digest: () => bigEndian(crc, DIGEST_SIZES[name]),
  };
}

export function digestBytes(name: DigestName, ...parts: readonly Uint8Array[]): Uint8Array {
  const hasher = createHasher(name);
  for (const part of parts) hasher.update(part);
  return hasher.digest();
}

const known = new Memo<Uint8Array>();

/** Records a digest that was computed while the source was read for another purpose. */
export function rememberDigest(name: DigestName, source: Source, value: Uint8Array): void {
  const [memo, key] = known.placeOf(source, name);
  memo.set(key, value);
}

export function knownDigest(name: DigestName, source: Source): Uint8Array | undefined {
  const [memo, key] = known.placeOf(source, name);
  return memo.get(key);
}

/** Each range of a file is hashed once, however many images hold it. */
export function digest(name: DigestName, source: Source): Uint8Array {
  return known.once(source, name, () => {
    const hasher = createHasher(name);
    for (const chunk of source.chunks()) hasher.update(chunk);
    return hasher.digest();
  });
}

export function sha256Hex(data: Source | Uint8Array | string): string {
  if (data instanceof Source) return toHex(digest("sha256", data));
  return toHex(digestBytes("sha256", typeof data === "string" ? utf8(data) : data));
}

/** A digest over bytes that hold a signature still to be made. */
export class DeferredDigest extends Deferred {
  constructor(readonly name: DigestName, input: Source) {
    super(DIGEST_SIZES[name], input);
  }

  protected compute(): Uint8Array {
    return digest(this.name, this.input);
  }
}

/** A digest to put in an image. It waits where `source` does. */
export function digestField(name: DigestName, source: Source): Source {
  if (isSettled(source)) return Source.of(digest(name, source));
  return Source.over(new DeferredDigest(name, source), DIGEST_SIZES[name]);
}

/** The bytes of which `field` is the digest: those that it waits for, or one of `candidates`. */
export function preimageOf(
  name: DigestName,
  field: Source,
  candidates: readonly Source[],
): Source | undefined {
  if (field.size !== DIGEST_SIZES[name]) return undefined;
  if (isSettled(field)) {
    return candidates.find((one) => isSettled(one) && field.startsWith(digest(name, one)));
  }
  const [{ store, length }] = field.spans;
  const whole = store instanceof DeferredDigest && store.name === name && length === field.size;
  return whole ? store.input : undefined;
}
