/**
 * The containers that the ROMs of i.MX8, i.MX8ULP and i.MX9 load: a header, a record with a hash
 * for each image, and a signature block for Advanced High Assurance Boot (AHAB).
 */
import { fail } from "../../base/errors.ts";
import { alignUp, hex, largest } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { littleEndian, viewOf } from "../../bytes/encoding.ts";
import { sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import type { SignatureHash } from "../../crypto/scheme.ts";
import { littleAt, littleWords } from "../header_fields.ts";
import { TYPE } from "./imx8image_cores.ts";

export const CONTAINER_TAG = 0x87;
/** The second is that of NXP's V2X firmware. */
const TAGS = [CONTAINER_TAG, 0x82];
export const SIGNATURE_TAG = 0x90;
const HEADER_SIZE = 16;
const RECORD_SIZE = 128;
export const RECORD_FIELD = { offset: 0, size: 4, hash: 32 } as const;
const HASH_ROOM = 64;
export const SIGNATURE_HEADER_SIZE = 16;
const MAX_CONTAINERS = 8;
/** By their codes in a record's flags. */
export const HASHES: readonly SignatureHash[] = ["sha256", "sha384", "sha512"];

/** Whose keys sign a container. */
export const OWNER = { none: 0, nxp: 1, maker: 2 } as const;

/** By version: how far apart headers are, and where the first image starts. */
export const SPACING: Readonly<Record<number, { slot: number; firstImage: number }>> = {
  0: { slot: 0x400, firstImage: 0x2000 },
  2: { slot: 0x4000, firstImage: 0xc000 },
};

export interface ImageRecord {
  /** In the file, and not from its container as it is stored. */
  readonly offset: number;
  readonly size: number;
  readonly load: bigint;
  readonly entry: bigint;
  /** From the lowest: four bits of type, four of core, and then the kind of hash. */
  readonly flags: number;
  readonly meta: number;
  /** Up to `HASH_ROOM` bytes. */
  readonly hash: Source;
}

interface Container {
  /** In the file. */
  readonly offset: number;
  readonly version: number;
  /** The lowest two bits are its `OWNER`. */
  readonly flags: number;
  readonly softwareVersion: number;
  readonly fuseVersion: number;
  readonly records: readonly ImageRecord[];
}

export interface StoredContainer extends Container {
  /** With the signature block. */
  readonly size: number;
  /** `offset` is in the file. The block's own offsets count from there, and are 0 for nothing. */
  readonly signatureBlock?: {
    readonly offset: number;
    readonly size: number;
    readonly certificate: number;
    readonly keyTable: number;
    readonly signature: number;
    readonly blob: number;
  };
}

export function isSigned({ signatureBlock }: StoredContainer): boolean {
  return !!signatureBlock?.signature;
}

export function ownerOf({ flags }: Pick<Container, "flags">): number {
  return flags & 3;
}

/** Whether a container that the maker's keys sign could start with these bytes. */
export function isMakersHeader([version, , , tag, flags]: Uint8Array): boolean {
  return version in SPACING && TAGS.includes(tag) && ownerOf({ flags }) === OWNER.maker;
}

/** Where the header of another container would follow. */
export function nextHeader({ offset, size, version }: StoredContainer): number {
  return alignUp(offset + size, SPACING[version].slot);
}

/** Where the last of their headers and images ends. */
export function containersEnd(containers: readonly StoredContainer[]): number {
  const images = containers.flatMap(({ records }) => records).filter(({ size }) => size > 0);
  return largest([...containers, ...images].map(({ offset, size }) => offset + size));
}

export function describeRecord({ flags, load }: ImageRecord): string {
  const kind = flags & 0xf;
  const type = Object.entries(TYPE).find(([, code]) => code === kind)?.[0] ?? `type ${kind}`;
  return `${type} at ${hex(load)}`;
}

/** Where a container's record is in the file. */
export function recordOffset({ offset }: Pick<Container, "offset">, index: number): number {
  return offset + HEADER_SIZE + index * RECORD_SIZE;
}

/** Undefined for SM3, SHA-3 and the like. */
export function hashOf({ version }: Container, { flags }: ImageRecord): SignatureHash | undefined {
  return HASHES[flags >> 8 & (version === 0 ? 7 : 15)];
}

/** What is wrong with `data` as a record's image. It completes a sentence that names the image. */
export function hashFault(
  container: Container,
  record: ImageRecord,
  data: Source,
): string | undefined {
  const algorithm = hashOf(container, record);
  if (!algorithm) return "has a kind of hash that fitseal cannot check";
  const value = digestField(algorithm, data);
  return sameContent(record.hash.slice(0, value.size), value)
    ? undefined
    : "does not match its hash";
}

export function hashFlag(name: SignatureHash): number {
  return HASHES.indexOf(name) << 8;
}

export function tagged(version: number, size: number, tag: number): Uint8Array {
  return Uint8Array.of(version, ...littleEndian(size, 2), tag);
}

/** With a signature block that holds nothing. */
export function writeContainer(container: Container): Source {
  const { offset: base, version, flags, softwareVersion, fuseVersion, records } = container;
  const blockAt = recordOffset({ offset: 0 }, records.length);
  return Source.join([
    tagged(version, blockAt + SIGNATURE_HEADER_SIZE, CONTAINER_TAG),
    littleWords(flags, softwareVersion | fuseVersion << 16 | records.length << 24, blockAt),
    ...records.map(({ offset, size, load, entry, flags, meta, hash }) =>
      Source.join([
        littleWords(offset - base, size),
        littleEndian(load, 8),
        littleEndian(entry, 8),
        littleWords(flags, meta),
        hash,
      ]).padTo(RECORD_SIZE)
    ),
    Source.of(tagged(0, SIGNATURE_HEADER_SIZE, SIGNATURE_TAG)).padTo(SIGNATURE_HEADER_SIZE),
  ]);
}

function readRecord(stored: Source, base: number): ImageRecord {
  const { offset, size, hash } = RECORD_FIELD;
  const view = viewOf(withoutPending(stored).read(0, hash));
  return {
    offset: base + view.getUint32(offset, true),
    size: view.getUint32(size, true),
    load: view.getBigUint64(8, true),
    entry: view.getBigUint64(16, true),
    flags: view.getUint32(24, true),
    meta: view.getUint32(28, true),
    hash: stored.slice(hash, hash + HASH_ROOM),
  };
}

function readSignatureBlock(source: Source, offset: number): StoredContainer["signatureBlock"] {
  if (offset + SIGNATURE_HEADER_SIZE > source.size) return undefined;
  if (littleAt(source, offset + 3, 1) !== SIGNATURE_TAG) return undefined;
  const [size, certificate, keyTable, signature, blob] = [1, 4, 6, 8, 10]
    .map((field) => littleAt(source, offset + field, 2));
  return { offset, size, certificate, keyTable, signature, blob };
}

function readContainer(source: Source, offset: number): StoredContainer | undefined {
  if (offset + HEADER_SIZE > source.size) return undefined;
  const known = withoutPending(source);
  const field = (at: number, size: number): number => littleAt(known, offset + at, size);
  const [version, size, count, blockAt] = [field(0, 1), field(1, 2), field(11, 1), field(12, 4)];
  if (!SPACING[version] || !TAGS.includes(field(3, 1))) return undefined;
  const end = recordOffset({ offset }, count);
  if (end > Math.min(offset + size, source.size) || blockAt > size) return undefined;
  if (blockAt !== 0 && offset + blockAt < end) return undefined;
  return {
    ...{ offset, size, version },
    flags: field(4, 4),
    softwareVersion: field(8, 2),
    fuseVersion: field(10, 1),
    records: Array.from({ length: count }, (_, i) => {
      const start = recordOffset({ offset }, i);
      return readRecord(source.slice(start, start + RECORD_SIZE), offset);
    }),
    signatureBlock: blockAt ? readSignatureBlock(known, offset + blockAt) : undefined,
  };
}

/** Whether their images overlap, or end past `size`. */
export function isMisplaced(containers: readonly StoredContainer[], size: number): boolean {
  const images = containers.flatMap(({ records }) => records).filter(({ size }) => size > 0);
  const all = [...containers, ...images].sort((a, b) => a.offset - b.offset);
  return all.some((one, i) => one.offset + one.size > (all[i + 1]?.offset ?? size));
}

/** Whether the bytes at `offset` are most of a container, and yet cannot be read as one. */
export function isDamagedContainer(source: Source, offset: number): boolean {
  if (offset < 0 || offset + HEADER_SIZE > source.size) return false;
  const container = readContainer(source, offset);
  if (container?.signatureBlock) {
    return isMisplaced(readContainers(source.slice(offset), hex(offset)), source.size - offset);
  }
  if (container) return ownerOf(container) !== OWNER.none;
  const field = (at: number, size: number): number => littleAt(source, offset + at, size);
  const places = [recordOffset({ offset }, field(11, 1)), offset + field(12, 2)];
  const isTagged = field(0, 1) in SPACING && TAGS.includes(field(3, 1));
  const isCutOff = places[0] === places[1] && places[0] + SIGNATURE_HEADER_SIZE > source.size;
  if (isTagged && isCutOff) return true;
  return (isTagged || places[0] === places[1]) &&
    places.some((at) => readSignatureBlock(source, at)?.keyTable === SIGNATURE_HEADER_SIZE);
}

/** The containers at the start of `source`, whose headers all come before the first image. */
export function readContainers(source: Source, at: string): StoredContainer[] {
  const containers: StoredContainer[] = [];
  let [offset, firstImage] = [0, Infinity];
  while (offset < firstImage) {
    const container = readContainer(source, offset);
    if (!container) break;
    if (containers.push(container) > MAX_CONTAINERS) {
      fail(`at most ${MAX_CONTAINERS} containers can share one area of headers`, { at });
    }
    const starts = container.records.filter(({ size }) => size > 0).map(({ offset }) => offset);
    firstImage = Math.min(firstImage, ...starts);
    offset = nextHeader(container);
  }
  return containers;
}
