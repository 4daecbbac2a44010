import assert from "node:assert/strict";
import { FIP_TYPES, readFip } from "../../src/boot-image/trusted-firmware/fip.ts";
import { Source } from "../../src/bytes/source.ts";
import { sampleFip } from "../support/boot_images.ts";
import { extracted, imageIn, pack, refused, replaced } from "../support/flash.ts";
import { testWith } from "../support/programs.ts";
import { noise, Workspace } from "../support/workspace.ts";

const FILES = {
  bl31: noise("bl31", 301),
  "u-boot.bin": noise("u-boot", 77),
  extra: noise("extra", 9),
};

const FIP = `atf-fip {
  fip-align = <64>; fip-hdr-flags = /bits/ 64 <0x123400000000>;
  soc-fw { filename = "bl31"; };
  u-boot { fip-type = "nt-fw"; };
  other { type = "blob"; filename = "extra"; fip-uuid = [01 23 45 67 89 ab cd ef 01 23 45 67 89 ab cd ef]; };
};`;

testWith(["fiptool"], "fiptool lists and unpacks the FIP of an atf-fip entry", async () => {
  using workspace = new Workspace({ "fip.bin": await pack(FIP, FILES) });
  const { out } = await workspace.tool("fiptool info fip.bin");
  assert.match(out, /BL31: offset=0xC0, size=0x12D/);
  assert.match(out, /01234567-89AB-CDEF-0123-456789ABCDEF: offset=0x280, size=0x9/i);
  await workspace.tool("fiptool unpack --soc-fw a --nt-fw b fip.bin");
  assert.deepEqual([workspace.read("a"), workspace.read("b")], [FILES.bl31, FILES["u-boot.bin"]]);
});

testWith(["fiptool"], "every type in a FIP that fiptool made is read under its name", async () => {
  const types = Object.keys(FIP_TYPES);
  using workspace = new Workspace(Object.fromEntries(types.map((type) => [type, type])));
  await workspace.tool([
    "fiptool",
    "create",
    ...types.flatMap((type) => [`--${type}`, type]),
    "fip.bin",
  ]);
  const { children } = await imageIn(workspace.read("fip.bin"));
  assert.equal(children.length, types.length);
  for (const { name, source } of children) {
    assert.equal(new TextDecoder().decode(source.read()), name);
  }
});

testWith(["fiptool"], "a replaced file of a FIP moves the later ones, still aligned", async () => {
  const image = await pack(`allow-repack; ${FIP} fdtmap { };`, FILES);
  const larger = noise("new", 1000);
  const edited = await replaced(image, { "atf-fip/soc-fw": larger });
  assert.deepEqual(
    edited,
    await pack(`allow-repack; ${FIP} fdtmap { };`, { ...FILES, bl31: larger }),
  );
  using workspace = new Workspace({ "fip.bin": await extracted(edited, "atf-fip") });
  await workspace.tool("fiptool unpack --soc-fw a fip.bin");
  assert.deepEqual(workspace.read("a"), larger);
  assert.deepEqual(await extracted(edited, "atf-fip/u-boot"), FILES["u-boot.bin"]);
});

Deno.test("an atf-fip entry refuses a file with no type, and two of one type", async () => {
  await refused(pack("atf-fip { u-boot { }; };", FILES), /u-boot: it needs fip-type or fip-uuid/);
  const twice = 'atf-fip { nt-fw { filename = "bl31"; }; u-boot { fip-type = "nt-fw"; }; };';
  await refused(pack(twice, FILES), /only the first nt-fw/);
});

Deno.test("readFip() refuses a table with no end, and a file outside the package", () => {
  const fip = sampleFip();
  assert.throws(() => readFip(Source.of(fip.subarray(0, 30))), /its table has no end/);
  assert.throws(
    () => readFip(Source.of(fip.subarray(0, -1))),
    /nt-fw ends at 0x20d, past its 0x20c/,
  );
});
