import { basename, dirname, join, resolve } from "node:path";
import { setImmediate } from "node:timers/promises";
import { fail, fileError, onFile, optional } from "../base/errors.ts";
import { MIB } from "../base/numbers.ts";
import { settle } from "./deferred.ts";
import { writeFully } from "./file.ts";
import { entriesOf, infoOf } from "./files.ts";
import { fileIdentity, type Leave, noteUse, refuseUsed } from "./guard.ts";
import { storedName } from "./letter_case.ts";
import { refuseKeyFile } from "./protected.ts";
import { holdsSecret } from "./secret.ts";
import { BLOCK, Source } from "./source.ts";

const DRAFT = /^\..*\.fitseal-[\da-f]{12}\.tmp$/s;

const FLUSH_EVERY = 8 * MIB;

interface WriteOptions {
  /** Permission bits. By default 600 for a secret, else the replaced file's or the umask's. */
  readonly mode?: number;
  /** Refuse to replace an existing file. */
  readonly exclusive?: boolean;
  /** The file that the command is meant to change in place. No other that it used is replaced. */
  readonly edits?: string;
  /** False skips syncing, for a file whose reader notices damage. */
  readonly durable?: boolean;
  /** Replace a symbolic link itself, not the file that it points at. */
  readonly replaceLink?: boolean;
  /** For the code that keeps a key directory: it edits a key, keys.yaml or a log in place. */
  readonly managesKeys?: boolean;
  /** For an export of keys: no file that may be a key is replaced, not even a public one. */
  readonly exportsKeys?: boolean;
  /** Sees every chunk as it is written. */
  readonly observe?: (chunk: Uint8Array) => void;
}

/** A complete, synced file beside its target, which one rename puts in place. */
export interface Draft {
  readonly path: string;
  commit(): void;
  discard(): void;
}

export function makeFolder(path: string, mode?: number): void {
  onFile("create the folder", path, () => Deno.mkdirSync(path, { recursive: true, mode }));
}

/** Removes a file or a link, but none that this command has read. */
export function removeFile(path: string): void {
  checkReplaceable(path, { readsOnly: true });
  unlink(path);
}

