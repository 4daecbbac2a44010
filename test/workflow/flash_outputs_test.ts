import assert from "node:assert/strict";
import { readPreLoad, verifyPreLoad } from "../../src/boot-image/u-boot/pre_load.ts";
import { readVblock, verifyVblock } from "../../src/boot-image/chromium/vblock.ts";
import { fromUtf8 } from "../../src/bytes/encoding.ts";
import { readTrust } from "../../src/fit/control.ts";
import { verifyFit } from "../../src/fit/verify.ts";
import { sampleBl31, sampleElf } from "../support/boot_images.ts";
import {
  blob,
  extracted,
  faultsIn,
  imageIn,
  KEYS,
  outputsOf,
  pack,
  partOf,
  refused,
  replaced,
  sampleFit,
  signed,
  vbootFiles,
  watchedKeys,
} from "../support/flash.ts";
import { dtb } from "../support/trees.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const FIT = sampleFit();

function layout(entries: string, settings = "") {
  return `  flash.bin:\n    image:\n      ${settings}\n      entries:\n${
    entries.replace(/^ */gm, "        ")
  }\n`;
}

Deno.test("extract, sign and replace by hand give the bytes of a release of the signed FIT", async () => {
  using workspace = new Workspace({
    "u-boot.bin": noise("u-boot", 99),
    "unsigned": FIT,
    "signed": await signed(FIT),
  });
  const shapes = [
    ["fit: { file: FIT, offset: 0x2000 }\nfdtmap: {}", "size: 64K"],
    ["fit: { file: FIT, size: 8K, hash: sha256 }\nfmap:\nfdtmap: {}", "pad-byte: 0xff"],
    ["fit: { file: FIT, align: 4K }\nfdtmap: { offset: 32K }", "allow-repack: false"],
    [
      "pre-load: { content: fit, key-name: firmware }\nfit: { file: FIT, align-size: 512 }\nfdtmap: {}\nimage-header: { location: end }",
      "",
    ],
  ];
  for (const [entries, settings] of shapes) {
    const release = async (file: string) =>
      (await outputsOf(
        workspace,
        layout(`u-boot: { file: u-boot.bin }\n${entries.replace("FIT", file)}`, settings),
      ))["flash.bin"];
    const [unsigned, expected] = [await release("unsigned"), await release("signed")];
    assert.deepEqual(await signed(unsigned), expected, entries);
    const fit = await signed(await extracted(unsigned, "fit"));
    assert.deepEqual(await replaced(unsigned, { fit }, { keys: KEYS }), expected, entries);
  }
});

Deno.test("a YAML layout offers the entry types, and no input's path reaches its map", async () => {
  using workspace = new Workspace({
    "secret-place/spl.bin": new Uint8Array(8),
    "secret-place/spl.elf": sampleElf({
      symbols: [["__image_copy_start", 0], ["_binman_fit_prop_image_pos", 4, 4]],
    }),
    "secret-place/spl.dtb": dtb('model = "SPL";'),
    "env.txt": "a=b\n",
    "code": noise("code", 99),
    ...vbootFiles(),
  });
  const { "flash.bin": image } = await outputsOf(
    workspace,
    layout(`
    mkimage: { args: -n rk3399 -T rksd, entries: { code: { file: code } } }
    u-boot-spl: { file: secret-place/spl.bin, elf: secret-place/spl.elf }
    tree: { type: u-boot-spl-pubkey-dtb, file: secret-place/spl.dtb, key-name-hint: os, required: conf }
    u-boot-env: { file: env.txt, size: 32 }
    atf-fip: { fip-align: 16, entries: { soc-fw: { file: code }, uuid: { file: code, fip-uuid: 00112233-4455-6677-8899-aabbccddeeff } } }
    notes: { compress: zstd, entries: { text: { text: hello }, fill: { size: 3, fill-byte: 0x21 } } }
    tee: { file: absent.bin, optional: true }
    copy: { type: collection, content: [notes/text, atf-fip/soc-fw] }
    vblock: { content: fit, signprivate: firmware, keyblock: fw.keyblock, kernelkey: kernel.vbpubk }
    pre-load: { content: fit, key-name: os, padding-name: pss }
    fit: { build: { sign: os, fit: { images: { s: { file: code, type: script } }, configurations: { c: { script: s } } } } }
    fdtmap: {}`),
  );
  assert.doesNotMatch(fromUtf8(image), /secret-place/);
  assert.equal(
    new DataView((await extracted(image, "u-boot-spl")).slice().buffer).getUint32(4, true),
    (await partOf(image, "fit")).offset,
  );
  assert.equal((await partOf(image, "mkimage")).kind, "rockchip");
  assert.equal(readTrust((await partOf(image, "tree")).tree!.root).keys[0].name, "os");
  assert.equal(fromUtf8((await extracted(image, "u-boot-env")).subarray(5, 10)), "a=b\0\0");
  assert.deepEqual(await extracted(image, "atf-fip/uuid"), noise("code", 99));
  assert.equal(fromUtf8(await extracted(image, "notes")), "hello!!!");
  assert.equal((await partOf(image, "copy")).source.size, 5 + 99);
  const [header, block] = [await partOf(image, "pre-load"), await partOf(image, "vblock")];
  assert.equal(
    await verifyPreLoad(readPreLoad(header.contents), header.covered!, KEYS.publicKey("os")),
    undefined,
  );
  assert.equal(
    verifyVblock(readVblock(block.contents), block.covered!, KEYS.publicKey("firmware")),
    undefined,
  );
  assert.deepEqual(await faultsIn(await extracted(image, "fit")), []);
});

