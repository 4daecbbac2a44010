/**
 * A whole release as one cache entry. Where every file that it read and wrote still has the same
 * content, there is nothing to do, and not even the release file needs parsing.
 */
import { dirname, join } from "node:path";
import { optional } from "../../base/errors.ts";
import { openFile } from "../../bytes/file.ts";
import { entriesOf, fileExists, type Files, infoOf } from "../../bytes/files.ts";
import { peeking } from "../../bytes/guard.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import {
  AES_ENDING,
  COUNTERS_NAME,
  linkedKeysIn,
  SETTINGS_NAME,
  SIGNING_ENDINGS,
} from "../../keys/directory/file_names.ts";
import { type Answer, answerOfFiles } from "../steps/dependencies.ts";
import type { StepReport } from "../steps/graph.ts";
import type { CacheStore, Shelf } from "./store.ts";

export interface LastRun {
  /** All that it asked of the files beside the release file. */
  readonly asked: readonly Answer[];
  readonly keys: { readonly folder: string; readonly digest: string };
  /** The entries of its steps, so that damage to those is noticed and pruning sees them used. */
  readonly entries: readonly (readonly [Shelf, string])[];
  /** The outputs, then the records; one that must be absent has no digest. */
  readonly written: readonly {
    readonly name: string;
    readonly size?: number;
    readonly sha256?: string;
  }[];
  readonly steps: readonly StepReport[];
  readonly warnings: readonly string[];
}

const RULE_FILES = [SETTINGS_NAME, COUNTERS_NAME];

/** One digest for all key files. Files that may hold a passphrase are left out. */
export function keysDigest(folder: string): string {
  const isKeyFile = (name: string): boolean =>
    RULE_FILES.includes(name) ||
    [...SIGNING_ENDINGS, AES_ENDING].some((ending) => name.endsWith(ending));
  const facts = entriesOf(folder).filter(({ name }) => isKeyFile(name)).map(({ name }) => {
    const path = join(folder, name);
    return [name, optional(() => infoOf(path)?.mode), optional(() => sha256Hex(openFile(path)))];
  });
  // The rules beside a linked key hold too.
  const linked = linkedKeysIn(folder).flatMap(([, path]) => {
    return RULE_FILES.map((name) => optional(() => sha256Hex(openFile(join(dirname(path), name)))));
  });
  return sha256Hex(JSON.stringify([...facts, ...linked]));
}

/** `files` are those beside the release file, and `folder` holds the outputs. */
export function stillHolds(run: LastRun, store: CacheStore, files: Files, folder: string): boolean {
  const isWritten = ({ name, size, sha256 }: LastRun["written"][number]): boolean => {
    const path = join(folder, name);
    return sha256
      ? infoOf(path)?.size === size && sha256Hex(peeking(() => openFile(path))) === sha256
      : !fileExists(path);
  };
  return optional(() =>
    keysDigest(run.keys.folder) === run.keys.digest &&
    run.asked.every((asked) => answerOfFiles(files, asked) === asked.digest) &&
    run.entries.every(([shelf, key]) => store.isWhole(shelf, key)) &&
    run.written.every(isWritten)
  ) === true;
}
