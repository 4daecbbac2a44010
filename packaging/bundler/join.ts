/**
 * Joins the bundler's several hundred pieces into the program's parts. Deno's start grows with both
 * the bytes and the files that it loads, so a common job gets few files that hold little else.
 */
import { join } from "node:path";
import { type GetModuleInfo, type Plugin, rollup } from "npm:@rollup/browser@4.68.8";
import { fail } from "../../src/base/errors.ts";
import { type Piece, PROJECT } from "./compile.ts";

/** Each part holds these modules and all that they import at once, less what a part above holds. */
const PARTS: Readonly<Record<string, readonly string[]>> = {
  start: ["packaging/program/start.ts"],
  files: ["src/cli/parse/arguments.ts", "src/bytes/atomic.ts"],
  mkimage: ["src/cli/commands/mkimage.ts"],
  fit: ["src/cli/mkimage/fit.ts"],
  release: ["src/cli/commands/release.ts"],
  pack: ["src/flash/pack/pack.ts"],
  judge: ["src/chain/verify_files.ts"],
  workflow: ["src/workflow/release.ts", "src/workflow/outputs/fit.ts"],
};

const IMPORTED_PIECE = /"\.\/([^"/]+\.js)"/g;

/** CommonJS libraries ask for the runtime's modules by `require`, which an ES module lacks. */
const REQUIRE = "const require = (name) => process.getBuiltinModule(name);";

export interface Part {
  readonly code: string;
  readonly exports: readonly string[];
}

/** The bundler's names are hashes that depend on where Deno's cache is. These are not. */
function stableNames(pieces: ReadonlyMap<string, Piece>, entries: string[]): Map<string, string> {
  const found = new Set(entries);
  for (const name of found) {
    for (const [, other] of pieces.get(name)!.code.matchAll(IMPORTED_PIECE)) {
      if (pieces.has(other)) found.add(other);
    }
  }
  return new Map([...found].map((name, i) => [name, `${i}/${name.replace(/(-\w{8})?\.js$/, "")}`]));
}

function assignParts(
  pieces: ReadonlyMap<string, Piece>,
  infoOf: GetModuleInfo,
): Map<string, string> {
  const parts = new Map<string, string>();
  const importsOf = (id: string): string[] =>
    infoOf(id)!.importedIds.filter((id) => pieces.has(id));
  for (const [part, modules] of Object.entries(PARTS)) {
    const members = new Set(modules.map((module) => {
      const holder = [...pieces].find(([, { sources }]) => sources.includes(join(PROJECT, module)));
      return holder?.[0] ?? fail(`the part "${part}" names ${module}, which is not in the program`);
    }));
    for (const id of members) {
      parts.getOrInsert(id, part);
      for (const other of importsOf(id)) members.add(other);
    }
    // A piece with no sources only passes on the exports of others, for an import().
    for (const [id, { sources }] of pieces) {
      const follows = sources.length === 0 && !infoOf(id)!.isEntry &&
        importsOf(id).every((other) => parts.has(other));
      if (follows) parts.getOrInsert(id, part);
    }
  }
  return parts;
}

/** The parts by file name. `entries` gives the piece behind each file whose name is fixed. */
export async function joinPieces(
  compiled: ReadonlyMap<string, Piece>,
  entries: Readonly<Record<string, string>>,
): Promise<Map<string, Part>> {
  const ids = stableNames(compiled, Object.values(entries));
  const pieces = new Map([...ids].map(([name, id]) => [id, compiled.get(name)!]));
  const fromMemory: Plugin = {
    name: "pieces",
    resolveId: (source) => source.startsWith("node:") ? false : ids.get(source.replace("./", "")),
    load(id): string {
      const { code } = pieces.get(id)!;
      return code.includes("typeof require") ? REQUIRE + code : code;
    },
    // Deno reads every file that a literal import() could reach, used or not.
    renderDynamicImport: () => ({ left: "import(String(", right: "))" }),
  };
  const build = await rollup({
    input: entries,
    plugins: [fromMemory],
    treeshake: false,
    preserveEntrySignatures: "allow-extension",
    onwarn: ({ message }) => fail(`rollup: ${message}`),
  });
  let parts: Map<string, string> | undefined;
  const { output } = await build.generate({
    compact: true,
    hoistTransitiveImports: false,
    entryFileNames: "[name].mjs",
    chunkFileNames: "[name]-[hash].mjs",
    hashCharacters: "hex",
    manualChunks: (id, { getModuleInfo }) => (parts ??= assignParts(pieces, getModuleInfo)).get(id),
  });
  return new Map(output.flatMap((file) => file.type === "chunk" ? [[file.fileName, file]] : []));
}
