// init --like, then release: the result has the content of the image that it started from.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { rmSync } from "node:fs";
import { diffImages } from "../../src/audit/diff/diff.ts";
import { Source } from "../../src/bytes/source.ts";
import { readImage } from "../../src/flash/read/read_image.ts";
import { writeFmap } from "../../src/flash/maps/fmap.ts";
import { blob, imageIn, pack, sampleFit, sampleFlash } from "../support/flash.ts";
import { fitseal } from "../support/in_process.ts";
import { makeKey, openKeys } from "../support/key_tools.ts";
import { env } from "../support/mkimage.ts";
import { BOARDS, testWith } from "../support/programs.ts";
import { gzipped } from "../support/scenes.ts";
import { dtb, fitWorkspace, its, SEEDED, signatureNode } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const ROCKCHIP = ["rockpro64-rk3399", "rock64-rk3328"].map((board) =>
  `${BOARDS}/${board}/u-boot.itb`
);

async function succeeds(w: Workspace, line: string) {
  const { status, said } = await fitseal(w, line);
  assert.equal(status, 0, `${line}\n${said}`);
  return said;
}

/** Leaves the draft in new/. `lost` is what differs in more than layout and the signing tool. */
async function roundTrip(w: Workspace, image: string) {
  rmSync(w.path("new"), { recursive: true, force: true });
  const said = await succeeds(w, `init new --like ${image} --keys keys`);
  await succeeds(w, "release -f new/release.yaml --no-cache");
  const [old, made] = await Promise.all(
    [image, `new/dist/${image}`].map((name) => readImage(Source.of(w.read(name)), image)),
  );
  const keys = new Map(
    w.has("keys/os.crt") ? [["os", (await openKeys(w)).directory.key("os").publicKey]] : [],
  );
  const all = await diffImages(old, made, { keys });
  const lost = all.filter(({ harmless }) => !harmless).map(({ place, what }) =>
    `${place}: ${what}`
  );
  return { said, lost, identical: all.length === 0, yaml: w.text("new/release.yaml") };
}

async function keyed(files: Record<string, string | Uint8Array> = {}) {
  const w = fitWorkspace(files);
  rmSync(w.path("keys"), { recursive: true });
  await makeKey(w, "os", "rsa2048");
  return w;
}

const shapes = fc.record({
  separator: fc.constantFrom("-", "-", "@"),
  trees: fc.integer({ min: 1, max: 9 }),
  hashes: fc.constantFrom(["sha256"], ["crc32", "sha512"], ["sha384"]),
  described: fc.constantFrom(true, true, false),
  wide: fc.boolean(),
  gzip: fc.boolean(),
  signed: fc.constantFrom("", "conf", "pss", "image"),
  extra: fc.constantFrom(
    "",
    "flag;",
    "n = <1 2>;",
    'text = "16", "a: #b";',
    "b = [01 02 03];",
    "sub { x; };",
  ),
  layout: fc.constantFrom("", " -E", " -E -B 200", " -E -p 0x4000"),
  size: fc.integer({ min: 1, max: 3000 }),
});

