import { dirname, join } from "node:path";
import { fail, onFile, optional } from "../../base/errors.ts";
import { checkOutputs, makeFolder, writeFile } from "../../bytes/atomic.ts";
import { infoOf } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";

/** Writes entries into a folder, by names from `fileFor`. All are known good before any is written. */
export async function unpackInto(
  folder: string,
  files: readonly (readonly [string, Source])[],
): Promise<void> {
  const taken = new Set<string>();
  for (const [name] of files) {
    if (taken.has(name)) fail(`two entries would be written to ${name}`, { at: folder });
    taken.add(name);
  }
  const pending = files.map(([name, source]) => ({ path: join(folder, name), source }));
  // There may be more entries than a process can hold open as drafts.
  await checkOutputs(pending);
  for (const { path, source } of pending) {
    makeFolder(dirname(path));
    await writeFile(path, source);
  }
}

/** Writes files where there are none yet, in order. A failure takes back all that was made. */
export async function createAll(
  folder: string,
  files: readonly (readonly [string, Source])[],
): Promise<void> {
  const pending = files.map(([name, source]) => ({
    path: join(folder, name),
    source,
    exclusive: true,
  }));
  await checkOutputs(pending);
  const made: string[] = [];
  const ensure = (path: string): void => {
    if (infoOf(path)?.isDirectory) return;
    ensure(dirname(path));
    makeFolder(path);
    made.push(path);
  };
  try {
    for (const { path, source } of pending) {
      ensure(dirname(path));
      await writeFile(path, source, { exclusive: true });
      made.push(path);
    }
  } catch (error) {
    for (const path of made.reverse()) {
      optional(() => onFile("remove", path, () => Deno.removeSync(path)));
    }
    throw error;
  }
}
