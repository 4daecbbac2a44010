// Overlays in release files and .its files: applied now, or left for U-Boot to apply.
import assert from "node:assert/strict";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import { fitseal } from "../support/in_process.ts";
import { BASE, OVERLAY, plugin, withSymbols } from "../support/overlays.ts";
import { testWith } from "../support/programs.ts";
import { boot, bringBoard, KERNEL_IMAGE, QEMU } from "../support/qemu.ts";
import { blobOf, compile, contentOf, fitWorkspace, its, signatureNode } from "../support/trees.ts";
import type { Workspace } from "../support/workspace.ts";

const KERNEL =
  "{ file: Image, type: kernel, arch: arm64, os: linux, load: 0x80000, entry: 0x80000 }";

const workspace = () =>
  fitWorkspace({
    "board.dts": BASE,
    "board.dtb": blobOf(compile(BASE).root),
    "hat.dtso": OVERLAY,
    "hat.dtbo": blobOf(withSymbols(OVERLAY)),
    "led.dtso": plugin("&expander { led; };"),
  });

function release(w: Workspace, outputs: string) {
  w.write("release.yaml", `version: 1\noutputs:\n  ${outputs}\n`);
  return fitseal(w, "release");
}

async function succeeds(run: ReturnType<typeof fitseal>) {
  const { status, said } = await run;
  assert.equal(status, 0, said);
  return said;
}

async function fails(run: ReturnType<typeof fitseal>, message: RegExp, expected = 2) {
  const { status, said } = await run;
  assert.match(said, message);
  assert.equal(status, expected, said);
}

/** A signed FIT with these device trees, each given by its fields. */
function fit(trees: Record<string, string>, configurations: string) {
  const images = Object.entries(trees).map(([name, fields]) =>
    `${name}: { type: flat_dt, ${fields} }`
  );
  return `out.itb:
    sign: os
    fit:
      images: { kernel: ${KERNEL}, ${images.join(", ")} }
      configurations: { ${configurations} }`;
}

const rootOf = (bytes: Uint8Array) => readTree(Source.of(bytes), "tree").root;
const stored = (w: Workspace, image: string) =>
  rootOf(rootOf(w.read("dist/out.itb")).find(`images/${image}`)!.get("data")!.read());

testWith(["dtc", "fdtoverlay"], "a release applies overlays as dtc and fdtoverlay do", async () => {
  using w = workspace();
  for (const name of ["board.dts", "led.dtso"]) {
    await w.tool(`dtc -q -@ ${name} -O dtb -o ${name}.bin`);
  }
  await w.tool("fdtoverlay -i board.dts.bin -o theirs.dtb hat.dtbo led.dtso.bin");
  const theirs = contentOf(rootOf(w.read("theirs.dtb")));
  const overlays = "overlays: [hat.dtso, { output: led.dtbo }]";
  const outputs = `${
    fit({ fdt: `files: [board.dts], ${overlays}` }, "conf: { kernel: kernel, fdt: fdt }")
  }
  led.dtbo: { dtb: led.dtso }
  plain.dtb: { dtb: board.dts.bin, ${overlays} }
  keyed.dtb: { dtb: board.dts, ${overlays}, trust: { key: os, required: conf } }`;
  await succeeds(release(w, outputs));
  assert.deepEqual(contentOf(stored(w, "fdt-board")), theirs);
  assert.deepEqual(contentOf(rootOf(w.read("dist/plain.dtb"))), theirs);
  const keyed = rootOf(w.read("dist/keyed.dtb"));
  assert.ok(keyed.find("signature/key-os") && keyed.find("gpio")!.has("led"));
  const configuration = rootOf(w.read("dist/out.itb")).find("configurations/conf-board")!;
  assert.equal(configuration.string("description"), "Base with a hat");

  w.edit("hat.dtso", "with a hat", "with a cape");
  await succeeds(release(w, outputs));
  assert.equal(stored(w, "fdt-board").string("model"), "Base with a cape");
});

Deno.test("an overlay that cannot be applied now is refused with its line", async () => {
  using w = workspace();
  const cases: [string, RegExp][] = [
    [
      "dtb: board.dtb, overlays: hat.dtso",
      /release\.yaml:3:\d+: cannot apply hat\.dtso to board\.dtb: hat\.dtso:2:1: .*"uart".*no \/__symbols__[^]*dtc -@/,
    ],
    ["dtb: board.dts, overlays: [led.dtso, hat.dtbo]", /led\.dtso:2:1: .*"expander", which/],
    ["dtb: board.dts, overlays: hat.dtbo, symbols: false", /no \/__symbols__/],
    ["dtb: board.dts, overlays: board.dtb", /board\.dtb is not an overlay/],
    ["dtb: board.dts, overlays: Image", /release\.yaml:3:\d+: Image: this is not a device tree/],
    ["dtb: board.dtb, symbols: true", /board\.dtb is not source/],
  ];
  for (const [fields, message] of cases) await fails(release(w, `a.dtb: { ${fields} }`), message);
  const kernel = fit({ fdt: "file: board.dtb" }, "c: { kernel: kernel }").replace(
    "os: linux",
    "overlays: hat.dtso",
  );
  await fails(release(w, kernel), /"overlays" cannot be used with "type: kernel"/);
});