/** As Yocto's kernel-fitimage class writes it. */
function yoctoSource(shape: typeof shapes extends fc.Arbitrary<infer T> ? T : never) {
  const { separator: s, signed, extra } = shape;
  const hashes = shape.hashes.map((algo, i) => `hash${s}${i + 1} { algo = "${algo}"; };`).join("");
  const about = (text: string) => shape.described ? `description = "${text}";` : "";
  const sign = (on: boolean, more = "") =>
    on && s === "-" ? signatureNode("os", undefined, more) : "";
  const image = (name: string, file: string, more: string) =>
    `${name} { ${about(name)} data = /incbin/("${file}"); arch = "arm64"; ${more} ${extra} ${hashes}
      ${sign(signed === "image")} };`;
  const address = `<${shape.wide ? "1 " : ""}0x40400000>`;
  const trees = Array.from({ length: shape.trees }, (_, i) => `${s}board${9 - i}.dtb`);
  const roles = `sign-images = "kernel", "fdt"; ${signed === "pss" ? 'padding = "pss";' : ""}`;
  return `/dts-v1/; / { description = "Poky"; #address-cells = <${shape.wide ? 2 : 1}>; images {
    ${
    image(
      `kernel${s}1`,
      "Image",
      `type = "kernel"; os = "linux"; load = ${address}; entry = ${address};
      compression = "${shape.gzip ? "gzip" : "none"}";`,
    )
  }
    ${
    trees.map((t) => image(`fdt${t}`, "board.dtb", 'type = "flat_dt"; compression = "none";')).join(
      "",
    )
  }
  }; configurations { default = "conf${trees.at(-1)}"; ${
    trees.map((t) =>
      `conf${t} { ${about("1 Linux kernel, FDT blob")} kernel = "kernel${s}1"; fdt = "fdt${t}";
        ${sign(signed === "conf" || signed === "pss", roles)} };`
    ).join("")
  } }; };`;
}

testWith(["mkimage", "dtc"], "init --like loses nothing of a FIT from mkimage", async () => {
  using w = await keyed();
  const forms = new Set<boolean>();
  await fc.assert(
    fc.asyncProperty(shapes, async (shape) => {
      const kernel = noise("kernel", shape.size);
      w.write("Image", shape.gzip ? gzipped(kernel) : kernel);
      w.write("in.its", yoctoSource(shape));
      await w.tool(`mkimage -f in.its -k keys${shape.layout} fitImage`, { env });
      const { lost, yaml, said } = await roundTrip(w, "fitImage");
      assert.deepEqual(lost, []);
      assert.doesNotMatch(said, /will differ|no alignment/);
      assert.match(yaml, /^timestamp: 2023-11-14T22:13:20Z$/m);
      assert.equal(/align: 0x200\b/.test(yaml), shape.layout.includes("-B"), yaml);
      assert.equal(/position: 0x4000\b/.test(yaml), shape.layout.includes("-p"), yaml);
      const isPlain = shape.described && shape.separator === "-" && !shape.extra.startsWith("sub");
      assert.equal(w.has("new/fitImage.its"), !isPlain, yaml);
      forms.add(isPlain);
    }),
    { ...SEEDED, numRuns: 24, endOnFailure: true },
  );
  assert.equal(forms.size, 2);
});

testWith(
  ["mkimage", "dtc"],
  "init --like takes mkimage's automatic and encrypted FITs",
  async () => {
    const cipher = 'cipher { algo = "aes256"; key-name-hint = "aes"; };';
    using w = await keyed({ "secret.its": its({ kernel: cipher }) });
    w.write("keys/aes.bin", noise("aes", 32));
    await w.tool(
      "mkimage -f auto -A arm64 -O linux -T kernel -C none -a 0x80000 -e 0x80000 -d Image -b board.dtb auto.itb",
    );
    assert.deepEqual((await roundTrip(w, "auto.itb")).lost, []);
    await w.tool("mkimage -f secret.its -k keys secret.itb");
    Deno.removeSync(w.path("keys/aes.bin"));
    const { lost, said } = await roundTrip(w, "secret.itb");
    assert.deepEqual(lost, []);
    assert.match(said, /kernel: it stays encrypted/);
    assert.ok(w.has("new/in/kernel.enc"));
    assert.match(
      await succeeds(w, "init other --like secret.itb"),
      /Put the rsa2048 key "os" in other\/keys: os\.key and os\.crt/,
    );
  },
);

testWith(ROCKCHIP, "init --like loses nothing of Debian's u-boot.itb", async () => {
  for (const path of ROCKCHIP) {
    using w = new Workspace();
    w.bring(path, "u-boot.itb");
    assert.deepEqual((await roundTrip(w, "u-boot.itb")).lost, [], path);
  }
});

