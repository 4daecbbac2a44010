/** The shape of a dm-verity hash tree of format 1, and the kernel's table line for one. */
import { fail, placed, type Warn } from "../base/errors.ts";
import { isPowerOfTwo, KIB } from "../base/numbers.ts";
import { fromHex, toHex } from "../bytes/encoding.ts";

/** The size of each digest, by the name that Linux, veritysetup and node:crypto share. */
export const VERITY_HASHES: Readonly<Record<string, number>> = {
  md5: 16,
  sha1: 20,
  sha224: 28,
  sha256: 32,
  sha384: 48,
  sha512: 64,
  "sha3-224": 28,
  "sha3-256": 32,
  "sha3-384": 48,
  "sha3-512": 64,
  sm3: 32,
};

export const SECTOR = 512;
/** This and the next are veritysetup's limits. */
const MAX_BLOCK = 512 * KIB;
export const MAX_SALT = 256;
/** The page size of most kernels. Linux takes no block that is larger than its page. */
export const USUAL_BLOCK = 4096;
export const USUAL_HASH = "sha256";

/** All that decides a tree, but the data. */
export interface Geometry {
  readonly algo: string;
  readonly dataBlockSize: number;
  readonly hashBlockSize: number;
  readonly dataBlocks: number;
  readonly salt: Uint8Array;
}

/** A tree and its place. */
export interface Volume extends Geometry {
  /** In hash blocks, from the start of what holds the tree. */
  readonly hashStart: number;
}

/** What Linux is told. */
export interface Table extends Volume {
  readonly root: Uint8Array;
}

function blockSizeObjection(size: number): string | undefined {
  if (size >= SECTOR && size <= MAX_BLOCK && isPowerOfTwo(size)) return undefined;
  return `a block size must be a power of two from ${SECTOR} to ${MAX_BLOCK}, not ${size}`;
}

/** A block size that a description asks for at `at`. */
export function checkedBlockSize(size: number, at: string | undefined, warn: Warn): number {
  const objection = blockSizeObjection(size);
  if (objection) fail(objection, { at });
  if (size > USUAL_BLOCK) {
    warn(placed(at, `Linux takes blocks of ${size} bytes only where its pages are as large`));
  }
  return size;
}

/** Why fitseal cannot compute such a tree. */
export function geometryObjection(geometry: Geometry): string | undefined {
  const { algo, dataBlockSize, hashBlockSize, dataBlocks, salt } = geometry;
  if (!Object.hasOwn(VERITY_HASHES, algo)) return `fitseal does not know the hash "${algo}"`;
  if (salt.length > MAX_SALT) return `its salt is over the limit of ${MAX_SALT} bytes`;
  if (dataBlocks === 0) return "it has no data blocks";
  return blockSizeObjection(dataBlockSize) ?? blockSizeObjection(hashBlockSize);
}

export function dataSizeOf({ dataBlocks, dataBlockSize }: Geometry): number {
  return dataBlocks * dataBlockSize;
}

/** The room of one digest in a hash block. */
export function slotSizeOf({ algo }: Geometry): number {
  return 2 ** Math.ceil(Math.log2(VERITY_HASHES[algo]));
}

/** The size of each level, from the digests of the data up. A single data block needs none. */
export function levelSizesOf(geometry: Geometry): number[] {
  const perBlock = geometry.hashBlockSize / slotSizeOf(geometry);
  const sizes: number[] = [];
  for (let blocks = geometry.dataBlocks; blocks > 1;) {
    blocks = Math.ceil(blocks / perBlock);
    sizes.push(blocks * geometry.hashBlockSize);
  }
  return sizes;
}

/** A line of a device-mapper table, as dmsetup and `dm-mod.create` take it. */
export function tableLine(table: Table, dataDevice: string, hashDevice = dataDevice): string {
  const { dataBlockSize, hashBlockSize, dataBlocks, hashStart, algo, root, salt } = table;
  return [
    ...[0, dataSizeOf(table) / SECTOR, "verity", 1, dataDevice, hashDevice],
    ...[dataBlockSize, hashBlockSize, dataBlocks, hashStart, algo, toHex(root), toHex(salt) || "-"],
  ].join(" ");
}

const TABLE_LINE =
  /\bverity 1 \S{1,256} \S{1,256} (\d{1,9}) (\d{1,9}) (\d{1,15}) (\d{1,15}) ([\w-]{1,32}) ((?:[\da-f]{2}){16,64}) (-|(?:[\da-f]{2}){1,256}\b)/gi;

/** The table lines in a command line or script. */
export function tablesIn(text: string): Table[] {
  return [...text.replace(/[ \t]+/g, " ").matchAll(TABLE_LINE)].map((match) => {
    const [dataBlockSize, hashBlockSize, dataBlocks, hashStart] = match.slice(1, 5).map(Number);
    const [root, salt] = match.slice(6).map((digits) => fromHex(digits) ?? new Uint8Array());
    return { dataBlockSize, hashBlockSize, dataBlocks, hashStart, algo: match[5], root, salt };
  });
}