Deno.test("a faulty layout is refused at its line", async () => {
  using workspace = new Workspace({ a: "AAA" });
  const cases: [string, RegExp][] = [
    ["a: { file: a }\nb: { file: a, offset: 1 }", /release.yaml:8:31: .*b: its 0x3 .* overlap/],
    ["a: { file: a, ofset: 1 }", /release.yaml:7:23: unknown field "ofset".*"offset"/],
    ["a: { file: a, pattern: x }", /release.yaml:7:23: this blob entry has no field "pattern"/],
    ["fdtmp: {}", /release.yaml:7:9: .*its name is no type of entry.*Did you mean "fdtmap"/],
    ["a: { file: absent }", /release.yaml:7:\d+: cannot read .*absent/],
    ["hashes: { file: a }", /release.yaml:7:9: .*give the name "hashes" another meaning/],
    ["collection: { content: nothing }", /release.yaml:7:32: there is no entry "nothing"/],
    ["fit: {}", /a FIT comes from file, output or build/],
  ];
  for (const [entries, message] of cases) {
    await refused(outputsOf(workspace, layout(entries)), message);
  }
});

Deno.test("a from output replaces and signs inside an image, with one signature for each node", async () => {
  const body = `allow-repack; ${blob("a")} ${blob("fit")} fdtmap { };`;
  const vendor = await pack(body, { a: "AAA", fit: await signed(FIT) });
  using workspace = new Workspace({
    vendor,
    "unsigned": await pack(body, { a: "AAA", fit: FIT }),
    "new": "a new kernel",
    "fit": FIT,
  });
  const { keys, asked } = watchedKeys();
  const made = await outputsOf(
    workspace,
    `
  signed.bin: { from: unsigned, sign: { entries: [fit] } }
  swapped.bin: { from: vendor, replace: { fit: fit }, sign: true }
  bare.itb: { from: fit, sign: true }
  changed.bin: { from: vendor, replace: { a: new, fit/kernel: new }, sign: true }`,
    keys,
  );
  assert.deepEqual([made["signed.bin"], made["swapped.bin"], made["bare.itb"]], [
    vendor,
    vendor,
    await signed(FIT),
  ]);
  assert.deepEqual(
    made["changed.bin"],
    await replaced(vendor, { "a": "a new kernel", "fit/kernel": "a new kernel" }, { keys: KEYS }),
  );
  assert.equal(asked.length, 2);
  await refused(
    outputsOf(workspace, "  x: { from: vendor, sign: { entries: [fti] } }"),
    /release.yaml:3:\d+: .*there is no entry "fti".*"fit"/,
  );
  await refused(outputsOf(workspace, "  x: { from: vendor }"), /needs "replace" or "sign"/);
});

Deno.test("a binman output takes one image, with outputs standing in for its files", async () => {
  using workspace = new Workspace({
    "board/in.dts":
      `/dts-v1/; / { binman { multiple-images; one { u-boot { }; }; two { scp { }; }; }; };`,
    "board/u-boot-nodtb.bin": "code",
    "tree.dtb": dtb('model = "Control";'),
    "firmware/scp.bin": "scp",
  });
  const made = await outputsOf(
    workspace,
    `
  u-boot.dtb: { dtb: tree.dtb, trust: [{ key: os, required: conf }] }
  one.bin: { binman: board/in.dts, image: one, inputs: { u-boot.dtb: { output: u-boot.dtb } } }
  two.bin: { binman: board/in.dts, image: two, include: firmware, args: { scp-path: scp.bin } }`,
  );
  assert.deepEqual(await extracted(made["one.bin"], "dtb"), made["u-boot.dtb"]);
  assert.equal(fromUtf8(made["two.bin"]), "scp");
  await refused(outputsOf(workspace, "  x: { binman: board/in.dts }"), /say which image.*one, two/);
});

Deno.test("the Rockchip example's chain holds from SPL to Linux, and its bytes are pinned", async () => {
  using workspace = new Workspace();
  for (const path of ["examples/rockchip", "keys.example"]) workspace.bring(path);
  assert.deepEqual(workspace.read("examples/rockchip/in/bl31.elf"), sampleBl31());
  await workspace.fitseal("release -f examples/rockchip/release.yaml -o dist --no-cache");
  const [sd, spi] = [workspace.read("dist/sd.img"), workspace.read("dist/spi.img")];
  const links = [[sd, "idbloader/spl/dtb", "firmware"], [sd, "firmware/fdt-1", "linux"], [
    spi,
    "idbloader/spl/dtb",
    "firmware",
  ]] as const;
  for (const [image, tree, fit] of links) {
    const { faults, enforced } = await verifyFit(
      (await partOf(image, fit)).fit!,
      readTrust((await partOf(image, tree)).tree!.root),
    );
    assert.deepEqual([faults, enforced], [[], true]);
  }
  for (const image of [sd, spi]) {
    assert.deepEqual(await extracted(image, "firmware"), workspace.read("dist/u-boot.itb"));
  }
  assert.equal((await imageIn(workspace.read("dist/u-boot.itb"))).children.length, 5);
  assert.deepEqual([sha256(sd), sha256(spi)], [
    "955795c5c4bb4d09d989eccb0673933cc7522e65e5df7cfc154ca79545206ae5",
    "457aed0046a59888dc5db707df89cf850783f8a50e909a78dc557985eeb0acfc",
  ]);
});
