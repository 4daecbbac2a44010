// What a release file's `fit:`, `its:`, `legacy:` and `rockchip:` outputs become.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { release } from "../../mod.ts";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import { findImage, imagesOf, payloadOf, readFit } from "../../src/fit/fit.ts";
import { parseYaml } from "../../src/yaml/document.ts";
import { sampleElf } from "../support/boot_images.ts";
import { run, testWith } from "../support/programs.ts";
import { dtb, fitWorkspace, its } from "../support/trees.ts";
import { noise, type Workspace } from "../support/workspace.ts";

const KERNEL = "file: Image, type: kernel, arch: arm64, os: linux, load: 0x1000, entry: 0x1000";

function make(w: Workspace, outputs: string) {
  w.write(
    "release.yaml",
    `version: 1\ntimestamp: 1700000000\noutputs: {${outputs}}`.replace(/\n {2,}/g, " "),
  );
  return release({ file: w.path("release.yaml") });
}

async function makeFit(w: Workspace, fit: string, more = "") {
  await make(w, `out: { fit: {${fit}}, ${more} }`);
  return readFit(Source.of(w.read("dist/out")), "out");
}

Deno.test("a glob of device trees gives one configuration each, in order, with its compatible", async () => {
  using w = fitWorkspace({
    "trees/b.dtb": dtb('model = "Board B"; compatible = "t,b", "t,soc";'),
    "trees/a.dtb": dtb('compatible = "t,a";'),
    "extra.dtbo": dtb(""),
  });
  const fit = `images: { kernel: {${KERNEL}}, fdt: { files: "trees/*.dtb", type: flat_dt },
    extra: { file: extra.dtbo, type: flat_dt } }, configurations: { conf: { kernel: kernel, fdt: [fdt, extra] } }`;
  const configurations = async () =>
    (await makeFit(w, fit, "sign: os")).tree.root.child("configurations")!;
  const facts = (await configurations()).list()
    .map((
      node,
    ) => [node.name, node.string("description"), node.strings("fdt"), node.strings("compatible")]);
  assert.deepEqual(facts, [
    ["conf-a", "conf-a", ["fdt-a", "extra"], ["t,a"]],
    ["conf-b", "Board B", ["fdt-b", "extra"], ["t,b", "t,soc"]],
  ]);
  w.write("trees/0.dtb", dtb(""));
  assert.equal(
    (await configurations()).string("default"),
    "conf-0",
    "a new file reruns the cached step",
  );
});

Deno.test("an ELF file becomes one image for each segment, started at its entry point", async () => {
  const segments: [bigint, Uint8Array][] = [[0x1000n, noise("a", 40)], [
    0x1_0000_8000n,
    noise("b", 24),
  ]];
  using w = fitWorkspace({ "bl31.elf": sampleElf({ bits: 64, entry: 0x1_0000_8008n, segments }) });
  const fit = await makeFit(
    w,
    `images: { atf: { file: bl31.elf, split-elf: true, type: firmware, arch: arm64 },
      u-boot: { file: Image, type: standalone, arch: arm64, load: 0x200000, phase: u-boot } },
    configurations: { c: { firmware: atf, loadables: u-boot } }`,
  );
  const { root } = fit.tree;
  assert.deepEqual(
    imagesOf(root).slice(0, 2).map((
      node,
    ) => [node.bigint("load"), node.bigint("entry"), payloadOf(fit, node).read()]),
    [
      [0x1000n, undefined, segments[0][1]],
      [0x1_0000_8000n, 0x1_0000_8008n, segments[1][1]],
    ],
  );
  const conf = root.find("configurations/c")!;
  assert.deepEqual([conf.strings("firmware"), conf.strings("loadables")], [["atf-2"], [
    "atf-1",
    "u-boot",
  ]]);
  assert.equal(root.number("#address-cells"), 2);
});

const EXPANDERS = {
  gzip: "gzip -dc",
  lzma: "xz --format=lzma -dc",
  lz4: "lz4 -dc",
  zstd: "zstd -dc",
};

