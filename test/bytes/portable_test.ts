// What other systems do with paths, names and locks, as far as Linux can show it.
import assert from "node:assert/strict";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { draftFile, writeFile } from "../../src/bytes/atomic.ts";
import { openFile } from "../../src/bytes/file.ts";
import { guardingInputs } from "../../src/bytes/guard.ts";
import { withFolderLock } from "../../src/bytes/lock.ts";
import { Source } from "../../src/bytes/source.ts";
import { filesOf } from "../../src/keys/directory/file_names.ts";
import { dtb, exampleWorkspace } from "../support/trees.ts";
import { ROOT, Workspace } from "../support/workspace.ts";

const BYTES = Source.of(Uint8Array.of(1));

const LISTS = `version: 1
outputs:
  sub/flash.bin: { binman: in/layout.dts }
`;
const LAYOUT = `/dts-v1/; / { binman {
  files { pattern = "trees/*.dtb"; };
  blob { filename = "trees/a.dtb"; };
  fit { description = ""; fit,fdt-list-dir = "trees"; images { @fdt-SEQ { type = "flat_dt"; }; }; };
  fdtmap { };
}; };`;

function replacing<K extends "openSync" | "readDirSync">(name: K, call: typeof Deno[K]) {
  const usual = Deno[name];
  Deno[name] = call;
  return { [Symbol.dispose]: () => void (Deno[name] = usual) };
}

Deno.test("Windows' separators and drive letters reach no output and no record", async () => {
  using w = exampleWorkspace();
  w.bring("examples/rockchip");
  w.write("lists/release.yaml", LISTS);
  w.write("lists/in/layout.dts", LAYOUT);
  w.write("lists/in/trees/a.dtb", dtb(""));
  const paths = pathToFileURL(join(ROOT, "test/support/windows_paths.ts"));
  w.write(
    "map.json",
    JSON.stringify({
      imports: { "node:path": paths },
      scopes: { [paths.href]: { "node:path": "node:path" } },
    }),
  );
  const onWindows = (...args: string[]) =>
    w.attempt(args, { permissions: ["--import-map", w.path("map.json")] });
  const drive = (path: string) => `C:${w.path(path).replaceAll("/", "\\")}`;

  for (const folder of ["examples/rockchip", "lists"]) {
    const file = `${folder}/release.yaml`;
    await w.fitseal(`release -f ${file} -o ${folder}/linux --no-cache`);
    const { status, err } = await onWindows(
      "release",
      "-f",
      drive(file),
      "-o",
      drive(`${folder}/w`),
    );
    assert.equal(status, 0, err);
    assert.deepEqual(w.digests(`${folder}/w`), w.digests(`${folder}/linux`));
  }
  await w.fitseal("binman build -d lists/in/layout.dts -I lists/in -O linux");
  const { err } = await onWindows(
    "binman",
    "build",
    "-d",
    "lists\\in\\layout.dts",
    "-I",
    drive("lists/in"),
    "-O",
    "w",
  );
  assert.deepEqual(w.read("w/image.bin"), w.read("linux/image.bin"), err);
});

Deno.test("where a folder cannot be opened, its lock still keeps a second run waiting", async () => {
  using w = new Workspace();
  const { openSync } = Deno;
  using _ = replacing("openSync", (path, options) => {
    if (path === w.dir) throw new Deno.errors.PermissionDenied();
    return openSync(path, options);
  });
  const events: string[] = [];
  const run = (name: string) =>
    withFolderLock(w.dir, async () => {
      events.push(`${name} starts`);
      await setTimeout(10);
      events.push(`${name} ends`);
    });
  await Promise.all([run("a"), run("b")]);
  assert.deepEqual(events, ["a starts", "a ends", "b starts", "b ends"]);
  assert.deepEqual(w.digests(), {});
});

Deno.test("of two outputs that turn out to be one file, the second is refused", async () => {
  using w = new Workspace();
  await guardingInputs(async () => {
    const [first, second] = [
      await draftFile(w.path("a"), BYTES),
      await draftFile(w.path("a"), Source.EMPTY),
    ];
    first.commit();
    assert.throws(second.commit, /would be written twice/);
  });
  assert.deepEqual(w.read("a"), BYTES.read());
});

Deno.test("where letter case is ignored, no spelling gets past a guard or a key's rules", async () => {
  const files = { "keys.yaml": "version: 1", "os.key": "", "in/image": "input" };
  // Each spelling has its own inode, as with exFAT under FUSE, but a folder lists only one.
  const capitals = Object.entries(files).map(([name, text]) => [name.toUpperCase(), text]);
  using w = new Workspace({
    ...files,
    ...Object.fromEntries(capitals),
    "OS.key": "",
    "IN/image": "",
  });
  const { readDirSync } = Deno;
  const attempts = [
    [() => writeFile(w.path("KEYS.YAML"), BYTES), /keys.yaml is part of a key directory/],
    [() => (openFile(w.path("in/image")), writeFile(w.path("IN/IMAGE"), BYTES)), /both an input/],
    [() => filesOf(w.dir, "OS", [".key"]), /cannot tell the key "OS" from "os"/],
  ] as const;
  for (const [attempt, refusal] of attempts) {
    {
      using _ = replacing(
        "readDirSync",
        (path) =>
          readDirSync(`${path}`.replace(/IN$/, "in")).filter(({ name }) => !/[A-Z]/.test(name)),
      );
      await assert.rejects(async () => await guardingInputs<unknown>(attempt), refusal);
    }
    await guardingInputs<unknown>(attempt);
  }
});
