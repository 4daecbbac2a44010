/** veritysetup's superblock, which stands in the hash block before a tree and describes it. */
import { alignUp } from "../base/numbers.ts";
import { withoutPending } from "../bytes/deferred.ts";
import {
  fixedWidth,
  fromCString,
  joinBytes,
  littleEndian,
  sameBytes,
  utf8,
  viewOf,
} from "../bytes/encoding.ts";
import { BLOCK, Source } from "../bytes/source.ts";
import { digestBytes } from "../crypto/digest.ts";
import {
  dataSizeOf,
  type Geometry,
  geometryObjection,
  MAX_SALT,
  SECTOR,
  type Volume,
} from "./geometry.ts";

/** The signature, the superblock's version and the tree's format. */
const START = joinBytes(utf8("verity\0\0"), littleEndian(1, 4), littleEndian(1, 4));
const ALGO = 32;
const SIZES = 64;
const SALT_SIZE = 80;
const SALT = 88;

/** In the form of a random UUID, which is what veritysetup writes. */
function uuidOf(root: Uint8Array): Uint8Array {
  const uuid = digestBytes("sha256", utf8("fitseal verity uuid 1\0"), root).slice(0, 16);
  uuid[6] = uuid[6] & 0x0f | 0x40;
  uuid[8] = uuid[8] & 0x3f | 0x80;
  return uuid;
}

export function writeSuperblock(geometry: Geometry, root: Uint8Array): Source {
  const { algo, dataBlockSize, hashBlockSize, dataBlocks, salt } = geometry;
  return Source.of(joinBytes(
    START,
    uuidOf(root),
    fixedWidth(utf8(algo), SIZES - ALGO),
    littleEndian(dataBlockSize, 4),
    littleEndian(hashBlockSize, 4),
    littleEndian(dataBlocks, 8),
    littleEndian(salt.length, SALT - SALT_SIZE),
    salt,
  )).padTo(hashBlockSize);
}

/** One counts at the start of a file, or straight after the data that it describes. */
function readSuperblock(sector: Uint8Array, offset: number): Volume | undefined {
  if (!sameBytes(sector.subarray(0, START.length), START)) return undefined;
  const view = viewOf(sector);
  const saltSize = view.getUint16(SALT_SIZE, true);
  const geometry = {
    algo: fromCString(sector.subarray(ALGO, SIZES)),
    dataBlockSize: view.getUint32(SIZES, true),
    hashBlockSize: view.getUint32(SIZES + 4, true),
    dataBlocks: Number(view.getBigUint64(SIZES + 8, true)),
    salt: Uint8Array.from(sector.subarray(SALT, SALT + saltSize)),
  };
  const dataSize = dataSizeOf(geometry);
  if (saltSize > MAX_SALT || geometryObjection(geometry) || !Number.isSafeInteger(dataSize)) {
    return undefined;
  }
  if (offset !== 0 && offset !== alignUp(dataSize, geometry.hashBlockSize)) return undefined;
  return { ...geometry, hashStart: offset / geometry.hashBlockSize + 1 };
}

/** Whether the tree that a superblock describes is a file of its own, without the data. */
export function isDetached({ hashStart }: Volume): boolean {
  return hashStart === 1;
}

/** From the end, since a tree is small beside its data. */
function search(source: Source): Volume | undefined {
  for (let end = source.size - source.size % SECTOR; end > 0;) {
    const start = alignUp(end, BLOCK) - BLOCK;
    const bytes = borrowed(source.slice(start, end));
    for (let at = bytes.length - SECTOR; at >= 0; at -= SECTOR) {
      const found = bytes[at] === START[0] &&
        readSuperblock(bytes.subarray(at, at + SECTOR), start + at);
      if (found) return found;
    }
    end = start;
  }
}

/** Without a copy where the range is one chunk. */
function borrowed(range: Source): Uint8Array {
  const [chunk] = range.chunks();
  return chunk.length === range.size ? chunk : range.read();
}

const known = new WeakMap<Source, Volume | undefined>();

/** The tree that `source` ends with, before any padding. */
export function findSuperblock(source: Source): Volume | undefined {
  return known.getOrInsertComputed(source, () => search(withoutPending(source)));
}
