import { crc32 } from "node:zlib";
import { fail, onFile } from "../base/errors.ts";
import { MIB } from "../base/numbers.ts";
import { noteUse } from "./guard.ts";
import { BLOCK, Source, type Store } from "./source.ts";

/** Generated data up to this size stays in memory. */
const SPOOL_IN_MEMORY = 8 * MIB;

const closer = new FinalizationRegistry<Deno.FsFile>((file) => file.close());

/** All files share one buffer, so memory does not grow with their number or their size. */
const shared = { bytes: new Uint8Array(BLOCK), owner: undefined as Store | undefined, index: 0 };

/** Hears of each block that is read from a large file. */
type ReadWatcher = (path: string, end: number, size: number) => void;

let watcher: ReadWatcher | undefined;

/** All long work is reading, so this one hook shows the progress of any of it. */
export function watchReads(listener: ReadWatcher | undefined): void {
  watcher = listener;
}

type Reader = Pick<Deno.FsFile, "readSync">;

function readFully(file: Reader, into: Uint8Array): number {
  let done = 0;
  while (done < into.length) {
    const count = file.readSync(into.subarray(done));
    if (!count) break;
    done += count;
  }
  return done;
}

export function writeFully(
  file: { writeSync(bytes: Uint8Array): number },
  bytes: Uint8Array,
): void {
  for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
}

function refuseChanged(path: string): never {
  fail(`${path} changed while it was being read`, {
    hint: "Run the command again once nothing is writing to it.",
  });
}

function changedSince(file: Deno.FsFile, before: Deno.FileInfo): boolean {
  const now = file.statSync();
  return now.size !== before.size || now.mtime?.getTime() !== before.mtime?.getTime();
}

/**
 * An open file. A payload is read once to be hashed and again to be written, and both passes must
 * see the same bytes. File times are too coarse to promise that, so each block's CRC is kept.
 */
class FileStore implements Store {
  readonly #checksums = new Map<number, number>();
  /** The block that the file's position is at. */
  #next = -1;

  constructor(
    private readonly file: Deno.FsFile,
    private readonly opened: Deno.FileInfo,
    private readonly path: string,
  ) {
    closer.register(this, file);
  }

  #load(index: number): void {
    const block = shared.bytes.subarray(0, Math.min(BLOCK, this.opened.size - index * BLOCK));
    shared.owner = undefined;
    if (index !== this.#next) this.file.seekSync(index * BLOCK, Deno.SeekMode.Start);
    this.#next = -1;
    const whole = readFully(this.file, block) === block.length;
    const checksum = crc32(block);
    if (!whole || this.#checksums.getOrInsert(index, checksum) !== checksum) {
      refuseChanged(this.path);
    }
    [shared.owner, shared.index, this.#next] = [this, index, index + 1];
    watcher?.(this.path, index * BLOCK + block.length, this.opened.size);
  }

  read(offset: number, length: number): Uint8Array {
    const index = Math.floor(offset / BLOCK);
    if (shared.owner !== this || shared.index !== index) {
      onFile("read", this.path, () => {
        this.#load(index);
        // The first pass has no CRCs to go by, so at the end of a range the file's time must tell.
        const ends = length < BLOCK || offset + length === this.opened.size;
        if (ends && changedSince(this.file, this.opened)) refuseChanged(this.path);
      });
    }
    const start = offset - index * BLOCK;
    return shared.bytes.subarray(start, Math.min(start + length, BLOCK));
  }
}

export function* drain(file: Reader): Generator<Uint8Array> {
  const block = new Uint8Array(BLOCK);
  for (let count; (count = readFully(file, block)) > 0;) yield block.subarray(0, count);
}

/** Opens a file or a pipe. `at` is the place that named it, for the error. */
export function openFile(path: string, at?: string): Source {
  return onFile("read", path, () => {
    const file = Deno.openSync(path);
    const info = file.statSync();
    noteUse(info, { path, at });
    if (info.isFile && info.size > BLOCK) {
      return Source.over(new FileStore(file, info, path), info.size);
    }
    try {
      if (info.isFifo) return spool(drain(file));
      if (!info.isFile) {
        fail(`${path} is ${info.isDirectory ? "a folder" : "a device"}, not a file`, { at });
      }
      const bytes = new Uint8Array(info.size);
      if (readFully(file, bytes) < info.size || changedSince(file, info)) refuseChanged(path);
      return Source.of(bytes);
    } finally {
      file.close();
    }
  }, at);
}

function openScratchFile(): Deno.FsFile {
  const path = Deno.makeTempFileSync({ prefix: "fitseal-" });
  const file = Deno.openSync(path, { read: true, write: true });
  // Without a name, the file goes away with the process, however that ends.
  Deno.removeSync(path);
  return file;
}

/** Collects generated data, such as compressed bytes, in memory or, when large, on disk. */
export function spool(chunks: Iterable<Uint8Array>): Source {
  const kept: Uint8Array[] = [];
  let size = 0;
  let file: Deno.FsFile | undefined;
  try {
    for (const chunk of chunks) {
      size += chunk.length;
      if (size <= SPOOL_IN_MEMORY) kept.push(new Uint8Array(chunk));
      else {
        onFile("write", "a temporary file", () => {
          file ??= openScratchFile();
          for (const bytes of [...kept.splice(0), chunk]) writeFully(file, bytes);
        });
      }
    }
  } catch (error) {
    file?.close();
    throw error;
  }
  if (!file) return Source.of(Source.join(kept).read());
  return scratchSource(file);
}

/** All that was written to a temporary file. It is closed when the result is no longer used. */
export function scratchSource(file: Deno.FsFile): Source {
  const info = file.statSync();
  return Source.over(new FileStore(file, info, "a temporary file"), info.size);
}
