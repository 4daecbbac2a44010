import assert from "node:assert/strict";
import * as fc from "fast-check";
import { FitsealError } from "../../src/base/errors.ts";
import { readPreLoad, verifyPreLoad } from "../../src/boot-image/u-boot/pre_load.ts";
import { readVblock, verifyVblock } from "../../src/boot-image/chromium/vblock.ts";
import { isSettled } from "../../src/bytes/deferred.ts";
import { fromUtf8, joinBytes, utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import type { Node } from "../../src/fdt/tree.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { signFile } from "../../src/flash/edit/sign.ts";
import { sampleElf, samplePreLoad } from "../support/boot_images.ts";
import {
  blob,
  extracted,
  faultsIn,
  imageIn,
  KEYS,
  pack,
  partOf,
  refused,
  replaced,
  sampleFit,
  sampleFlash,
  signed,
  VBLOCK,
  vbootFiles,
  watchedKeys,
} from "../support/flash.ts";
import { layouts } from "../support/layouts.ts";
import { dtb, SEEDED, signatureNode } from "../support/trees.ts";
import { noise } from "../support/workspace.ts";

const FIT = sampleFit();
const erased = (size: number) => new Uint8Array(size).fill(0xff);

function listener() {
  const heard: string[] = [];
  return { heard, warn: (message: string) => void heard.push(message) };
}

/** The image with its map changed, as another tool or a fault might have written it. */
async function withMap(image: Uint8Array, change: (root: Node) => void) {
  const { offset, source } = await partOf(image, "fdtmap");
  const tree = readTree(source.slice(16), "map");
  change(tree.root);
  return Source.of(image).patch(offset + 16, writeTree(tree)).read();
}

async function headerProblems(image: Uint8Array) {
  const [header, block] = [await partOf(image, "pre-load"), await partOf(image, "vblock")];
  return [
    await verifyPreLoad(readPreLoad(header.contents), header.covered!, KEYS.publicKey("os")),
    verifyVblock(readVblock(block.contents), block.covered!, KEYS.publicKey("firmware")),
  ];
}

Deno.test("replacing an entry of any layout gives what packing the new data gives", async () => {
  let compared = 0;
  const outcome = (work: Promise<Uint8Array>) =>
    work.catch((error) => void assert.ok(error instanceof FitsealError, error));
  await fc.assert(
    fc.asyncProperty(layouts, fc.nat(), fc.nat(200), async ({ dts, leaves }, pick, size) => {
      const files = Object.fromEntries(leaves.map(({ name, size }) => [name, noise(name, size)]));
      const image = await outcome(pack(dts, files, { exact: true }));
      if (!image) return;
      const [{ name, path }, data] = [leaves[pick % leaves.length], noise("new", size)];
      const expected = await outcome(pack(dts, { ...files, [name]: data }, { exact: true }));
      assert.deepEqual(await outcome(replaced(image, { [path]: data })), expected);
      if (expected) compared++;
    }),
    { ...SEEDED, numRuns: 250 },
  );
  assert.ok(compared > 80, `only ${compared} layouts were compared`);
});

Deno.test("with binman's own map, a replacement keeps every other entry's bytes", async () => {
  let edits = 0;
  await fc.assert(
    fc.asyncProperty(
      layouts,
      fc.nat(),
      fc.nat(200),
      fc.boolean(),
      async ({ dts, leaves }, pick, size, fixed) => {
        const files = Object.fromEntries(leaves.map(({ name, size }) => [name, noise(name, size)]));
        const chosen = leaves[pick % leaves.length];
        const wanted = { ...files, [chosen.name]: noise("new", size) };
        const edited = await pack(fixed ? dts.replace("allow-repack;", "") : dts, files)
          .then((image) => replaced(image, { [chosen.path]: wanted[chosen.name] }))
          .catch((error) => void assert.ok(error instanceof FitsealError, error));
        if (!edited) return;
        edits++;
        for (const { name, path } of leaves) {
          assert.deepEqual(
            (await extracted(edited, path)).subarray(0, wanted[name].length),
            wanted[name],
          );
        }
      },
    ),
    { ...SEEDED, numRuns: 200 },
  );
  assert.ok(edits > 40, `only ${edits} edits were made`);
});

Deno.test("signing a flash image renews its hashes, maps and headers as packing would", async () => {
  const image = await sampleFlash();
  const { keys, asked } = watchedKeys();
  const pending = await signFile(Source.of(image), "flash.bin", { keys, timestamp: 0, warn() {} });
  assert.deepEqual([isSettled(pending), asked], [false, []]);
  const result = await signed(image, { keys });
  assert.equal(asked.length, 5);
  assert.deepEqual(result, await sampleFlash({ fit: await signed(FIT) }));
  assert.deepEqual(await headerProblems(result), [undefined, undefined]);
  assert.deepEqual(await faultsIn(await extracted(result, "fit")), []);
  assert.deepEqual(await signed(result, { keys }), result);
  assert.equal(asked.length, 5);
});

Deno.test("without keys, each signature that an edit spoils is reported, and can be renewed", async () => {
  const image = await signed(await sampleFlash());
  const { heard, warn } = listener();
  const edited = await replaced(image, { "fit/kernel": noise("other", 1001) }, { warn });
  assert.equal(heard.length, 3, heard.join("\n"));
  assert.match(
    heard.join("\n"),
    /signature by "os" is stale[^]*vblock is now stale[^]*pre-load header is now stale/,
  );
  assert.ok((await headerProblems(edited)).every(Boolean));
  const renewed = await replaced(image, { "fit/kernel": noise("other", 1001) }, { keys: KEYS });
  assert.deepEqual(await signed(edited), renewed);
  assert.deepEqual(await faultsIn(await extracted(renewed, "fit")), []);

  const swapped = await replaced(await sampleFlash(), { fit: await signed(FIT) });
  assert.deepEqual(await signed(swapped, { entries: ["pre-load", "vblock"] }), image);
});

Deno.test("several images of a FIT are replaced with one new signature", async () => {
  const { keys, asked } = watchedKeys();
  const edited = await replaced(await signed(FIT), { kernel: "new", fdt: dtb('model = "New";') }, {
    keys,
  });
  assert.deepEqual([asked.length, await faultsIn(edited)], [1, []]);
});

Deno.test("compressed entries and sections are expanded and compressed again", async () => {
  const data = "another ".repeat(99);
  const image = await sampleFlash();
  assert.equal(fromUtf8(await extracted(image, "packed/c")), "first");
  const edited = await replaced(image, { "store/b": data, "packed/d": data });
  assert.deepEqual(edited, await sampleFlash({ b: data }));
});

Deno.test("U-Boot's tree and the map follow the images of a FIT that changes", async () => {
  const body = `allow-repack; fit { description = "a";
    images { k { type = "script"; ${blob("a")} }; l { type = "script"; ${blob("b")} }; };
  }; u-boot-dtb { }; fdtmap { };`;
  const image = await pack(body, { a: "AAA", b: "BB" });
  const expected = await pack(body, { a: "a longer script", b: "BB" });
  assert.deepEqual(await replaced(image, { "fit/k": "a longer script" }), expected);
  assert.deepEqual(await replaced(image, { "fit/images/k/a": "a longer script" }), expected);
});

Deno.test("without allow-repack an entry grows only into the free space after it", async () => {
  const body = `pad-byte = <0xff>; ${blob("fit")} ${blob("a", "offset = <0x1000>;")} ${
    blob("b", "", "a")
  } fdtmap { };`;
  const image = await pack(body, { fit: FIT, a: "AAA" });
  assert.deepEqual(await signed(image), await pack(body, { fit: await signed(FIT), a: "AAA" }));
  await refused(
    replaced(image, { a: "AAAA" }),
    /\/b: its 0x3 .* overlap \/a, which takes 0x4 .*without allow-repack/,
  );
  assert.deepEqual(
    await extracted(await replaced(image, { a: "Z" }), "a"),
    Uint8Array.of(0x5a, 0xff, 0xff),
  );
});

Deno.test("a FIT that was extracted with its partition's padding fits again once signed", async () => {
  const body = `allow-repack; pad-byte = <0xff>; ${blob("fit", "size = <0x1000>;")} fdtmap { };`;
  const image = await pack(body, { fit: FIT });
  const expected = await pack(body, { fit: await signed(FIT) });
  assert.deepEqual(await signed(image), expected);
  assert.deepEqual(
    await replaced(image, { fit: await signed(await extracted(image, "fit")) }),
    expected,
  );
  await refused(
    replaced(image, { fit: noise("large", 0x1001) }),
    /fit: it needs 0x1001 \(4097\) bytes, but its size is 0x1000/,
  );
});

Deno.test("data that no entry owns is kept, and never built over", async () => {
  const body = `allow-repack; size = <0x1000>; ${blob("a")} fdtmap { offset = <0x800>; };`;
  const stray = (image: Uint8Array) =>
    joinBytes(image.with(0x10, 7).with(0xfff, 8), utf8("trailer"));
  const image = stray(await pack(body, { a: "AAA" }));
  assert.deepEqual(
    await replaced(image, { a: "longer" }),
    stray(await pack(body, { a: "longer" })),
  );
  await refused(
    replaced(image, { a: noise("a", 0x11) }),
    /needs the space from 0x3 to 0x11, which is not blank/,
  );
});

Deno.test("an entry of a type that cannot be built is moved as it is", async () => {
  const packed = await pack(`allow-repack; ${blob("a")} ${blob("b")} fdtmap { };`, {
    a: "AAA",
    b: "opaque",
  });
  const image = await withMap(packed, (root) => root.child("b")!.set("type", "cbfs"));
  const { entryType, offset, source } = await partOf(await replaced(image, { a: "longer" }), "b");
  assert.deepEqual([entryType, offset, fromUtf8(source.read())], ["cbfs", 6, "opaque"]);
});

Deno.test("a replaced section stays replaced, whatever is edited later", async () => {
  const body = `allow-repack; s { type = "section"; ${blob("a")} ${blob("b")} }; ${
    blob("c", "", "a")
  } fdtmap { };`;
  const image = await pack(body, { a: "AAA", b: "BB" });
  assert.deepEqual(await extracted(await replaced(image, { s: "xxxyy" }), "s/b"), utf8("yy"));
  const { heard, warn } = listener();
  const edited = await replaced(await replaced(image, { s: "a whole new section" }, { warn }), {
    c: "CCCC",
  });
  assert.equal(fromUtf8(edited.subarray(0, 23)), "a whole new sectionCCCC");
  assert.match(heard.join(), /no longer lists what is in it/);
  await refused(replaced(image, { fdtmap: "x" }), /describes the image/);
  await refused(replaced(image, { "s": "x", "s/a": "y" }), /inside s, which is changed too/);
});

Deno.test("moving an entry warns of the positions that were built into SPL", async () => {
  const body = `allow-repack; u-boot-spl { }; ${blob("a")} u-boot { }; fdtmap { };`;

  const files = {
    "spl/u-boot-spl": sampleElf({}),
    "spl/u-boot-spl.bin": "SPL",
    "a": "AAA",
    "u-boot.bin": "U",
  };
  const { heard, warn } = listener();
  await replaced(await pack(body, files), { a: "BBB" }, { warn });
  assert.deepEqual(heard, []);
  await replaced(await pack(body, files), { a: "longer" }, { warn });
  assert.match(heard.join(), /u-boot: its place or size changed; positions built into u-boot-spl/);
});

Deno.test("a damaged map names the entry and the sizes, and nothing is edited", async () => {
  const image = await pack(`${blob("a")} ${blob("b", "", "a")} ${blob("fit")} fdtmap { };`, {
    a: "AAA",
    fit: FIT,
  });
  const cases: [Uint8Array, RegExp][] = [
    [
      await withMap(image, (root) => root.child("b")!.set("size", 0x100000)),
      /flash.bin: b: the map puts its 0x100000 \(1048576\) bytes at 0x3, outside/,
    ],
    [
      await withMap(image, (root) => root.child("b")!.set("offset", 2)),
      /flash.bin: b: the map puts it at 0x2, inside a, which ends at 0x3/,
    ],
    [
      await withMap(image, (root) => root.set("size", 0x100000)),
      /its map describes 0x100000 .* but there are/,
    ],
    [image.subarray(0, -9), /its map is damaged: the device tree is cut off/],
  ];
  for (const [damaged, message] of cases) {
    await refused(replaced(damaged, { a: "BBB" }), message);
    await refused(signed(damaged), message);
  }
});

Deno.test("an FMAP's areas are replaced and signed in place, and its vblock is renewed", async () => {
  const body = `size = <0x4000>; pad-byte = <0xff>;
    rw-section-a { type = "section";
      vblock-a { type = "vblock"; size = <0x1000>; content = <&main>; ${VBLOCK} };
      main: ${blob("fw-main-a", "size = <0x1000>;", "main")}
    }; ${blob("fit", "size = <0x1000>;")} fmap { };`;
  const build = (files = {}) =>
    pack(body, { main: "old firmware", fit: FIT, ...vbootFiles(), ...files });
  const image = await build();
  assert.deepEqual(await signed(image), await build({ fit: await signed(FIT) }));
  const renewing = { keys: KEYS, renewWith: ["os", "firmware"] };
  assert.deepEqual(
    await replaced(image, { FW_MAIN_A: "new" }, renewing),
    await build({ main: "new" }),
  );
  const { heard, warn } = listener();
  await replaced(image, { "RW_SECTION_A/FW_MAIN_A": "new" }, { warn });
  assert.match(heard.join(), /VBLOCK_A: the vblock is now stale/);
  await refused(
    replaced(image, { FIT: noise("a", 0x1001) }),
    /FIT: it needs 0x1001 .* room for 0x1000/,
  );
});

Deno.test("a FIT whose images an FMAP lists is still edited as a FIT", async () => {
  const body = `fit { size = <0x800>; description = "a";
    images { k { type = "script"; ${blob("a")} hash { algo = "sha256"; }; }; };
  }; fmap { };`;
  const image = await pack(body, { a: "AAA" });
  assert.deepEqual(await replaced(image, { "FIT/k": "BBB" }), await pack(body, { a: "BBB" }));
});

Deno.test("with no map, a FIT is found by its offset and grows only into room that is stated", async () => {
  const around = (fit: Uint8Array) =>
    joinBytes(noise("boot", 0x100), fit, erased(0x1000 - fit.length), FIT, erased(0x800));
  const image = around(FIT);
  assert.deepEqual((await imageIn(image)).children.map(({ name, kind }) => [name, kind]), [[
    "0x100",
    "fit",
  ], ["0x1100", "fit"]]);
  await refused(signed(image), /0x100: it needs 0x\w+ .* but has room for .*--room/);
  assert.deepEqual(
    await signed(image, { entries: ["256"], room: 0x1000 }),
    around(await signed(FIT)),
  );
  await refused(signed(image, { entries: ["0x100"], room: 0x1001 }), /would reach into 0x1100/);
  assert.deepEqual(
    await replaced(image, { "0x100/kernel": "short" }),
    around(await replaced(FIT, { kernel: "short" })),
  );
});

Deno.test("a pre-load header that no map describes is renewed with a named key, never left stale", async () => {
  const wrapped = await samplePreLoad(FIT, KEYS, "pss");
  const expected = await samplePreLoad(await signed(FIT), KEYS, "pss");
  await refused(signed(wrapped), /header must be signed again.*--renew-with/);
  await refused(signed(wrapped, { renewWith: ["firmware"] }), /must be signed again/);
  assert.deepEqual(await signed(wrapped, { renewWith: ["os"] }), expected);
  const inFlash = (bytes: Uint8Array) =>
    joinBytes(noise("boot", 64), bytes, erased(0x2000 - bytes.length));
  assert.deepEqual(
    await signed(inFlash(wrapped), { renewWith: ["os"], room: 0x2000 }),
    inFlash(expected),
  );
});

Deno.test("signing chooses the FITs that ask for it, and says so where none does", async () => {
  const plain = sampleFit({ conf: "" });
  const files = { plain, a: FIT, b: sampleFit({ conf: signatureNode("firmware") }), text: "text" };
  const body = `allow-repack; ${
    Object.keys(files).map((name) => blob(name)).join(" ")
  } fdtmap { };`;
  const image = await pack(body, files);
  assert.deepEqual(
    await signed(image, { only: ["os"] }),
    await pack(body, { ...files, a: await signed(FIT) }),
  );
  assert.deepEqual(await extracted(await signed(image), "plain"), plain);
  assert.deepEqual(await faultsIn(await signed(plain, { add: [{ key: "ec" }] }), "ec"), []);
  await refused(signed(plain), /asks for no signature.*--key NAME/);
  await refused(signed(image, { entries: ["text"] }), /text: it is not a FIT/);
  await refused(signed(image, { only: ["ec"] }), /no signature node names the key "ec"/);
  await refused(signed(sampleFit({ conf: signatureNode("absent") })), /no key "absent"/);
  await refused(signed(noise("other", 99)), /no FIT was found/);
});
