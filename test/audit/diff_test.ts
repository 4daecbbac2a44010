import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { diffImages } from "../../src/audit/diff/diff.ts";
import { Source } from "../../src/bytes/source.ts";
import { readImage } from "../../src/flash/read/read_image.ts";
import { release } from "../../mod.ts";
import { dtb, fitWorkspace, SEEDED } from "../support/trees.ts";
import { noise, type Workspace } from "../support/workspace.ts";

const RELEASE = `version: 1
timestamp: 1
outputs:
  boot.scr: { legacy: { file: script, type: script, arch: arm } }
  flash.bin:
    image:
      size: 24K
      entries:
        store: { entries: { script: { output: boot.scr }, dtb: { file: board.dtb, align: 8 } } }
        atf-fip: { align: 16, entries: { soc-fw: { file: script } } }
        pre-load: { content: fit, key-name: os, header-size: 1K, offset: 2K }
        fit:
          build:
            fit:
              images:
                kernel: { file: Image, type: kernel, arch: arm64, os: linux, load: 0x40400000, entry: 0 }
                ramdisk: { file: initrd, type: ramdisk, arch: arm64, os: linux }
              configurations: { conf: { kernel: kernel, ramdisk: ramdisk } }
            sign: os
        fdtmap: { offset: 16K }
`;

const zipped = (time: number) => Buffer.from(gzipSync(noise("initrd", 200))).fill(time, 4, 8);

async function firstRelease() {
  const w = fitWorkspace({ "release.yaml": RELEASE, "script": "echo one", "initrd": zipped(0) });
  await release({ file: w.path("release.yaml"), output: w.path("a") });
  return w;
}

async function diffAfter(w: Workspace, change: () => void) {
  const before = ["release.yaml", "script", "initrd"].map((name) => [name, w.read(name)] as const);
  change();
  await release({ file: w.path("release.yaml"), output: w.path("b") });
  for (const [name, bytes] of before) w.write(name, bytes);
  return (await w.refuses("diff a/flash.bin b/flash.bin", /different: /, { status: 1 })).out;
}

Deno.test("diff names each difference, whether it is signed, and its usual cause", async () => {
  using w = await firstRelease();
  await w.fitseal("diff a a");
  const moved = await diffAfter(w, () => w.edit("release.yaml", "0x40400000", "0x40500000"));
  assert.match(
    moved,
    /^flash\.bin > fit > \/images\/kernel: load 0x40400000 -> 0x40500000\n +a signature covers it/m,
  );
  assert.match(moved, /^flash\.bin > pre-load: pre-load header/m);
  const later = await diffAfter(w, () => w.edit("release.yaml", "timestamp: 1", "timestamp: 2"));
  assert.match(
    later,
    /store > script: timestamp 1 -> 2\n.*no signature covers it; cause: a timestamp/,
  );
  const rezipped = await diffAfter(w, () => w.write("initrd", zipped(1)));
  assert.match(
    rezipped,
    /\/images\/ramdisk: 4 bytes differ.*\n.*the time in a gzip header[^]*the input initrd differs/,
  );
  const edited = await diffAfter(w, () => w.write("script", "echo two"));
  assert.match(edited, /store > script > 0: 3 bytes differ[^]*atf-fip > soc-fw: 3 bytes differ/);
});

Deno.test("diff accounts for every changed byte, wherever several change at once", async () => {
  using w = await firstRelease();
  const bytes = w.read("a/flash.bin");
  const original = await readImage(Source.of(bytes), "flash");
  const entries = original.children.filter(({ kind }) => kind !== "map");
  const offsets = fc.array(fc.noBias(fc.nat(16 * 1024 - 1)), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(offsets, async (changed) => {
      const other = bytes.map((byte, i) => changed.includes(i) ? byte ^ 0x10 : byte);
      const places = (await diffImages(original, await readImage(Source.of(other), "flash"))).map((
        { place },
      ) => `${place} `);
      for (const at of changed) {
        const { name, offset, source } = entries.findLast(({ offset }) => offset <= at)!;
        const holder = `flash > ${at < offset + source.size ? "" : "the gap after "}${name} `;
        assert.ok(
          places.some((place) => place.startsWith(holder)),
          `${at} is in ${holder}, not ${places}`,
        );
      }
    }),
    { ...SEEDED, numRuns: 400 },
  );
});

async function differencesOf(a: Uint8Array, b: Uint8Array) {
  return diffImages(await readImage(Source.of(a), "a"), await readImage(Source.of(b), "b"));
}

Deno.test("of a long value, diff shows the stretch that differs", async () => {
  const tree = (word: string) => dtb(`bootargs = "${"a".repeat(400)} ${word} ${"z".repeat(400)}";`);
  const [{ what }] = await differencesOf(tree("quiet"), tree("debug"));
  assert.match(what, /^bootargs \.{3}a+ quiet z+\.{3} \(808 bytes\) -> \.{3}a+ debug z+\.{3} \(/);
  assert.ok(what.length < 160);
});

Deno.test("a byte hidden in padding is not also listed as harmless", async () => {
  const tree = Buffer.from(dtb('model = "odd-1";'));
  const found = await differencesOf(tree, tree.with(tree.indexOf("odd-1") + 7, 0x58));
  assert.deepEqual(found.map(({ harmless }) => harmless), [false]);
});
