/** Verifying files on disk, as the command and the library both offer it. */
import { fail, type Warn } from "../base/errors.ts";
import { openFile } from "../bytes/file.ts";
import { openControl } from "../fit/control.ts";
import type { Key } from "../keys/key.ts";
import type { NamedKeys } from "./anchors.ts";
import { readBuildConfig } from "./build_config.ts";
import { type Control, controlOf } from "./control.ts";
import { readTogether } from "./follow_verity.ts";
import { judge, type Judgement } from "./judge.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadDirectory = (): Promise<typeof import("../keys/directory/directory.ts")> =>
  import("../keys/directory/directory.ts" as string);

/** What to trust. With none of these, nothing is ever called verified. */
export interface TrustOptions {
  /** Control device trees of the first stage, or programs with one appended. */
  readonly dtb?: readonly string[];
  /**
   * In hexadecimal: the hash that the board's fuses hold, or the SHA-256 fingerprints of keys that
   * the image's first tree must require.
   */
  readonly fingerprints?: readonly string[];
  /** A key directory, all of whose keys are trusted unless they are revoked. */
  readonly keys?: string;
  /** The board gets its tree from an earlier stage, so a tree packed beside the FITs does not count. */
  readonly externalDtb?: boolean;
  /** The `.config` of the board's U-Boot, which tells what its stages can and cannot boot. */
  readonly config?: string;
}

/** The keys of a directory whose public halves can be read without a passphrase. */
export async function publicKeysIn(folder: string, warn: Warn): Promise<Key[]> {
  const { openKeyDirectory } = await loadDirectory();
  const { namesIn, requireFolder, SIGNING_ENDINGS } = await import(
    "../keys/directory/file_names.ts"
  );
  requireFolder(folder);
  const directory = await openKeyDirectory(folder, { warn });
  const names = namesIn(folder, SIGNING_ENDINGS).filter((name) => directory.publicFile(name));
  return names.map((name) => directory.key(name));
}

function anchorsIn(all: readonly Key[]): { keys: NamedKeys; revoked: NamedKeys } {
  const named = (keys: readonly Key[]): NamedKeys =>
    new Map(keys.map(({ name, publicKey }) => [name, publicKey]));
  const revoked = all.filter(({ settings }) => settings.status === "revoked");
  return { keys: named(all), revoked: named(revoked) };
}

function parseFingerprint(text: string): string {
  const digits = text.replace(/^(sha\d+:|0x)/i, "").replace(/[:\s]/g, "").toLowerCase();
  return /^([\da-f]{32}){2,4}$/.test(digits) ? digits : fail(
    `"${text}" is not a fingerprint of 64 hexadecimal digits, or a fuse hash of 64, 96 or 128`,
  );
}

export async function verifyFiles(
  paths: readonly string[],
  options: TrustOptions,
  warn: Warn,
): Promise<Judgement> {
  const trees: Control[] = [];
  for (const path of options.dtb ?? []) {
    trees.push(await controlOf(path, openControl(openFile(path), path).tree.root));
  }
  const anchors = {
    trees,
    ignorePackedTrees: options.externalDtb,
    fingerprints: options.fingerprints?.map(parseFingerprint),
    ...options.keys === undefined ? {} : anchorsIn(await publicKeysIn(options.keys, warn)),
    keysPlace: options.keys,
    config: options.config === undefined
      ? undefined
      : await readBuildConfig(openFile(options.config), options.config),
  };
  const files = await readTogether(paths.map((name) => ({ name, source: openFile(name) })));
  return await judge(files, anchors);
}
