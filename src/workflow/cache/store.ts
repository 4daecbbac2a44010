/**
 * The cache's files. Each is written under another name and renamed, and each is checked against a
 * digest when read. So runs can share the folder without locks, and nothing needs to be synced.
 */
import { dirname, join } from "node:path";
import { FitsealError, optional, type Warn } from "../../base/errors.ts";
import { draftFile, makeFolder } from "../../bytes/atomic.ts";
import { fromUtf8, utf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { fileExists } from "../../bytes/files.ts";
import { peeking } from "../../bytes/guard.ts";
import { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";

/** The version of the cache's format. Another version uses a folder beside it. */
const CACHE_FORMAT = "v1";

export const SHELVES = ["runs", "traces", "results", "recent", "digests", "blobs"] as const;
export type Shelf = typeof SHELVES[number];

const DIGEST_LENGTH = 64;

export class CacheStore {
  readonly #blobs = new Map<string, Source>();
  readonly #written = new Set<string>();
  readonly #used = new Map<string, readonly [Shelf, string]>();
  #writable = true;
  /** Counts the damaged entries that were met. */
  damaged = 0;

  constructor(readonly folder: string, private readonly warn: Warn) {}

  path(shelf: Shelf, key = ""): string {
    return join(this.folder, CACHE_FORMAT, shelf, key);
  }

  #note(shelf: Shelf, key: string): void {
    if (shelf !== "runs" && shelf !== "recent") this.#used.set(shelf + key, [shelf, key]);
  }

  /** The entries that this run's steps read or wrote. */
  get used(): (readonly [Shelf, string])[] {
    return [...this.#used.values()];
  }

  /** Checks an entry and says nothing. Whichever step needs it reports the damage. */
  isWhole(shelf: Shelf, key: string): boolean {
    const quiet = new CacheStore(this.folder, () => {});
    return (shelf === "blobs" ? quiet.readBlob(key) : quiet.read(shelf, key)) !== undefined;
  }

  #open(shelf: Shelf, key: string, isWhole: (content: Source) => boolean): Source | undefined {
    const path = this.path(shelf, key);
    if (!optional(() => fileExists(path))) return undefined;
    const content = optional(() => peeking(() => openFile(path)));
    if (content && optional(() => isWhole(content))) {
      this.#note(shelf, key);
      return content;
    }
    this.damaged++;
    this.warn(`the cache entry ${path} is damaged`);
  }

  /** A cache that cannot be written costs time, not the release. */
  async #write(shelf: Shelf, key: string, content: Source): Promise<void> {
    this.#note(shelf, key);
    if (!this.#writable) return;
    const path = this.path(shelf, key);
    try {
      makeFolder(dirname(path));
      (await draftFile(path, content, { durable: false, replaceLink: true, edits: path })).commit();
    } catch (error) {
      if (!(error instanceof FitsealError)) throw error;
      this.#writable = false;
      this.warn(`the cache is not updated: ${error.message}`);
    }
  }

  /** The digest covers the key too, so an entry under a wrong name counts as damaged. */
  read<T>(shelf: Shelf, key: string): T | undefined {
    const body = (content: Source): string => fromUtf8(content.read(DIGEST_LENGTH + 1));
    const content = this.#open(shelf, key, (content) => {
      return content.startsWith(utf8(`${sha256Hex(key + body(content))}\n`));
    });
    return content && JSON.parse(body(content));
  }

  write(shelf: Shelf, key: string, value: unknown): Promise<void> {
    const body = `${JSON.stringify(value)}\n`;
    return this.#write(shelf, key, Source.of(utf8(`${sha256Hex(key + body)}\n${body}`)));
  }

  readBlob(digest: string): Source | undefined {
    const blob = this.#blobs.get(digest) ??
      this.#open("blobs", digest, (content) => sha256Hex(content) === digest);
    if (blob) this.#blobs.set(digest, blob);
    return blob;
  }

  async writeBlob(content: Source): Promise<void> {
    const digest = sha256Hex(content);
    if (this.#blobs.has(digest) || this.#written.has(digest)) return;
    this.#written.add(digest);
    await this.#write("blobs", digest, content);
  }

  /** Marks an entry as used now. Only pruning looks at that time. */
  touch(shelf: Shelf, key: string): void {
    try {
      Deno.utimeSync(this.path(shelf, key), new Date(), new Date());
    } catch {
      // A cache that is read-only, or was just pruned, still served its purpose.
    }
  }
}