testWith(
  ["gzip", "xz", "lz4", "zstd", "bzip2"],
  "data is compressed once, as real programs read it",
  async () => {
    using w = fitWorkspace();
    const packed = async (file: string, format: string) => {
      const fit = await makeFit(
        w,
        `images: { k: { file: ${file}, type: filesystem, compression: ${format} } }`,
      );
      return payloadOf(fit, findImage(fit.tree.root, "k")).read();
    };
    for (const [format, command] of Object.entries(EXPANDERS)) {
      const input = await packed("Image", format);
      const [program, ...args] = command.split(" ");
      assert.deepEqual((await run(program, args, { input })).bytes, w.read("Image"));
      w.write("again", input);
      assert.deepEqual(await packed("again", format), input);
    }
    await w.tool("bzip2 -k Image");
    assert.deepEqual(await packed("Image.bz2", "bzip2"), w.read("Image.bz2"));
    await assert.rejects(packed("Image", "lzo"), /not in lzo form/);
    await assert.rejects(packed("Image.bz2", "gzip"), /already compressed with bzip2/);
  },
);

Deno.test("values keep their meaning whatever YAML would make of them", async () => {
  using w = fitWorkspace();
  const { tree: { root } } = await makeFit(
    w,
    `description: 1.10, properties: { a: 0x10, b: "16", c: [1, 2K], d: [x, y], e: { hex: 00ff }, f: true, g: false },
    images: { 2: { file: Image, type: firmware, arch: arm, load: 0xffffffff80000001, hash: [crc16-ccitt, sha512],
      dm-verity: { digest: { hex: 0011 } } }, 1: { file: Image, type: fpga } }`,
  );
  assert.equal(root.string("description"), "1.10");
  const values = [..."abcdefg"].map((name) => root.get(name)?.read().toHex());
  assert.deepEqual(values, [
    "00000010",
    "313600",
    "0000000100000800",
    "78007900",
    "00ff",
    "",
    undefined,
  ]);
  assert.deepEqual(imagesOf(root).map(({ name }) => name), ["2", "1"]);
  assert.equal(findImage(root, "2").bigint("load"), 0xffffffff80000001n);
  assert.deepEqual(findImage(root, "2").list().map((node) => node.get("value")?.size), [
    2,
    64,
    undefined,
  ]);
});

Deno.test("faults in a described FIT name their line and node", async () => {
  using w = fitWorkspace({ "zeros": new Uint8Array(9000) });
  const conf = "configurations: { c: { kernel: kernel, fdt: fdt } }";
  const fdt = (more: string) => `fdt: { file: board.dtb, type: flat_dt, ${more} }`;
  const zipped = KERNEL.replace("Image", "zeros, compression: gzip");
  const cases: [string, RegExp][] = [
    [
      `images: { kernel: {${KERNEL}} }, ${conf}`,
      /yaml:3:\d+: \/configurations\/c: fdt names "fdt", and there is no such/,
    ],
    [
      `images: { kernel: {${KERNEL}}, ${fdt("load: 0x8004")} }, ${conf}`,
      /\/images\/fdt: the load address 0x8004 is misaligned/,
    ],
    [
      `images: { kernel: {${zipped}}, ${fdt("load: 0x3000")} }, ${conf}`,
      /kernel \(0x1000 to 0x3328\) overlaps fdt/,
    ],
    [
      "images: { fdt: { file: Image, type: flat_dt } }",
      /yaml:3:\d+: .*Image: this is not a device tree/,
    ],
    ["images: { k: { file: Image, type: kernel } }", /\/images\/k: a kernel image needs "os"/],
    ['images: { k: { files: "*.none", type: fpga } }', /no file matches/],
    ["images: { k: { type: fpga } }", /needs either "file" or "output"/],
    [
      `address-cells: 1, images: { k: { file: Image, type: fpga, load: 4G } }`,
      /load needs address-cells: 2/,
    ],
  ];
  for (const [fit, message] of cases) await assert.rejects(makeFit(w, fit), message);
});

