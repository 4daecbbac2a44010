/** The files that a boot format's configuration names, as an entry finds them. */
import { normalize } from "node:path";
import type { BuildContext } from "../../boot-image/format.ts";
import type { Source } from "../../bytes/source.ts";
import { type Built, type Entry, lacksOf, type Pass } from "../pack/entry.ts";
import { findInput, producerOf } from "../pack/inputs.ts";
import { readBlob } from "./blob.ts";

/** A builder opens files without waiting, so it is stopped while an earlier image is built. */
class NotBuiltYet extends Error {
  constructor(readonly file: string) {
    super(`${file} is not built yet`);
  }
}

/** Whether `entry` can read a file: an input, or one that the description writes before it. */
export function hasFile(entry: Entry, name: string, pass: Pass): boolean {
  const { options } = pass;
  return !!producerOf(entry, name, pass) || options.files.exists(findInput(name, options) ?? name);
}

/** Runs `build` with those files. `scratch` stands in for the ones that binman would write. */
export async function buildWithFiles(
  entry: Entry,
  pass: Pass,
  at: string,
  build: (context: BuildContext) => Source | Promise<Source>,
  scratch: ReadonlyMap<string, Source> = new Map(),
): Promise<Built> {
  const { files, timestamp, warn } = pass.options;
  const produced = new Map<string, Built>();
  const open = (name: string, where = at): Source => {
    const known = scratch.get(normalize(name)) ?? produced.get(name)?.data;
    if (known) return known;
    if (producerOf(entry, name, pass)) throw new NotBuiltYet(name);
    return files.open(findInput(name, pass.options) ?? name, where);
  };
  const exists = (name: string): boolean =>
    scratch.has(normalize(name)) || hasFile(entry, name, pass);
  for (;;) {
    try {
      const data = await build({ timestamp, warn, at, files: { ...files, open, exists } });
      return { data, lacks: lacksOf([...produced.values()]) };
    } catch (error) {
      if (!(error instanceof NotBuiltYet)) throw error;
      produced.set(error.file, await readBlob(entry, error.file, false, pass));
    }
  }
}
