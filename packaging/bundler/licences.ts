/** The licences of the packages that the bundler took code from. */
import { dirname, join } from "node:path";
import { fail } from "../../src/base/errors.ts";
import { byBytes } from "../../src/bytes/encoding.ts";
import { entriesOf, fileExists, infoOf, portable } from "../../src/bytes/files.ts";

const LICENCE_FILE = /^(licen[cs]e|copying|notice|third.?party)/i;
const README_LICENCE = /^#+ *licen[cs]e\b.*\n([^]*?)(?=^#|(?![^]))/im;
/** Words that give permission, which a licence's name or a link to it lacks. */
const GRANT =
  /permission is\s+(hereby\s+)?granted|permission to use|are\s+permitted|hereby\s+grants|public domain/i;
const BUILT_IN = /.*\/node_modules\/((?:@[^/]+\/)?[^/]+)/;

interface Manifest {
  readonly name?: string;
  readonly version?: string;
}

interface Package extends Manifest {
  readonly folder: string;
}

function text(path: string): string {
  return Deno.readTextFileSync(path).replace(/\r\n?/g, "\n").trim();
}

/** A package.json with no version only sets the kind of module for its folder. */
function packageOf(source: string): Package {
  for (let folder = dirname(source); folder !== dirname(folder); folder = dirname(folder)) {
    const path = join(folder, "package.json");
    const manifest: Manifest = fileExists(path) ? JSON.parse(text(path)) : {};
    if (manifest.name && manifest.version) return { ...manifest, folder };
  }
  fail("this file is bundled, but belongs to no package", { at: source });
}

function ownTexts({ folder }: Package): string[] {
  const texts = (pattern: RegExp): string[] =>
    entriesOf(folder).filter(({ name, isDirectory }) => !isDirectory && pattern.test(name))
      .map(({ name }) => text(join(folder, name)));
  const files = texts(LICENCE_FILE);
  return files.length > 0
    ? files
    : texts(/^readme/i).flatMap((readme) => README_LICENCE.exec(readme)?.[1].trim() ?? []);
}

function section(title: string, own: readonly string[], addition: string): string {
  const texts = [...own, ...fileExists(addition) ? [text(addition)] : []];
  if (!texts.some((text) => GRANT.test(text))) {
    fail(`${title} is bundled, but has no licence text`, { hint: `Put it in ${addition}.` });
  }
  return [`${"=".repeat(80)}\n${title}`, ...texts].join("\n\n");
}

function holdsWebAssembly(path: string): boolean {
  return path.endsWith(".wasm") || /\bWebAssembly\./.test(text(path));
}

/**
 * `files` are those that were bundled, and `origins` what their source maps say that they were made
 * from. `additions` is the folder of what packages leave unsaid: a missing text, or the licences of
 * the C that they were compiled from.
 */
export function licencesOf(
  files: readonly string[],
  origins: readonly string[],
  additions: string,
): string {
  const additionFor = (name: string): string =>
    join(additions, `${name.replace("@", "").replace("/", "-")}.txt`);
  const packages = Map.groupBy(new Set(files), (path) => packageOf(path).folder);
  const sections = [...packages.values()].flatMap((paths) => {
    const owner = packageOf(paths[0]);
    if (owner.name === "fitseal") return [];
    const [title, addition] = [`${owner.name} ${owner.version}`, additionFor(owner.name!)];
    if (!fileExists(addition) && paths.some(holdsWebAssembly)) {
      fail(`${title} holds WebAssembly, whose sources have licences of their own`, {
        hint: `Say in ${addition} what it was compiled from, and add those licences.`,
      });
    }
    return section(title, ownTexts(owner), addition);
  });
  // A package can have others built into it, which are then not on this machine.
  const builtIn = origins.map((path) => BUILT_IN.exec(portable(path)))
    .flatMap((found) => found && !infoOf(found[0]) ? [found[1]] : [])
    .map((name) => section(`${name}, as part of another package`, [], additionFor(name)));
  const heading = "fitseal's program holds code from these packages, under these licences.";
  return `${[heading, ...new Set([...sections, ...builtIn].sort(byBytes))].join("\n\n")}\n`;
}
