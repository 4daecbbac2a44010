/** Looking into the cache, and making it smaller. Safe while releases run: they rebuild. */
import type { Warn } from "../../base/errors.ts";
import { removeFile, sweepDrafts } from "../../bytes/atomic.ts";
import { entriesOf, infoOf } from "../../bytes/files.ts";
import type { StoredResult } from "./step_cache.ts";
import { CacheStore, type Shelf, SHELVES } from "./store.ts";

interface CacheFile {
  readonly key: string;
  readonly size: number;
  readonly used: Date;
}

interface CacheEntry {
  readonly key: string;
  /** Absent where the entry cannot be read. */
  readonly step?: string;
  readonly used: Date;
  /** Its own bytes and those of its blobs, which other entries may share. */
  readonly stored: number;
  readonly whole: boolean;
  readonly blobs: readonly string[];
}

/** Only names that fitseal gives, so that a wrong folder loses nothing. */
function filesOn(store: CacheStore, shelf: Shelf): CacheFile[] {
  return entriesOf(store.path(shelf)).flatMap(({ name }) => {
    const info = /^[\da-f]{64}$/.test(name) &&
      infoOf(store.path(shelf, name));
    return info ? [{ key: name, size: info.size, used: info.mtime ?? new Date(0) }] : [];
  });
}

function totalSize(store: CacheStore): number {
  return SHELVES.flatMap((shelf) => filesOn(store, shelf)).reduce((sum, { size }) => sum + size, 0);
}

/** The most recently used first. */
function readEntries(store: CacheStore): CacheEntry[] {
  return filesOn(store, "results").map(({ key, size, used }) => {
    const result = store.read<StoredResult>("results", key);
    const pieces = result?.pieces ?? [];
    const blobs = [...new Set(pieces.flatMap((piece) => piece[0] === "blob" ? [piece[1]] : []))];
    const contents = blobs.map((digest) => store.readBlob(digest));
    const stored = contents.reduce((sum, blob) => sum + (blob?.size ?? 0), size);
    return {
      key,
      step: result?.step,
      used,
      stored,
      blobs,
      whole: !!result && contents.every(Boolean),
    };
  }).sort((a, b) => b.used.getTime() - a.used.getTime());
}

export function inspectCache(folder: string, warn: Warn): { entries: CacheEntry[]; size: number } {
  const store = new CacheStore(folder, warn);
  return { entries: readEntries(store), size: totalSize(store) };
}

interface PruneLimits {
  /** Entries last used before this go. */
  readonly usedBefore?: Date;
  /** The least recently used entries go until the rest take no more than this. */
  readonly maxSize?: number;
}

/** Removes damaged entries, those past the limits, and every file that then serves none. */
export function pruneCache(
  folder: string,
  { usedBefore = new Date(0), maxSize = Infinity }: PruneLimits,
): { removed: number; freed: number } {
  const store = new CacheStore(folder, () => {});
  const sizeBefore = totalSize(store);
  const entries = readEntries(store);
  let size = 0;
  const kept = entries.filter(({ whole, used, stored }) => {
    return whole && used >= usedBefore && (size += stored) <= maxSize;
  });
  const needed = new Set(kept.flatMap(({ key, blobs }) => [key, ...blobs]));
  for (const shelf of SHELVES) {
    sweepDrafts(store.path(shelf));
    for (const { key, used } of filesOn(store, shelf)) {
      const stays = shelf === "results" || shelf === "blobs"
        ? needed.has(key)
        : kept.length > 0 && (shelf === "recent" || used >= usedBefore) && store.read(shelf, key);
      if (!stays) removeFile(store.path(shelf, key));
    }
  }
  return { removed: entries.length - kept.length, freed: sizeBefore - totalSize(store) };
}
