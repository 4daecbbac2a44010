import assert from "node:assert/strict";
import { utf8 } from "../../src/bytes/encoding.ts";
import { blob, faultsIn, pack, sampleFit, sampleFlash, signed } from "../support/flash.ts";
import { noise, Workspace } from "../support/workspace.ts";

async function flashWorkspace() {
  const workspace = new Workspace({ "flash.bin": await sampleFlash() });
  workspace.bring("keys.example", "keys");
  return workspace;
}

Deno.test("ls shows a table, the signatures and a picture, or JSON", async () => {
  using workspace = await flashWorkspace();
  const { out } = await workspace.fitseal("ls flash.bin");
  assert.match(out, /^ {4}kernel +0x\w+ +0x3e9 +kernel +arch arm64; os linux; load 0x40400000/m);
  assert.match(
    out,
    /^fit: conf-1 \(default\) +kernel kernel; fdt fdt +os \(sha256,rsa2048, not signed\)$/m,
  );
  assert.match(out, /^0x6c +\|-+ *\| +148 B +\(free\)$/m);
  const listed = JSON.parse((await workspace.fitseal("ls flash.bin store --json")).out);
  assert.deepEqual([listed.offset, listed.children[1].path, listed.children[1].facts], [
    0x100,
    "store/b",
    { compress: "lz4" },
  ]);
  workspace.write("cut.itb", sampleFit({}, {}).subarray(0, -9));
  const damaged = await workspace.refuses("ls cut.itb", /error: cut.itb: fdt: its data ends at/);
  assert.match(damaged.out, /kernel +0x/);
});

Deno.test("extract, sign and replace do in three steps what sign does in one", async () => {
  using workspace = await flashWorkspace();
  await workspace.fitseal("extract flash.bin fit -o kernel.itb");
  await workspace.fitseal("sign kernel.itb --keys keys");
  await workspace.fitseal("replace flash.bin fit kernel.itb --keys keys -o by-hand.bin");
  await workspace.fitseal("sign flash.bin --keys keys");
  assert.deepEqual(workspace.read("by-hand.bin"), workspace.read("flash.bin"));
  assert.deepEqual(workspace.read("flash.bin"), await signed(await sampleFlash()));
});

Deno.test("sign adds signature nodes to a FIT that has none, at the time that it is given", async () => {
  using workspace = await flashWorkspace();
  workspace.write("plain.itb", sampleFit({ conf: "" }));
  await workspace.fitseal(
    "sign plain.itb --keys keys --key os --padding pss --timestamp 2026-01-01",
  );
  const add = [{ key: "os", padding: "pss" }];
  assert.deepEqual(
    workspace.read("plain.itb"),
    await signed(sampleFit({ conf: "" }), { add, timestamp: 1767225600 }),
  );
  assert.deepEqual(await faultsIn(workspace.read("plain.itb")), []);
});

Deno.test("an edit that fails leaves the image as it was", async () => {
  using workspace = new Workspace({
    "flash.bin": await pack(`allow-repack; size = <0x400>; ${blob("a")} fdtmap { };`, { a: "AAA" }),
    "large": noise("large", 0x300),
  });
  const before = workspace.digests();
  await workspace.refuses(
    "replace flash.bin a large",
    /flash.bin: \/fdtmap: its .* do not fit in the image, which has room for 0x400/,
  );
  assert.deepEqual(workspace.digests(), before);
});

Deno.test("extract unpacks every entry into its folder, whatever the entries are called", async () => {
  const image = await pack(`zz { type = "section"; ${blob("yy", "", "a")} }; fdtmap { };`, {
    a: "AAA",
  });
  for (const name of ["zz", "yy"]) {
    image.set(
      utf8(".."),
      image.findIndex((_, i) => utf8(`\x01${name}\0`).every((byte, j) => image[i + j] === byte)) +
        1,
    );
  }
  using workspace = new Workspace({ "flash.bin": image });
  await workspace.fitseal("extract flash.bin -o deep/out");
  assert.deepEqual(Object.keys(workspace.digests()).sort(), [
    "deep/out/%2e%2e/%2e%2e",
    "deep/out/%2e%2e/root",
    "deep/out/fdtmap",
    "flash.bin",
  ]);
  assert.equal(workspace.text("deep/out/%2e%2e/%2e%2e"), "AAA");
});