Deno.test("a release tries each configuration's overlays in U-Boot's order", async () => {
  using w = workspace();
  const trying = (base: string, list: string, more = "") =>
    release(
      w,
      fit(
        { fdt: base, hat: "file: hat.dtso, symbols: true", led: "file: led.dtso" },
        `conf: { kernel: kernel, fdt: [${list}] }, ${more}`,
      ),
    );
  const labelled = "file: board.dts, symbols: true";
  await succeeds(
    trying(labelled, "fdt, hat, led", "extra: { fdt: [led, hat] }, one: { fdt: led }"),
  );
  assert.ok(stored(w, "led").child("__fixups__")!.has("expander"));
  assert.ok(!stored(w, "fdt").child("gpio"));
  await fails(
    trying(labelled, "fdt, led, hat"),
    /release\.yaml:7:\d+: \/configurations\/conf: the overlay "led" cannot apply to "fdt": \/fragment@0: .*"expander"/,
  );
  await fails(trying(labelled, "hat, fdt"), /its first fdt, "hat", is an overlay/);
  for (
    const base of [
      "file: board.dts",
      "file: board.dtb, compression: gzip",
      "file: board.dts, compression: lzma",
    ]
  ) {
    await fails(trying(base, "fdt, hat"), /no \/__symbols__[^]*symbols: true/);
  }
});

Deno.test("an .its whose overlay cannot apply builds with a warning, and is not signed", async () => {
  using w = workspace();
  const images = `hat { data = /incbin/("hat.dtbo"); type = "flat_dt"; compression = "none";
    hash-1 { algo = "sha256"; }; };`;
  const describe = (parts: Parameters<typeof its>[0]) =>
    w.write("kernel.its", its({ images, ...parts }).replace('fdt = "fdt"', 'fdt = "fdt", "hat"'));
  const fault = /\/configurations\/conf-1: the overlay "hat" cannot apply to "fdt"/;
  describe({ conf: "", images: images.replace("hash-1", `${signatureNode()} hash-1`) });
  // A process shows each warning once, so each command gets a file of its own.
  w.write("images.its", w.text("kernel.its"));
  await succeeds(fitseal(w, "build images.its -o out.itb"));
  await fails(fitseal(w, "sign out.itb --keys keys"), fault);
  describe({});
  w.write("copy.its", w.text("kernel.its"));
  for (const line of ["build copy.its -o out.itb", "mkimage -E -f kernel.its out.itb"]) {
    assert.match(await succeeds(fitseal(w, line)), fault);
  }
  const unsigned = w.read("out.itb");
  for (const line of ["sign out.itb --keys keys", "mkimage -F -k keys out.itb"]) {
    await fails(fitseal(w, line), fault);
  }
  await fails(fitseal(w, "mkimage -f kernel.its -k keys out.itb"), /kernel\.its:\d+:\d+: .*"uart"/);
  assert.deepEqual(w.read("out.itb"), unsigned);
  await fails(release(w, "out.itb: { its: kernel.its }"), fault);
  await fails(fitseal(w, "verify out.itb"), /cannot apply to "fdt"[^]*bad-overlay/, 1);

  w.write("board.dtb", blobOf(withSymbols(BASE)));
  assert.doesNotMatch(await succeeds(fitseal(w, "mkimage -f kernel.its -k keys out.itb")), fault);
});

Deno.test("mkimage -D -@ lists a description's labels", async () => {
  using w = workspace();
  w.edit("kernel.its", "kernel {", "linux: kernel {");
  await succeeds(fitseal(w, "mkimage -D -@ -f kernel.its out.itb"));
  assert.equal(rootOf(w.read("out.itb")).child("__symbols__")!.string("linux"), "/images/kernel");
});

testWith(QEMU, "U-Boot boots a signed configuration, and Linux sees its overlay", async () => {
  using w = workspace();
  bringBoard(w);
  w.write("labelled.dts", '/dts-v1/; /include/ "virt.dts"\nboard: &{/} { };');
  w.write("hat.dtso", plugin('&board { model = "virt with a hat"; };'));
  const kernel = fit(
    { fdt: "file: labelled.dts, arch: arm64, overlays: hat.dtso" },
    "conf: { kernel: kernel, fdt: fdt }",
  )
    .replace(KERNEL, KERNEL_IMAGE);
  await succeeds(
    release(w, `${kernel}\n  u-boot.dtb: { dtb: u-boot.dts, trust: { key: os, required: conf } }`),
  );
  const { log } = await boot(
    w,
    { dtb: "dist/u-boot.dtb", fit: "dist/out.itb" },
    /Machine model.*\n/,
  );
  assert.match(log, /rsa2048:os\+ OK[^]*Machine model: virt with a hat/);
});
