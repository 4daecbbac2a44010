/**
 * `deno task bundle [--command-only] [FOLDER]` writes the program, the library and their licences.
 * The same checkout gives the same bytes. The tools have a lock file of their own, because Deno
 * downloads all that a lock file names, and those who only run fitseal do not need them.
 */
import { dirname, join, resolve } from "node:path";
import { fail, FitsealError } from "../../src/base/errors.ts";
import { infoOf } from "../../src/bytes/files.ts";
import { compile, filesBundled, PROJECT } from "./compile.ts";
import { joinPieces } from "./join.ts";
import { licencesOf } from "./licences.ts";

const PARTS = "fitseal-parts";
const PROGRAM = join(PROJECT, "packaging", "program");

/** Node.js cannot parse all of the program, so its end of the library shares no file with it. */
async function forNode(names: readonly string[]): Promise<[string, string][]> {
  const exports = names.filter((name) => name !== "FitsealError")
    .map((name) => `export const ${name} = inDeno("${name}");\n`);
  const from = `from "./${PARTS}/node.mjs";\n`;
  return [
    [`${PARTS}/node.mjs`, (await compile([join(PROGRAM, "node.ts")])).get("node.js")!.code],
    ["node.mjs", `import { inDeno } ${from}export { FitsealError } ${from}${exports.join("")}`],
  ];
}

async function bundle(withLibrary: boolean): Promise<Map<string, string>> {
  const entries = withLibrary ? ["start", "library", "serve"] : ["start"];
  const paths = entries.map((name) => join(PROGRAM, `${name}.ts`));
  const [pieces, bundled] = await Promise.all([compile(paths), filesBundled(paths)]);
  const origins = [...pieces.values()].flatMap(({ sources }) => sources);
  const licences = licencesOf(bundled, origins, join(PROJECT, "packaging", "licences"));
  const parts = await joinPieces(pieces, Object.fromEntries(entries.map((n) => [n, `${n}.js`])));
  const files = new Map([
    ...[...parts].map(([name, { code }]) => [`${PARTS}/${name}`, code] as const),
    ["fitseal.mjs", Deno.readTextFileSync(join(PROGRAM, "fitseal.mjs"))],
    ["THIRD-PARTY-LICENSES", licences],
  ]);
  if (!withLibrary) return files;
  const { declareLibrary } = await import("./types.ts");
  return new Map([
    ...files,
    ...await forNode(parts.get("library.mjs")!.exports),
    ["library.d.mts", declareLibrary(join(PROJECT, "mod.ts"))],
  ]);
}

function write(folder: string, files: ReadonlyMap<string, string>): void {
  if (infoOf(join(folder, PARTS))) Deno.removeSync(join(folder, PARTS), { recursive: true });
  for (const [name, text] of files) {
    const path = join(folder, name);
    Deno.mkdirSync(dirname(path), { recursive: true });
    Deno.writeTextFileSync(path, text);
    // npm packs each file's mode, which must not be the umask's.
    if (Deno.build.os !== "windows") Deno.chmodSync(path, text.startsWith("#!") ? 0o755 : 0o644);
  }
}

try {
  const [folder, ...more] = Deno.args.filter((word) => word !== "--command-only");
  if (more.length > 0 || folder?.startsWith("-")) {
    fail("usage: deno task bundle [--command-only] [FOLDER]");
  }
  write(
    folder ? resolve(Deno.env.get("INIT_CWD") ?? ".", folder) : join(PROJECT, "build"),
    await bundle(!Deno.args.includes("--command-only")),
  );
} catch (error) {
  if (!(error instanceof FitsealError)) throw error;
  console.error(`error: ${error.message}${error.hint ? `\n  ${error.hint}` : ""}`);
  Deno.exit(2);
}
