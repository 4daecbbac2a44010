/** The one guard against writing over a file that the same command has read or written. */
import { AsyncLocalStorage } from "node:async_hooks";
import { fail, onFile } from "../base/errors.ts";
import { differInCaseOnly } from "./letter_case.ts";

interface Use {
  readonly path: string;
  /** The line that named it. */
  readonly at?: string;
  readonly written?: boolean;
  /** Not even an edit in place may change it. */
  readonly spared?: boolean;
}

/** By file. One program can make several library calls at once, and each has its own. */
const uses = new AsyncLocalStorage<Map<string, Use>>();

/** Runs one command. Outside this, nothing is guarded. */
export function guardingInputs<T>(command: () => T): T {
  return uses.run(new Map(), command);
}

/** Runs `look`, whose reading makes no file an input: it compares an old output, or asks a cache. */
export function peeking<T>(look: () => T): T {
  return uses.run(new Map(), look);
}

/**
 * The same under every spelling, symbolic link and hard link. A number can be given to a new file
 * once the old one is gone, so the time of birth counts too.
 */
export function fileIdentity(path: string, { dev, ino, birthtime }: Deno.FileInfo): string {
  return ino && Number.isSafeInteger(ino)
    ? `${dev} ${ino} ${birthtime?.getTime()}`
    : onFile("read", path, () => Deno.realPathSync(path));
}

export function noteUse(info: Deno.FileInfo, use: Use): void {
  if (info.isFile) uses.getStore()?.getOrInsert(fileIdentity(use.path, info), use);
}

/**
 * Makes a file an input that nothing may change, whether or not it comes to be read. A passphrase
 * is read late, and not at all by a run that finds its signatures in the cache.
 */
export function spare(path: string): void {
  let info: Deno.FileInfo;
  try {
    info = Deno.statSync(path);
  } catch {
    return; // There is nothing to lose, and whoever reads it reports the cause.
  }
  if (info.isFile) uses.getStore()?.set(fileIdentity(path, info), { path, spared: true });
}

export interface Leave {
  /** The command's job is to change this file. */
  readonly edited?: boolean;
  /** Only having read the file counts, not having written it. */
  readonly readsOnly?: boolean;
  readonly hint?: string;
}

/** Fails where the file at `path`, of which `info` tells, is one that this command has used. */
export function refuseUsed(path: string, info: Deno.FileInfo, leave: Leave = {}): void {
  const known = info.isFile ? uses.getStore() : undefined;
  const use = known?.get(fileIdentity(path, info)) ??
    known?.values().find((use) => differInCaseOnly(use.path, path));
  if (!use || (leave.edited && !use.spared) || (leave.readsOnly && use.written)) return;
  const alias = use.path === path ? "" : `, which is ${use.path},`;
  const clash = use.written ? "would be written twice" : "is both an input and the output";
  fail(`${path}${alias} ${clash}`, {
    at: use.at,
    hint: leave.hint ?? "Choose another name for the output.",
  });
}