Deno.test("init --like gives fitseal's flash image again, with its FIT as an output", async () => {
  using w = await keyed({
    "release.yaml": `version: 1
timestamp: 1700000000
outputs:
  control.dtb: { dtb: u-boot.dtb, trust: { key: os, required: conf } }
  os.itb: { its: kernel.its, external: { align: 512 } }
  flash.bin:
    image:
      size: 128K
      pad-byte: 0xff
      entries:
        image-header: { location: start }
        u-boot-nodtb: { file: Image, align: 64, hash: sha256 }
        u-boot-dtb: { output: control.dtb, pad-before: 4 }
        store:
          offset: 0x4000
          size: 0x4000
          pad-byte: 0x5a
          entries:
            packed: { file: board.dtb, compress: lz4 }
            text: { text: "1.0" }
            fill: { size: 16, fill-byte: 7, preserve: true }
        fit: { output: os.itb, align: 0x1000 }
        fmap: {}
        fdtmap: {}
`,
  });
  await succeeds(w, "release --no-cache -o .out");
  w.write("flash.bin", w.read(".out/flash.bin"));
  const { identical, yaml, said } = await roundTrip(w, "flash.bin");
  assert.ok(identical, yaml + said);
  assert.match(yaml, /^strict: true$[^]*fit: \{ output: fit\.itb, align: 0x1000 \}/m);
  assert.deepEqual(w.read("new/in/u-boot-dtb.dtb"), w.read(".out/control.dtb"));
  await makeKey(w, "os", "rsa2048", "wrong");
  const { status } = await fitseal(w, "release -f new/release.yaml --no-cache --keys wrong");
  assert.equal(status, 2, "the control tree does not trust another key of that name");
});

Deno.test("init --like gives binman's images again, and says what it keeps as it is", async () => {
  using w = await keyed();
  const files = { a: "first", b: noise("b", 300), fit: sampleFit({ conf: "" }) };
  const entries = `pad-byte = <0xff>; size = <0x8000>; ${blob("a")}
    store { type = "section"; offset = <0x100>; ${blob("b", "align-size = <16>;")} ${
    blob("again", 'compress = "lz4";', "a")
  } };
    ${blob("fit", "align = <0x100>;")}`;
  for (const map of ["fdtmap {};", "fmap {};"]) {
    for (const start of ["", "allow-repack;"]) {
      w.write("flash.bin", await pack(start + entries + map, files));
      const { identical, yaml, lost } = await roundTrip(w, "flash.bin");
      assert.deepEqual(lost, [], start + map);
      assert.ok(identical || map.startsWith("fdtmap"));
      assert.match(yaml, /output: fit\.itb/);
    }
  }
  const described =
    `fit { description = "f"; fit,external-offset = <0>; images { data { type = "script";
    ${blob("b")} hash { algo = "sha256"; }; }; }; }; fmap {}; fdtmap {};`;
  w.write("flash.bin", await pack(blob("a") + described, files));
  assert.deepEqual((await roundTrip(w, "flash.bin")).lost, []);
  w.write("new/in/fit/data.bin", "short");
  await succeeds(w, "release -f new/release.yaml --no-cache");
  const { fdtmap } = await imageIn(w.read("new/dist/flash.bin"));
  assert.equal(fdtmap!.tree.root.find("fit/images/data/b")!.number("size"), 5);

  w.write("flash.bin", await sampleFlash());
  const { said, lost } = await roundTrip(w, "flash.bin");
  assert.match(said, /this FIT is kept as a file, since the signature in \S+ covers it/);
  assert.deepEqual(
    lost.filter((line) => !/^flash\.bin > (fdtmap|fmap|image-header)\b/.test(line)),
    [],
  );
  assert.ok(lost.length > 0);
  assert.match(said, /the release will differ in flash\.bin > fdtmap/);
  w.edit("new/release.yaml", "store/a:", "store/x:");
  assert.match((await fitseal(w, "release -f new/release.yaml")).said, /has no entry "store\/x"/);
});

