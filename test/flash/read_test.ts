import assert from "node:assert/strict";
import * as fc from "fast-check";
import { FitsealError } from "../../src/base/errors.ts";
import { joinBytes } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { fileFor } from "../../src/flash/read/file_names.ts";
import { listPart, stretchesOf } from "../../src/flash/read/listing.ts";
import { walkParts } from "../../src/flash/read/part.ts";
import { readImage } from "../../src/flash/read/read_image.ts";
import { sampleFip, samplePreLoad } from "../support/boot_images.ts";
import {
  blob,
  imageIn,
  KEYS,
  pack,
  partOf,
  replaced,
  sampleFit,
  sampleFlash,
  signed,
} from "../support/flash.ts";
import { dtb, SEEDED } from "../support/trees.ts";
import { noise } from "../support/workspace.ts";

const TREE = dtb('model = "Control";');

async function outline(image: Uint8Array) {
  const parts = [...walkParts(await imageIn(image))];
  for (const { offset, source, indirect, path } of parts) {
    if (!indirect) {
      assert.deepEqual(image.subarray(offset, offset + source.size), source.read(), path);
    }
  }
  return parts.map(({ path, kind, problem }) => `${path} ${kind}${problem ? "!" : ""}`.trim()).join(
    ", ",
  );
}

Deno.test("readImage() descends through a flash image, and each part is at its offset", async () => {
  assert.equal(
    await outline(await sampleFlash({ spl: joinBytes(noise("code", 64), TREE) })),
    "flash, image-header map, spl data, spl/dtb tree, store section, store/a data, store/b data, " +
      "packed section, packed/c data, packed/d data, fip fip, fip/soc-fw data, fip/nt-fw data, vblock vblock, pre-load pre-load, " +
      "fit fit, fit/kernel data, fit/fdt tree, fmap map, fdtmap map",
  );
});

Deno.test("readImage() opens headers, legacy images and Rockchip images that have no map", async () => {
  const fit = sampleFit({}, { align: 64 });
  assert.equal(
    await outline(await samplePreLoad(fit, KEYS)),
    "pre-load, fit fit, fit/kernel data, fit/fdt tree",
  );
  const files = { a: noise("tpl", 3000), b: joinBytes(noise("spl", 4000), TREE), c: TREE };
  const made = (args: string, last: string) =>
    pack(`mkimage { args = "${args}"; multiple-data-files; ${blob("a")} ${blob(last)} };`, files);
  assert.equal(await outline(await made("-T multi", "c")), "legacy, 0 data, 1 tree");
  for (
    const options of [
      "-n rk3399 -T rksd",
      "-n rk3399 -T rkspi",
      "-n rk3588 -T rksd",
      "-n rk3588 -T rkspi",
    ]
  ) {
    const image = await made(options, "b");
    assert.equal(await outline(image), "rockchip, tpl data, spl data, spl/dtb tree", options);
    assert.deepEqual((await partOf(image, "spl/dtb")).source.read(), TREE);
  }
});

Deno.test("an image inside another keeps its own map, wherever it is", async () => {
  const inner = await pack(`allow-repack; ${blob("a")} fdtmap { };`, { a: "inner" });
  const outer = (data: Uint8Array) =>
    pack(`allow-repack; ${blob("first")} ${blob("second", "", "first")} fdtmap { };`, {
      first: data,
    });
  const image = await outer(inner);
  assert.match(
    await outline(image),
    /^flash, first data, first\/0x0 flash, first\/0x0\/a data, .*second\/0x0\/a data/,
  );
  assert.match(
    await outline(joinBytes(noise("card", 0x200), inner)),
    /^data, 0x200 flash, 0x200\/a data/,
  );
  const edited = await replaced(image, { "first/0x0/a": "INNER", "second/0x0/a": "INNER" });
  assert.deepEqual(
    edited,
    await outer(await pack(`allow-repack; ${blob("a")} fdtmap { };`, { a: "INNER" })),
  );
});

Deno.test("damage is the problem of the part that has it, and the rest is still read", async () => {
  const image = await sampleFlash({
    fit: sampleFit({}, {}).subarray(0, -20),
    fip: sampleFip().subarray(0, -1),
  });
  assert.match(
    await outline(image),
    /fip fip!, vblock vblock, pre-load pre-load, fit fit, fit\/fdt data!, fit\/kernel data, fmap/,
  );
  assert.match(
    (await partOf(image, "fit/fdt")).problem!,
    /its data ends at 0x\w+, but the FIT ends at/,
  );
});

Deno.test("the picture of a layout accounts for every byte", async () => {
  const image = await pack(
    `size = <0x1000>; ${blob("a", "offset = <16>;")} fdtmap { offset = <0x800>; };`,
    { a: "AAA" },
  );
  const stretches = stretchesOf(await imageIn(image.with(0x100, 1)));
  assert.deepEqual(stretches.map(({ use, name }) => name ?? use), [
    "free",
    "a",
    "unknown",
    "fdtmap",
    "free",
  ]);
  assert.equal(
    stretches.reduce((end, { offset, size }) => offset === end ? end + size : NaN, 0),
    0x1000,
  );
});

Deno.test("a damaged image is listed, edited or refused, and never crashes anything", async () => {
  const whole = await sampleFlash();
  const starts = [...walkParts(await imageIn(whole))].map(({ offset }) => offset);
  const map = await partOf(whole, "fdtmap");
  const places = fc.oneof(
    fc.tuple(fc.constantFrom(...starts), fc.nat(90)).map(([start, more]) => start + more),
    {
      weight: 3,
      arbitrary: fc.nat(map.source.size / 4 | 0).map((word) => map.offset + word * 4 + 3),
    },
    fc.nat(),
  );
  const changes = fc.array(fc.tuple(places, fc.nat(255)), { minLength: 1, maxLength: 2 });
  await fc.assert(
    fc.asyncProperty(changes, async (edits) => {
      const image = edits.reduce(
        (bytes, [at, value]) => bytes.with(at % bytes.length, value),
        whole,
      );
      const root = await readImage(Source.of(image), "flash.bin");
      assert.equal(listPart(root).size, image.length);
      stretchesOf(root);
      for (
        const edit of [() => signed(image), () => replaced(image, { "store/a": noise("a", 40) })]
      ) {
        await edit().catch((error) => assert.ok(error instanceof FitsealError, error));
      }
    }),
    { ...SEEDED, numRuns: 120 },
  );
});

Deno.test("no name in an image leads out of the folder that it is unpacked in", () => {
  const name = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.constantFrom("..", ".", "", "a/../..", "..\\a", "C:", "root"),
  );
  fc.assert(
    fc.property(fc.array(name, { minLength: 1, maxLength: 3 }), (names) => {
      const parts = fileFor(names, false).split("/");
      assert.equal(parts.length, names.length);
      for (const part of parts) assert.doesNotMatch(part, /^\.*$|[\\:\0]|^root$/);
    }),
    SEEDED,
  );
});
