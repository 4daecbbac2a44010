/** `deno bundle`, which resolves the pinned libraries, strips the types and minifies. */
import { basename, join, resolve } from "node:path";
import { fail, optional } from "../../src/base/errors.ts";
import { fromUtf8 } from "../../src/bytes/encoding.ts";
import { fileExists, filesBelow } from "../../src/bytes/files.ts";

export const PROJECT: string = resolve(import.meta.dirname!, "..", "..");

/** An ES module that holds the source files which are always needed together. */
export interface Piece {
  readonly code: string;
  /** The paths of those files, or of their own sources where they have a source map. */
  readonly sources: readonly string[];
}

/** `read` gets each module that the bundler writes, by its path in a temporary folder. */
async function bundle<T>(args: readonly string[], read: (path: string) => T): Promise<T[]> {
  // The source maps' paths are relative to the real folder.
  const folder = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "fitseal-" }));
  try {
    const { success, stderr } = await new Deno.Command(Deno.execPath(), {
      args: ["bundle", "-q", "--frozen", "--code-splitting", "--outdir", folder, ...args],
      cwd: PROJECT,
    }).output();
    if (!success) fail(`deno bundle failed: ${fromUtf8(stderr).trim()}`);
    return filesBelow(folder).filter((name) => name.endsWith(".js"))
      .map((name) => read(join(folder, name)));
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

/** Every file that the bundler takes code from. Unminified, it names each in a comment. */
export async function filesBundled(entries: readonly string[]): Promise<string[]> {
  const texts = await bundle(entries, (path) => Deno.readTextFileSync(path));
  return [...texts.join("\n").matchAll(/^\/\/ (.+)$/gm)]
    .map(([, path]) => resolve(PROJECT, path)).filter((path) => optional(() => fileExists(path)));
}

/** The pieces by file name. Each of `entries` gives one with its own name and `.js`. */
export async function compile(entries: readonly string[]): Promise<Map<string, Piece>> {
  return new Map(
    await bundle(["--minify", "--sourcemap=external", ...entries], (path) => {
      const map: { sources: string[] } = JSON.parse(Deno.readTextFileSync(`${path}.map`));
      const sources = map.sources.map((source) => resolve(path, "..", decodeURIComponent(source)));
      return [basename(path), { code: Deno.readTextFileSync(path), sources }] as const;
    }),
  );
}