function unlink(path: string): void {
  onFile("remove", path, () => {
    try {
      Deno.removeSync(path);
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
  });
}

function wherePossible(operation: () => void): void {
  optional(() => onFile("use", "a file", operation));
}

/** Makes renames and removals in a folder durable, which Windows and some others cannot do. */
export function syncFolder(path: string): void {
  wherePossible(() => {
    using folder = Deno.openSync(path);
    folder.syncSync();
  });
}

/** Removes drafts that killed runs left. A live run holds a lock on its own. */
export function sweepDrafts(folder: string): void {
  for (const { name } of entriesOf(folder).filter(({ name }) => DRAFT.test(name))) {
    try {
      using file = Deno.openSync(join(folder, name));
      if (file.tryLockSync(true)) Deno.removeSync(join(folder, name));
    } catch {
      // Another run swept it first, or it belongs to another user.
    }
  }
}

/** Writes a source. The many small spans of a device tree are joined into few writes. */
function writeSource(file: Deno.FsFile, source: Source, { observe }: WriteOptions): void {
  const batch = new Uint8Array(Math.min(BLOCK / 4, source.size));
  let used = 0;
  const write = (bytes: Uint8Array): void => {
    writeFully(file, bytes);
    observe?.(bytes);
  };
  for (const chunk of source.chunks()) {
    if (used > 0 && used + chunk.length > batch.length) {
      write(batch.subarray(0, used));
      used = 0;
    }
    if (chunk.length > batch.length) write(chunk);
    else {
      batch.set(chunk, used);
      used += chunk.length;
    }
  }
  write(batch.subarray(0, used));
}

/** The disk starts on a large file while the rest is produced, so the final sync is short. */
async function fill(
  file: Deno.FsFile,
  path: string,
  source: Source,
  options: WriteOptions,
): Promise<void> {
  const { durable = true } = options;
  // A handle that is syncing cannot be written through meanwhile.
  using second = durable && source.size > FLUSH_EVERY
    ? Deno.openSync(path, { write: true })
    : undefined;
  let flushing: Promise<void> | undefined;
  try {
    for (let at = 0; at < source.size; at += FLUSH_EVERY) {
      writeSource(file, source.slice(at, Math.min(at + FLUSH_EVERY, source.size)), options);
      if (!second) continue;
      // Its failure is not lost: the first handle's sync reports it too.
      flushing ??= second.syncData().catch(() => {}).then(() => flushing = undefined);
      await setImmediate();
    }
    if (durable) await file.sync();
  } finally {
    await flushing;
  }
}

function refuseExisting(path: string): never {
  fail(`${path} already exists, and is never overwritten`);
}

function install(draft: string, target: string, exclusive: boolean): void {
  if (!exclusive) return Deno.renameSync(draft, target);
  try {
    Deno.linkSync(draft, target);
    Deno.removeSync(draft);
  } catch {
    // FAT, as on a USB stick, has no hard links.
    if (infoOf(target)) refuseExisting(target);
    Deno.renameSync(draft, target);
  }
}

function draftName(target: string): string {
  const tag = crypto.getRandomValues(new Uint8Array(6)).toHex();
  return join(dirname(target), `.${basename(target).slice(0, 60)}.fitseal-${tag}.tmp`);
}

function openDraft(target: string, mode?: number): { file: Deno.FsFile; draft: string } {
  for (;;) {
    const draft = draftName(target);
    const file = Deno.openSync(draft, { write: true, createNew: true, mode });
    // Not every file system has locks and permission bits, and the write needs neither.
    wherePossible(() => file.lockSync(true));
    if (mode !== undefined) wherePossible(() => Deno.chmodSync(draft, mode));
    // Another run may have swept it away in the moment before it was locked.
    if (infoOf(draft)) return { file, draft };
    file.close();
  }
}

/** Fails where writing or removing `path` would lose a file that this command has used. */
export function checkReplaceable(
  path: string,
  { edits, ...leave }: Omit<Leave, "edited"> & { readonly edits?: string } = {},
): void {
  const [old, edited] = [infoOf(path), edits === undefined ? undefined : infoOf(edits)];
  if (!old?.isFile) return;
  const same = edited && fileIdentity(edits!, edited) === fileIdentity(path, old);
  refuseUsed(path, old, { ...leave, edited: same });
}

function editedBy(path: string, { managesKeys, edits }: WriteOptions): string | undefined {
  return managesKeys ? path : edits;
}

/** Where a write to `path` lands, under one spelling, whether or not the file is there yet. */
function targetOf(path: string, { replaceLink }: WriteOptions = {}): string {
  if (!replaceLink && infoOf(path)) return onFile("write", path, () => Deno.realPathSync(path));
  const folder = dirname(path);
  return folder === path ? resolve(path) : join(targetOf(folder), basename(path));
}

/** Whether `path` is still the file of which `info` told. */
function isStill(path: string, info: Deno.FileInfo | undefined): boolean {
  const now = infoOf(path);
  return !!info && !!now && fileIdentity(path, info) === fileIdentity(path, now);
}

/** Every reason not to write `source` to `path`. Gives what is there now. */
function checkOutput(
  path: string,
  source: Source,
  options: WriteOptions,
): Deno.FileInfo | undefined {
  if (path === "-") fail("an output takes a path; fitseal does not write files to standard output");
  const old = infoOf(path);
  if (!old) return undefined;
  if (options.exclusive) refuseExisting(path);
  if (!old.isFile) {
    fail(`cannot write ${path}: it is ${old.isDirectory ? "a folder" : "not a regular file"}`);
  }
  if (!options.managesKeys) {
    const isLink = !options.replaceLink && Deno.lstatSync(path).isSymlink;
    const file = isLink ? targetOf(path) : path;
    const name = storedName(file);
    const stored = name === basename(file) ? file : join(dirname(file), name);
    refuseKeyFile(stored, old, source, options.exportsKeys);
  }
  checkReplaceable(path, { edits: editedBy(path, options) });
  return old;
}

/** Writes `source` beside `path`. A symbolic link keeps pointing at the file that is replaced. */
export async function draftFile(
  path: string,
  source: Source,
  options: WriteOptions = {},
): Promise<Draft> {
  await settle(source);
  const old = checkOutput(path, source, options);
  const target = old && !options.replaceLink ? targetOf(path) : path;
  const usual = old?.mode ? old.mode & 0o777 : undefined;
  const mode = options.mode ?? (holdsSecret(source) ? 0o600 : usual);
  const { file, draft } = onFile("write", path, () => openDraft(target, mode));
  let open = true;
  const discard = (): void => {
    if (!open) return;
    open = false;
    file.close();
    unlink(draft);
  };
  try {
    await fill(file, draft, source, options);
  } catch (error) {
    discard();
    throw fileError(error, "write", path);
  }
  return {
    path: draft,
    discard,
    commit(): void {
      try {
        // The command may have read the old file since it was drafted. It may also have written a
        // new one, under a name that differs only in what the file system ignores.
        checkReplaceable(path, { edits: editedBy(path, options), readsOnly: isStill(path, old) });
        onFile("write", path, () => install(draft, target, options.exclusive ?? false));
        noteUse(file.statSync(), { path, written: true });
        if (options.durable ?? true) syncFolder(dirname(target));
      } finally {
        discard();
      }
    },
  };
}

/** One of several files that belong together. */
export interface PendingFile extends WriteOptions {
  readonly path: string;
  readonly source: Source;
}

function refuseTwins(files: readonly PendingFile[]): void {
  const targets = Map.groupBy(files, (file) => targetOf(file.path, file));
  for (const [, twin] of targets.values()) if (twin) fail(`${twin.path} would be written twice`);
}

/**
 * For a command that cannot hand all its files to `writeFiles` at once: it asks here first, so that
 * it does not write one and then refuse the next.
 */
export async function checkOutputs(files: readonly PendingFile[]): Promise<void> {
  refuseTwins(files);
  for (const file of files) checkOutput(file.path, await settle(file.source), file);
}

/** Fails where a link at `path` would take the place of an input, a key or a folder. */
export function checkLink(path: string): void {
  checkOutput(path, Source.EMPTY, { replaceLink: true });
}

/** Puts a symbolic link in the place of whatever `checkLink` allowed, in one step. */
export function writeLink(path: string, target: string): void {
  checkReplaceable(path, { readsOnly: true });
  const draft = draftName(path);
  try {
    onFile("link", path, () => {
      // Deno makes links only with full read and write permission, which the tasks grant.
      Deno.symlinkSync(target, draft, { type: "file" });
      Deno.renameSync(draft, path);
    });
  } finally {
    unlink(draft);
  }
}

/** Drafts several files, each syncing while the next is written. A failure leaves no draft. */
export async function draftFiles(files: readonly PendingFile[]): Promise<Draft[]> {
  refuseTwins(files);
  for (const { source } of files) await settle(source);
  for (const folder of new Set(files.map(({ path }) => dirname(path)))) sweepDrafts(folder);
  const results = await Promise.allSettled(files.map((f) => draftFile(f.path, f.source, f)));
  const drafts = results.flatMap((result) => result.status === "fulfilled" ? [result.value] : []);
  const failure = results.find((result) => result.status === "rejected");
  if (!failure) return drafts;
  for (const draft of drafts) draft.discard();
  throw failure.reason;
}

/** Replaces files only once all of them are complete on disk, so a failure changes none. */
export async function writeFiles(files: readonly PendingFile[]): Promise<void> {
  const drafts = await draftFiles(files);
  try {
    for (const draft of drafts) draft.commit();
  } finally {
    for (const draft of drafts) draft.discard();
  }
}

export function writeFile(path: string, source: Source, options?: WriteOptions): Promise<void> {
  return writeFiles([{ ...options, path, source }]);
}
