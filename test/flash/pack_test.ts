import assert from "node:assert/strict";
import * as fc from "fast-check";
import { FitsealError } from "../../src/base/errors.ts";
import { fromUtf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import { blob, extracted, imageIn, pack, packAll, partOf, refused } from "../support/flash.ts";
import { layouts } from "../support/layouts.ts";
import { SEEDED } from "../support/trees.ts";
import { noise, sha256 } from "../support/workspace.ts";

const FILES = { a: "AAA", b: "BB", c: "C" };
const [DOT, DASH] = ["pad-byte = <0x2e>;", "pad-byte = <0x2d>;"];

const LAYOUTS: [rule: string, body: string, bytes: string][] = [
  [
    "offset and size",
    `size = <12>; ${blob("a", "offset = <2>; size = <5>;")} ${blob("b")}`,
    "..AAA..BB...",
  ],
  ["align", `${blob("a")} ${blob("b", "align = <8>;")}`, "AAA.....BB"],
  [
    "align-default",
    `align-default = <4>; ${blob("a")} ${blob("b")} ${blob("c", "align = <1>;")}`,
    "AAA.BBC",
  ],
  [
    "align-size and min-size",
    `${blob("a", "align-size = <4>;")} ${blob("b", "min-size = <5>;")} ${blob("c")}`,
    "AAA.BB...C",
  ],
  ["align-end", `${blob("c")} ${blob("a", "align-end = <8>;")} ${blob("b")}`, "CAAA....BB"],
  [
    "padding",
    `pad-before = <1>; pad-after = <2>; ${blob("a", "pad-before = <2>; pad-after = <1>;")} ${
      blob("b")
    }`,
    "...AAA.BB..",
  ],
  [
    "a section's own pad byte",
    `section { ${DASH} size = <8>; pad-before = <1>; ${blob("a", "offset = <1>;")} }; ${blob("b")}`,
    ".-AAA---BB",
  ],
  ["skip-at-start", `skip-at-start = <0x100>; ${blob("a", "offset = <0x102>;")}`, "..AAA"],
  ["end-at-4gb", `end-at-4gb; size = <8>; ${blob("b", "offset = <0xfffffffe>;")}`, "......BB"],
  [
    "sort-by-offset",
    `sort-by-offset; ${blob("a", "offset = <4>;")} ${blob("b", "offset = <1>;")}`,
    ".BB.AAA",
  ],
  [
    "extend-size",
    `size = <9>; fill { size = <1>; fill-byte = [2b]; extend-size; }; ${
      blob("a", "offset = <4>;")
    } section { ${DASH} extend-size; };`,
    "++++AAA--",
  ],
  [
    "overlap",
    `${blob("a")} ${blob("b")} ${
      blob("c", "overlap; offset = <1>; size = <1>;")
    } null { overlap; offset = <3>; size = <2>; };`,
    "ACABB",
  ],
  [
    "overlap with the size of its contents",
    `${blob("a")} ${blob("b", "overlap; offset = <1>;")} ${blob("c")}`,
    "ABBC",
  ],
  [
    "an optional blob, and /dev/null",
    `scp { filename = "/dev/null"; }; blob-ext { filename = "absent"; optional; }; ${blob("a")}`,
    "AAA",
  ],
  [
    "text and null",
    'text { text = "hi"; }; null { size = <2>; }; blob-ext-list { filenames = "c", "b"; };',
    "hi..CBB",
  ],
];

for (const [rule, body, bytes] of LAYOUTS) {
  Deno.test(`the packer follows ${rule}`, async () => {
    assert.equal(fromUtf8(await pack(`${DOT} ${body}`, FILES)), bytes);
  });
}

Deno.test("a layout that cannot be names the line, the entry and the sizes", async () => {
  const cases: [string, RegExp][] = [
    [
      `${blob("a")}\n${blob("b", "offset = <2>;")}`,
      /^in.dts:4:\d+: \/binman\/b: its 0x2 \(2\) bytes from 0x2 to 0x4 overlap \/binman\/a, which takes 0x3 \(3\) bytes/,
    ],
    [blob("a", "size = <2>;"), /a: it needs 0x3 \(3\) bytes, but its size is 0x2/],
    [
      `size = <4>; ${blob("a")} ${blob("b")}`,
      /b: its 0x2 .* do not fit in the image, which has room for 0x4/,
    ],
    [
      `${blob("a", "offset = <8>;")} ${blob("b", "offset = <0>;")}`,
      /come before \/binman\/a.*sort-by-offset/,
    ],
    [`skip-at-start = <8>; ${blob("a", "offset = <4>;")}`, /start before its section does, at 0x8/],
    [
      `${blob("a")} ${blob("b", "overlap; offset = <2>; size = <2>;")}`,
      /must lie over earlier entries/,
    ],
    [`${blob("a")} ${blob("b", "overlap;")}`, /must lie over earlier entries/],
    [blob("a", "align = <6>;"), /align is 0x6 \(6\), which is not a power of two/],
    [blob("a", "align = <4>; offset = <2>;"), /offset 0x2 is not a multiple of its align/],
    [blob("a", "align-size = <4>; size = <6>;"), /size 0x6 is not a multiple of its align-size/],
    [blob("absent"), /there is no file "absent"/],
    ["cbfs { };", /the entry type "cbfs" is not supported/],
    [blob("a", 'compress = "xz";'), /the compression "xz" is not supported/],
    [`filename = "../up.bin"; ${blob("a")}`, /would not be inside the output folder/],
    [
      "x: collection { content = <&y>; }; y: section { collection { content = <&x>; }; };",
      /entries need each other: \/binman\/collection -> \/binman\/section -> /,
    ],
    ["t: template { section { insert-template = <&t>; }; };", /inserts a template that holds it/],
  ];
  for (const [body, message] of cases) await refused(pack(body, FILES), message);
});

Deno.test("a tree keeps what a later image declares, and has zeros for the rest", async () => {
  const body = `multiple-images; first { u-boot-dtb { }; };
    second { size = <0x40>; ${blob("a", "offset = <0x20>;")} ${blob("b", "size = <8>;")} };`;
  const second = readTree(Source.of(await pack(body, FILES)), "").root.find("binman/second")!;
  assert.deepEqual(
    second.walk().map((node) => ["offset", "size", "image-pos"].map((name) => node.number(name))),
    [[0, 0x40, 0], [0x20, 0, 0], [0, 8, 0]],
  );
});

Deno.test("a template's entries come first, and the node's own properties win", async () => {
  const body = `multiple-images;
    t: template { ${DASH} ${blob("a")} ${blob("b", "offset = <4>;")} };
    one { insert-template = <&t>; ${blob("c")} };
    two { insert-template = <&t>; ${DOT} b { filename = "c"; }; };`;
  const images = await packAll(body, FILES);
  assert.deepEqual(images.map(({ file }) => [file.name, fromUtf8(file.source.read())]), [[
    "one.bin",
    "AAA-BBC",
  ], ["two.bin", "AAA.C"]]);
});

Deno.test("a blob that names an earlier image's file gets that image, not the file on disk", async () => {
  const body = `multiple-images;
    first { filename = "a"; size = <4>; ${DOT} ${blob("a")} };
    second { ${blob("a")} ${blob("b")} };`;
  assert.equal(fromUtf8(await pack(body, FILES, { select: ["second"] })), "AAA.BB");
});

Deno.test("positions and hashes go into U-Boot's tree, which moves what follows it", async () => {
  const body =
    `u-boot-dtb { }; store { type = "section"; align = <16>; hash { algo = "sha256"; }; ${
      blob("a")
    } ${blob("b")} };`;
  const [{ file, map }] = await packAll(body, FILES);
  const { root } = readTree(file.source, "image");
  const b = root.find("binman/store/b")!;
  assert.equal(fromUtf8(file.source.read(b.number("image-pos"))), "BB");
  assert.deepEqual([b.number("offset"), b.number("size")], [3, 2]);
  assert.equal(root.find("binman/store/hash")!.get("value")!.read().toHex(), sha256("AAABB"));
  assert.match(
    map,
    new RegExp(`^0*${b.number("image-pos")!.toString(16)}    00000003  00000002  b$`, "m"),
  );
  const plain = readTree(Source.of(await pack(body, FILES, { update: false })), "image");
  assert.equal(plain.root.find("binman/store/b")!.has("image-pos"), false);
});

Deno.test("a compressed tree that holds its own size settles", async () => {
  for (const format of ["gzip", "lz4"]) {
    const image = await pack(
      `u-boot-dtb { compress = "${format}"; }; ${blob("a")} fdtmap { };`,
      FILES,
    );
    const { root } = readTree(Source.of(await extracted(image, "u-boot-dtb")), "tree");
    assert.equal(root.find("binman/a")!.number("image-pos"), (await partOf(image, "a")).offset);
  }
});

Deno.test("a hash that would cover itself gets no value, and a warning", async () => {
  const warnings: string[] = [];
  const image = await pack(`hash { algo = "sha256"; }; ${blob("a")} fdtmap { };`, FILES, {
    warn: (text) => warnings.push(text),
  });
  assert.equal((await imageIn(image)).fdtmap!.tree.root.child("hash")!.has("value"), false);
  assert.match(warnings.join(), /its hash inside it can have no true value/);
});

Deno.test("any layout is refused, or has each entry whole, aligned and where its map says", async () => {
  let packed = 0;
  await fc.assert(
    fc.asyncProperty(layouts, async ({ dts, leaves }) => {
      const files = Object.fromEntries(leaves.map(({ name, size }) => [name, noise(name, size)]));
      const image = await pack(dts, files, { exact: true }).catch((error) =>
        assert.ok(error instanceof FitsealError, error)
      );
      if (!image) return;
      packed++;
      const rest = image.slice();
      for (const { name, path, rules } of leaves) {
        const { node, contentsOffset, contents, source } = await partOf(image, path);
        assert.deepEqual(
          image.subarray(contentsOffset, contentsOffset + contents.size),
          files[name],
        );
        assert.equal(node!.number("offset")! % (rules.align ?? 1), 0);

        assert.ok(
          source.size >= (rules["min-size"] ?? 0),
        );
        if (!node!.has("extend-size")) {
          assert.equal(source.size, rules.size ?? source.size);
          assert.equal(source.size % (rules["align-size"] ?? 1), 0);
        }
        rest.fill(0, contentsOffset, contentsOffset + contents.size);
      }
      assert.ok(
        rest.subarray(0, (await partOf(image, "fmap")).offset).every((byte) =>
          byte === 0 || byte === 0xff
        ),
      );
    }),
    { ...SEEDED, numRuns: 200 },
  );
  assert.ok(packed > 80, `only ${packed} layouts could be packed`);
});

Deno.test("a level under the name that it has in YAML gets a warning", async () => {
  const warnings: string[] = [];
  const warn = (text: string) => warnings.push(text);
  await pack(blob("a", 'compress = "lz4"; fitseal,compress-level = <9>;'), FILES, { warn });
  assert.deepEqual(warnings, []);
  await pack(blob("a", 'compress = "lz4"; level = <9>;'), FILES, { warn });
  assert.match(warnings.join(), /level has no effect here; write fitseal,compress-level/);
});
