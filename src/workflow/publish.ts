/** Puts a release in its folder, so that a failure at any point leaves no false record there. */
import { dirname, join } from "node:path";
import { optional, type Warn } from "../base/errors.ts";
import {
  checkReplaceable,
  type Draft,
  draftFiles,
  makeFolder,
  type PendingFile,
  removeFile,
  sweepDrafts,
  syncFolder,
} from "../bytes/atomic.ts";
import { openFile } from "../bytes/file.ts";
import { fileExists, infoOf } from "../bytes/files.ts";
import { peeking } from "../bytes/guard.ts";
import { withFolderLock } from "../bytes/lock.ts";
import { sameContent } from "../bytes/search.ts";
import type { Source } from "../bytes/source.ts";
import { readText } from "../bytes/text.ts";
import { createHasher, knownDigest, rememberDigest, sha256Hex } from "../crypto/digest.ts";
import { isPartial, type Plan, recordsOf } from "./plan.ts";
import { type ReadManifest, readManifest } from "./records/manifest.ts";
import { MANIFEST, RECORD_NAMES } from "./records/names.ts";

/** Also an output that is up to date must be no input: that would be last release's file. */
function checkTargets({ outputs }: Plan, folder: string): void {
  for (const { name } of outputs) {
    const hint =
      `To use that output, write "output: ${name}". Otherwise choose another output folder.`;
    checkReplaceable(join(folder, name), { hint });
  }
  for (const name of RECORD_NAMES) checkReplaceable(join(folder, name));
}

/** Without a readable manifest, nothing is known of the earlier release. */
function earlierIn(folder: string): ReadManifest | undefined {
  const path = join(folder, MANIFEST);
  return optional(() => readManifest(peeking(() => readText(path)), path));
}

function warnOfLeftovers(
  { outputs }: Plan,
  earlier: ReadManifest,
  folder: string,
  warn: Warn,
): void {
  const current = new Set(outputs.map(({ name }) => name));
  for (const { name } of earlier.outputs) {
    const path = join(folder, name);
    if (!current.has(name) && fileExists(path)) warn(`${path} is left from an earlier release`);
  }
}

/** Whether an earlier release of more outputs holds this one, and its files are as its manifest says. */
function isPartOf({ outputs, materials }: Plan, earlier: ReadManifest, folder: string): boolean {
  const { inputs, keys, timestamp, description } = earlier;
  const facts = new Set([...inputs, ...keys].map((record) => JSON.stringify(record)));
  const listed = new Map(earlier.outputs.map(({ name, sha256 }) => [name, sha256]));
  const digestOf = (name: string): string | undefined =>
    optional(() => peeking(() => sha256Hex(openFile(join(folder, name)))));
  return listed.size > outputs.length && timestamp === materials.timestamp &&
    description === materials.description &&
    [...materials.inputs, ...materials.keys].every((record) => facts.has(JSON.stringify(record))) &&
    outputs.every(({ name, source }) => listed.get(name) === sha256Hex(source)) &&
    [...listed].every(([name, sha256]) => digestOf(name) === sha256);
}

function holdsAlready(path: string, source: Source): boolean {
  const same = (): boolean =>
    infoOf(path)?.size === source.size && sameContent(openFile(path), source);
  return optional(() => peeking(same)) === true;
}

/** Drafts the outputs that differ from the files there now, and learns every output's digest. */
async function draftOutputs({ graph: { cache }, outputs }: Plan, folder: string): Promise<Draft[]> {
  const files: PendingFile[] = [];
  const hashing: [Source, () => Uint8Array][] = [];
  for (const { name, source } of outputs) {
    const path = join(folder, name);
    makeFolder(dirname(path));
    const cached = cache?.knownDigest(source);
    if (cached && holdsAlready(path, source)) {
      rememberDigest("sha256", source, Uint8Array.fromHex(cached));
      continue;
    }
    const hasher = knownDigest("sha256", source) ? undefined : createHasher("sha256");
    files.push({ path, source, replaceLink: true, observe: hasher?.update });
    hashing.push([source, hasher?.digest ?? (() => knownDigest("sha256", source)!)]);
  }
  const drafts = await draftFiles(files);
  for (const [source, digest] of hashing) {
    rememberDigest("sha256", source, digest());
    await cache?.saveDigest(source);
  }
  return drafts;
}

/**
 * All files are complete on disk before the first is put in place. The old records go first and
 * the new manifest comes last, so whenever there is a manifest, it is true. Gives the records,
 * or undefined where those of a larger release stay.
 */
export async function publish(
  plan: Plan,
  folder: string,
  warn: Warn,
): Promise<Map<string, Source> | undefined> {
  checkTargets(plan, folder);
  makeFolder(folder);
  const waiting = (): void => warn(`another release is writing to ${folder}; waiting for it`);
  return await withFolderLock(folder, async () => {
    sweepDrafts(folder);
    const earlier = earlierIn(folder);
    if (earlier && isPartial(plan) && isPartOf(plan, earlier, folder)) return undefined;
    if (earlier) warnOfLeftovers(plan, earlier, folder, warn);
    const drafts = await draftOutputs(plan, folder);
    try {
      const records = await recordsOf(plan);
      // Signing the records may have read a key for the first time.
      checkTargets(plan, folder);
      const current = RECORD_NAMES.every((name) => {
        const [path, source] = [join(folder, name), records.get(name)];
        return source ? holdsAlready(path, source) : !fileExists(path);
      });
      if (current && drafts.length === 0) return records;
      const files = [...records].map(([name, source]) => {
        return { path: join(folder, name), source, replaceLink: true };
      });
      drafts.push(...await draftFiles(files));
      for (const name of RECORD_NAMES) removeFile(join(folder, name));
      syncFolder(folder);
      for (const draft of drafts) draft.commit();
      return records;
    } finally {
      for (const draft of drafts) draft.discard();
    }
  }, waiting);
}
