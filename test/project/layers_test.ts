// The shape of the source tree.
import assert from "node:assert/strict";
import { dirname, join, normalize } from "node:path";
import { BOOT_FORMATS } from "../../src/boot-image/table.ts";
import { filesBelow } from "../../src/bytes/files.ts";
import { ROOT } from "../support/workspace.ts";

const LAYERS =
  "deps base bytes yaml fdt crypto verity keys fit boot-image flash chain workflow offline audit api cli"
    .split(
      " ",
    );

const read = (folder: string) =>
  filesBelow(join(ROOT, folder)).filter((path) => path.endsWith(".ts"))
    .map((path) => ({
      path: join(folder, path),
      text: Deno.readTextFileSync(join(ROOT, folder, path)),
    }));
const code = (text: string) => text.replace(/\/\*[^]*?\*\/|^\s*\/\/.*/gm, "");
const sources = read("src").map(({ path, text }) => ({
  path,
  text: code(text),
  layer: path.split("/")[1],
}));

Deno.test("a folder imports only from those before it, and only deps names a package", () => {
  for (const { path, text, layer } of sources) {
    assert.ok(LAYERS.includes(layer), path);
    for (const [, target] of text.matchAll(/(?:\bfrom |\bimport\()\s*"([^"]+)"[;)]/g)) {
      if (
        target.startsWith("node:") || (layer === "deps" && /^npm:.*@\d+\.\d+\.\d+/.test(target))
      ) continue;
      const [top, other] = normalize(join(dirname(path), target)).split("/");
      const allowed = target.startsWith(".") && top === "src" &&
        LAYERS.indexOf(other) <= LAYERS.indexOf(layer);
      assert.ok(allowed, `${path} imports ${target}`);
    }
  }
});

Deno.test("only the command line prints or exits, and only it and the library read the environment", () => {
  for (const { path, text, layer } of sources) {
    if (layer !== "cli") {
      assert.doesNotMatch(text, /\bconsole\.|Deno\.(exit|std(in|out|err))\b/, path);
    }
    if (layer !== "cli" && layer !== "api") assert.doesNotMatch(text, /Deno\.env\.get/, path);
    assert.doesNotMatch(text, /\bfetch\(|Deno\.(connect|listen)|node:(net|https?|dgram)/, path);
  }
});

Deno.test("every export is used by another file", () => {
  const mod = { path: "mod.ts", text: Deno.readTextFileSync(join(ROOT, "mod.ts")) };
  const all = [...sources, mod, ...["tasks", "test", "bench", "packaging"].flatMap(read)];
  const users = new Map<string, Set<string>>();
  for (const { path, text } of all) {
    for (const [word] of text.matchAll(/[A-Za-z_]\w*/g)) {
      users.getOrInsert(word, new Set()).add(path);
    }
  }
  const unused = sources.flatMap(({ path, text }) =>
    [...text.matchAll(
      /^export (?:async |abstract )?(?:function\*?|const|class|interface|type) (\w+)/gm,
    )]
      .filter(([, name]) => users.get(name)!.size === 1).map(([, name]) => `${path}: ${name}`)
  );
  assert.deepEqual(unused, []);
});

Deno.test("no import leads back to its own file, types included", () => {
  const imports = new Map(sources.map(({ path, text }) => {
    const targets = [...text.matchAll(/(?:\bfrom |\bimport\()\s*"(\.[^"]+)"/g)];
    return [path, targets.map(([, target]) => normalize(join(dirname(path), target)))];
  }));
  const done = new Set<string>();
  const visit = (path: string, trail: string[]) => {
    assert.ok(!trail.includes(path), [...trail.slice(trail.indexOf(path)), path].join(" -> "));
    if (done.has(path)) return;
    for (const next of imports.get(path)!) visit(next, [...trail, path]);
    done.add(path);
  };
  for (const path of imports.keys()) visit(path, []);
});

Deno.test("only its own folder, the table and entry types import or name a boot format", () => {
  const homes = new Set(Object.values(BOOT_FORMATS).map(({ module }) => dirname(module)));
  // "fip" and the like are also words of mkimage's and keys.yaml's vocabularies, which are lists.
  const lists = ["src/boot-image/table.ts", "src/fit/names.ts", "src/keys/signer.ts"];
  // A tool of U-Boot's that knows one format only.
  const tool = "src/cli/commands/mkeficapsule.ts";
  const outside = sources.filter(({ path }) =>
    !lists.includes(path) && path !== tool && !path.startsWith("src/flash/entries/") &&
    !homes.has(dirname(path).replace("src/boot-image/", ""))
  );
  const names = Object.entries(BOOT_FORMATS).flatMap((
    [name, { entry }],
  ) => [name, ...entry ? [entry] : []]);
  for (const { path, text } of outside) {
    for (const name of names) assert.ok(!text.includes(`"${name}"`), `${path} names ${name}`);
    for (const [, target] of text.matchAll(/(?:\bfrom |\bimport\()\s*"(\.[^"]+)"/g)) {
      const folder = dirname(join(dirname(path), target)).replace("src/boot-image/", "");
      assert.ok(!homes.has(folder), `${path} imports ${target}`);
    }
  }
});

Deno.test("mkimage, ls and verify start without the code of any boot format", () => {
  const texts = new Map(sources.map(({ path, text }) => [path, text]));
  const loaded = new Set(["mkimage", "ls", "verify"].map((name) => `src/cli/commands/${name}.ts`));
  for (const path of loaded) {
    for (const [, target] of texts.get(path)!.matchAll(/^import (?!type )[^;]*"(\.[^"]+)";/gm)) {
      loaded.add(normalize(join(dirname(path), target)));
    }
  }
  assert.ok(loaded.has("src/boot-image/table.ts"));
  const formats = Object.values(BOOT_FORMATS).map(({ module }) => `src/boot-image/${module}.ts`);
  assert.deepEqual(formats.filter((path) => loaded.has(path)), []);
});
