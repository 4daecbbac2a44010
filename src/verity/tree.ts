/** Computing and checking a dm-verity hash tree. */
import { hex, MIB } from "../base/numbers.ts";
import { bigEndian, sameBytes, toHex, utf8 } from "../bytes/encoding.ts";
import { spool } from "../bytes/file.ts";
import { findMismatch } from "../bytes/search.ts";
import { Source, type Store } from "../bytes/source.ts";
import { digestBytes } from "../crypto/digest.ts";
import {
  dataSizeOf,
  type Geometry,
  levelSizesOf,
  slotSizeOf,
  type Table,
  VERITY_HASHES,
  type Volume,
} from "./geometry.ts";
import { hashBlocks } from "./hash_blocks.ts";

interface HashTree {
  /** As they are stored: the top level first. */
  readonly levels: Source;
  readonly root: Uint8Array;
}

/** The data, and what holds its tree. They are one source where the tree is appended. */
export interface Devices {
  readonly data: Source;
  readonly hashes: Source;
}

/**
 * A salt is public, and only keeps work against one image from serving against another. The start
 * of a file system tells it from others, and all of it would cost a second pass on one core.
 */
export function derivedSalt(data: Source): Uint8Array {
  const start = data.read(0, Math.min(data.size, MIB));
  return digestBytes("sha256", utf8("fitseal verity 1\0"), bigEndian(data.size, 8), start);
}

function digestsOf(data: Source, blockSize: number, geometry: Geometry): Source {
  return spool(hashBlocks(data, { ...geometry, blockSize, slotSize: slotSizeOf(geometry) }));
}

function rootOf(block: Source, geometry: Geometry): Uint8Array {
  return digestsOf(block, block.size, geometry).read(0, VERITY_HASHES[geometry.algo]);
}

function computeTree(data: Source, geometry: Geometry): HashTree {
  const levels: Source[] = [];
  for (const size of levelSizesOf(geometry)) {
    const blockSize = levels.length > 0 ? geometry.hashBlockSize : geometry.dataBlockSize;
    levels.unshift(digestsOf(levels[0] ?? data, blockSize, geometry).padTo(size));
  }
  return { levels: Source.join(levels), root: rootOf(levels[0] ?? data, geometry) };
}

/** By store where the data is one span, so that a release checks a new tree at no cost. */
const known = new WeakMap<Store | Source, Map<string, HashTree>>();

/** The tree over the data blocks at the start of `source`. */
export function hashTreeOf(source: Source, geometry: Geometry): HashTree {
  const data = source.slice(0, dataSizeOf(geometry));
  const span = data.spans.length === 1 ? data.spans[0] : undefined;
  const { algo, dataBlockSize, hashBlockSize, salt } = geometry;
  const key = [span?.offset, data.size, algo, dataBlockSize, hashBlockSize, toHex(salt)].join();
  return known.getOrInsertComputed(span?.store ?? data, () => new Map())
    .getOrInsertComputed(key, () => computeTree(data, geometry));
}

function treeRangeOf(volume: Volume): [start: number, end: number] {
  const start = volume.hashStart * volume.hashBlockSize;
  return [start, levelSizesOf(volume).reduce((end, size) => end + size, start)];
}

/** Why the data or the tree is not all there. */
export function sizeFault({ data, hashes }: Devices, volume: Volume): string | undefined {
  const [start, end] = treeRangeOf(volume);
  if (data.size < dataSizeOf(volume)) {
    return `its data blocks end at ${hex(dataSizeOf(volume))}, but it ends at ${hex(data.size)}`;
  }
  if (end > start && hashes.size < end) {
    return `its hash tree ends at ${hex(end)}, but it ends at ${hex(hashes.size)}`;
  }
}

/** The root hash that the stored tree has, from its top block alone. */
export function storedRoot({ data, hashes }: Devices, volume: Volume): Uint8Array {
  const [start, end] = treeRangeOf(volume);
  const top = end > start
    ? hashes.slice(start, start + volume.hashBlockSize)
    : data.slice(0, volume.dataBlockSize);
  return rootOf(top, volume);
}

/** Why Linux could not read every block with this table. */
export function treeFault(devices: Devices, table: Table): string | undefined {
  const short = sizeFault(devices, table);
  if (short) return short;
  const { levels, root } = hashTreeOf(devices.data, table);
  const [start, end] = treeRangeOf(table);
  const stored = end > start ? devices.hashes.slice(start, end) : Source.EMPTY;
  if (sameBytes(root, table.root)) {
    const damage = findMismatch(levels, stored);
    return damage && `its hash tree is damaged at ${hex(start + damage.first)}`;
  }
  const leaves = levels.size - (levelSizesOf(table)[0] ?? 0);
  const changed = sameBytes(storedRoot(devices, table), table.root) &&
    findMismatch(levels.slice(leaves), stored.slice(leaves));
  if (!changed) return `its data has the root hash ${toHex(root)}, not ${toHex(table.root)}`;
  const block = Math.min(Math.floor(changed.first / slotSizeOf(table)), table.dataBlocks - 1);
  return `data block ${block}, at ${
    hex(block * table.dataBlockSize)
  }, does not match its hash tree`;
}