testWith(
  ["openssl"],
  "an encrypted image opens with the key in the control tree, which is not cached",
  async () => {
    const key = noise("aes", 32);
    using w = fitWorkspace({ "keys/aes.bin": key });
    await make(
      w,
      `tree: { dtb: u-boot.dtb, trust: { key: os, required: conf }, decrypt: aes },
    flash: { image: { entries: { tree: { output: tree } } } },
    out: { fit: { images: { k: {${KERNEL}, cipher: aes } }, configurations: { c: { kernel: k } } }, sign: os, external: true }`,
    );
    const fit = readFit(Source.of(w.read("dist/out")), "out");
    const image = findImage(fit.tree.root, "k");
    const held = readTree(Source.of(w.read("dist/tree")), "tree").root.find(
      "cipher/key-aes256-aes",
    )!.get("key")!;
    w.write("secret", payloadOf(fit, image).read());
    const iv = image.child("cipher")!.get("iv")!.read().toHex();
    const { bytes } = await w.tool(
      `openssl enc -d -aes-256-cbc -K ${held.read().toHex()} -iv ${iv} -in secret`,
    );
    assert.deepEqual(bytes, w.read("Image"));
    for (const name of Object.keys(w.digests(".fitseal-cache"))) {
      assert.ok(!w.read(`.fitseal-cache/${name}`).toHex().includes(key.toHex()), name);
    }
  },
);

Deno.test("an .its can take another output where it names a file", async () => {
  using w = fitWorkspace({ "kernel.its": its({ conf: "" }) });
  await make(
    w,
    `tree: { dtb: u-boot.dtb, trust: { key: os, required: conf } },
    out: { its: kernel.its, inputs: { board.dtb: { output: tree } }, sign: firmware, verify: [] }`,
  );
  const fit = readFit(Source.of(w.read("dist/out")), "out");
  assert.deepEqual(payloadOf(fit, findImage(fit.tree.root, "fdt")).read(), w.read("dist/tree"));
});

testWith(["mkimage"], "legacy and rockchip outputs equal mkimage's", async () => {
  using w = fitWorkspace({ "boot.cmd": "echo hello\n" });
  await make(
    w,
    `boot.scr: { legacy: { file: boot.cmd, type: script, arch: arm64, name: boot } },
    loader: { rockchip: { soc: rk3568, type: rkspi, tpl: Image, spl: boot.cmd } }`,
  );
  const env = { SOURCE_DATE_EPOCH: "1700000000" };
  await w.tool("mkimage -A arm64 -T script -C none -n boot -d boot.cmd boot.scr", { env });
  await w.tool("mkimage -T rkspi -n rk3568 -d Image:boot.cmd loader");
  for (const name of ["boot.scr", "loader"]) assert.deepEqual(w.read(`dist/${name}`), w.read(name));
});

Deno.test("a hundred boards that share a kernel have it hashed once", async () => {
  const size = 300_000;
  using w = fitWorkspace({ Image: noise("kernel", size) });
  const boards = Array.from({ length: 100 }, (_, i) => {
    return `b${i}: { fit: { images: { k: {${KERNEL}} }, configurations: { c: { kernel: k } } }, sign: os }`;
  });
  const hashes = Object.getPrototypeOf(createHash("sha256"));
  const { update } = hashes;
  let starts = 0;
  hashes.update = function (data: Uint8Array) {
    // Each output's own digest takes in the kernel too, but not as the first thing.
    if (
      !this.begun && data.length > 1000 &&
      data.subarray(0, 9).join() === w.read("Image").subarray(0, 9).join()
    ) starts++;
    this.begun = true;
    return update.call(this, data);
  };
  try {
    assert.equal((await make(w, boards.join())).outputs.length, 100);
  } finally {
    hashes.update = update;
  }
  assert.equal(starts, 1);
});

Deno.test("anchors and merges work, and aliases or nesting cannot explode", () => {
  const merged = parseYaml("a: &a { x: 1, y: 2 }\nb: { y: 3, <<: *a }", "f");
  assert.deepEqual(merged.get("b").value, { y: "3", x: "1" });
  const levels = Array.from(
    { length: 30 },
    (_, i) => `l${i + 1}: &l${i + 1} [*l${i}, *l${i}, *l${i}]`,
  );
  assert.throws(
    () => parseYaml(["l0: &l0 x", ...levels].join("\n"), "f"),
    /aliases expand to over/,
  );
  assert.throws(() => parseYaml("a: &a [*a]", "f"), /no anchor &a is complete/);
  for (const deep of ["[".repeat(100_000), "- ".repeat(100_000), "[[],".repeat(100_000)]) {
    assert.throws(() => parseYaml(deep, "f"), /nested more than 64 deep/);
  }
});