Deno.test("init --like keeps a foreign FMAP and data in no area, and forms no path from a name", async () => {
  const names = ["../../up", "/etc/x", "NUL", "Twin", "TWIN"];
  const areas = names.map((name, i) => ({ name, offset: 0x400 + i * 0x10, size: 0x10, flags: 1 }));
  const map = writeFmap({ name: "FLASH", base: 0xff000000n, size: 0x800, areas });
  using w = new Workspace({ "rom": Source.of(noise("rom", 0x800)).patch(0x100, map).read() });
  const { identical, said } = await roundTrip(w, "rom");
  assert.ok(identical);
  assert.match(said, /FMAP is kept as it is[^]*becomes the entry gap-0x450/);
  const written = Object.keys(w.digests()).filter((path) =>
    !/^(rom|new\/(dist|release))/.test(path)
  );
  assert.equal(written.length, 7);
  for (const path of written) assert.match(path, /^new\/in\/\w[\w-]*\.bin$/);
});

Deno.test("init --like says what it changes, and which rules an image breaks", async () => {
  using w = await keyed();
  const swap = (bytes: Uint8Array, from: string, to: string) =>
    Buffer.from(Buffer.from(bytes).toString("latin1").replaceAll(from, to), "latin1");
  await succeeds(w, "build kernel.its -o plain.itb");
  await succeeds(w, "sign plain.itb --keys keys -o signed.itb");
  assert.match((await roundTrip(w, "plain.itb")).said, /1 signature node with no value/);

  w.write("old.itb", swap(w.read("signed.itb"), "conf-1", "conf@1"));
  const renamed = await roundTrip(w, "old.itb");
  assert.match(renamed.said, /every "@" is now "-"/);
  assert.doesNotMatch(renamed.said, /will differ/);
  assert.deepEqual(w.read("new/dist/old.itb"), w.read("signed.itb"));

  w.write("long.itb", Buffer.concat([w.read("signed.itb"), noise("tail", 32)]));
  assert.match((await roundTrip(w, "long.itb")).said, /last 32 bytes are no part of the image/);

  w.write(
    "spl.its",
    its({ conf: "" }).replace('"linux"', '"u-boot"').replace('type = "kernel"', 'type = "firmware"')
      .replace("kernel =", "firmware ="),
  );
  w.write("board.dtb", dtb('model = "U-Boot";'));
  await succeeds(w, "build spl.its -o spl.itb");
  const { said, yaml } = await roundTrip(w, "spl.itb");
  assert.match(said, /rule spl-description is broken/);
  assert.match(yaml, /^# strict: true$/m);
  w.write("new/release.yaml", yaml.replace(/^# (?!Turn)/gm, ""));
  assert.match((await fitseal(w, "release -f new/release.yaml")).said, /needs a reason/);
  w.write("new/release.yaml", w.text("new/release.yaml").replaceAll('""', "our SPL boots it"));
  await succeeds(w, "release -f new/release.yaml");

  w.write("odd.itb", swap(w.read("signed.itb"), "conf-1", "../a;}"));
  w.write("damaged.itb", swap(w.read("signed.itb"), "Board", "Bored"));
  w.write("cut.itb", w.read("signed.itb").subarray(0, 3000));
  w.write("taken/in/fdt.dtb", "mine");
  w.write("blocked/release.yaml/x", "mine");
  w.write("half/in", "a file where a folder goes");
  const before = w.digests();
  for (
    const [line, message] of [
      ["no --like odd.itb", /cannot name a node|not a valid node name/],
      ["no --like damaged.itb", /does not match this hash/],
      ["no --like cut.itb", /cut\.itb: /],
      ["no --like Image", /not a FIT, and has no fdtmap or FMAP/],
      ["taken --like signed.itb", /fdt\.dtb already exists/],
      ["blocked --like signed.itb", /release\.yaml already exists/],
      ["half --like signed.itb", /half\/in/],
    ] as const
  ) {
    const { status, said } = await fitseal(w, `init ${line}`);
    assert.equal(status, 2, line);
    assert.match(said, message);
    assert.deepEqual(w.digests(), before, line);
    assert.ok(!w.has("no"));
  }
});
