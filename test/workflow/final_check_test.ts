// What a release refuses or points out before it writes anything.
import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { sampleFit, signed } from "../support/flash.ts";
import { makeKey } from "../support/key_tools.ts";
import { fitWorkspace } from "../support/trees.ts";
import { noise, type Workspace } from "../support/workspace.ts";

const TREE = (key: string, more = "") =>
  `u-boot.dtb: { dtb: u-boot.dtb, trust: { key: ${key}, required: conf }, ${more} }`;
const KERNEL = "type: kernel, arch: arm64, os: linux, load: 0x1000, entry: 0x1000";

function packing(...files: string[]) {
  const entries = files.map((file, i) => `e${i}: { file: ${file} }`);
  return `flash.bin: { image: { entries: { ${entries.join(", ")} } } }`;
}

function fit(kernel: string, more = "", fdt = "") {
  return `k.itb: { fit: { images: { kernel: { ${kernel} }, fdt: { file: board.dtb, type: flat_dt, ${fdt} } },` +
    ` configurations: { c: { kernel: kernel, fdt: fdt } } }, ${more} }`;
}

function write(w: Workspace, head: string, ...outputs: string[]) {
  w.write("release.yaml", `version: 1\n${head}\noutputs:\n  ${outputs.join("\n  ")}\n`);
}

/** The outputs get a warning, and are refused where the release is for production. */
async function objects(w: Workspace, message: RegExp, ...outputs: string[]) {
  write(w, "keys: own", ...outputs);
  assert.match((await w.fitseal("release")).err, message);
  write(w, "keys: own\nproduction: true", ...outputs);
  await w.refuses("release", message);
}

async function workspace() {
  const w = fitWorkspace({ "dev.itb": await signed(sampleFit()), "unsigned.itb": sampleFit() });
  await makeKey(w, "prod", "ecdsa256", "own");
  return w;
}

Deno.test("a FIT that comes signed is verified against the trees that name its key", async () => {
  using w = await workspace();
  write(w, "", TREE("os"), packing("dev.itb"));
  assert.match((await w.fitseal("release")).err, /verify +flash.bin/);
  w.flip("dev.itb", Buffer.from(w.read("dev.itb")).indexOf("Linux"));
  await w.refuses("release", /flash.bin fails against u-boot.dtb/);
});

Deno.test("a FIT that no tree of the release would accept is pointed out", async () => {
  using w = await workspace();
  const untrusted = /signed by "os", which no tree of this release trusts/;
  await objects(w, untrusted, TREE("prod"), packing("dev.itb"));
  await objects(w, untrusted, TREE("prod"), "out.itb: { from: dev.itb, sign: true }");
  await objects(w, /is not signed, so u-boot.dtb would/, TREE("prod"), packing("unsigned.itb"));
  await objects(w, /a signature that nobody has made/, packing("unsigned.itb"));
  w.edit("release.yaml", "{ image:", "{ verify: [], image:");
  await w.fitseal("release");
});

Deno.test("a private key or an example key in an output is pointed out", async () => {
  using w = await workspace();
  await objects(w, /own\/prod.pem, which is a private key/, packing("Image", "own/prod.pem"));
  await w.fitseal("embed-key u-boot.dtb --keys keys --key os --required conf -o old.dtb");
  await objects(w, /trusts an example key/, packing("old.dtb"));
});

Deno.test("a flash image with a signed FIT and only keyless trees is pointed out", async () => {
  using w = await workspace();
  write(w, "", packing("u-boot.dtb", "dev.itb"));
  assert.match((await w.fitseal("release")).err, /holds a signed FIT, but .* has no key/);
  write(w, "", packing("dev.itb"));
  assert.doesNotMatch((await w.fitseal("release")).err, /has no key/);
});

Deno.test("a replacement that spoils a signature needs its key", async () => {
  using w = await workspace();
  write(w, "keys: own", "out.itb: { from: dev.itb, replace: { kernel: Image } }");
  await w.refuses("release", /no key "os" to renew it/);
});

Deno.test("an encrypted image needs its key in the tree", async () => {
  using w = fitWorkspace({ "keys/a.bin": noise("a", 32), "keys/b.bin": noise("b", 32) });
  const encrypted = fit(`file: Image, ${KERNEL}, cipher: { key: a }`, "sign: os");
  for (const more of ["", "decrypt: b"]) {
    write(w, "", TREE("os", more), encrypted);
    await w.refuses("release", /the tree has no key \/cipher\/key-aes256-a/);
  }
  write(w, "", TREE("os", "decrypt: a"), encrypted);
  await w.fitseal("release");
});

Deno.test("a kernel that comes compressed must say so, and overlaps at its expanded size", async () => {
  using w = fitWorkspace({ "Image.gz": gzipSync(new Uint8Array(0x10000)) });
  write(w, "", fit(`file: Image.gz, ${KERNEL}`));
  await w.refuses("release", /compressed with gzip, but its compression is "none"/);
  const kernel = `file: Image.gz, compression: gzip, ${KERNEL}`;
  write(w, "", fit(kernel, "", "load: 0x10ff8"));
  await w.refuses("release", /kernel \(0x1000 to 0x11000\) overlaps fdt/);
  write(w, "", fit(kernel, "", "load: 0x11000"));
  await w.fitseal("release");
});

Deno.test("an address without its 0x, and an algorithm without its quotes, are explained", async () => {
  using w = fitWorkspace();
  write(w, "", fit(`file: Image, ${KERNEL}`, "", "load: 40400000"));
  await w.refuses("release", /write 0x40400000, or 0x2687480 for the decimal/);
  write(w, "", fit(`file: Image, ${KERNEL}`, "", `load: ${0x3e8000}`));
  await w.fitseal("release");
  write(w, "", fit(`file: Image, ${KERNEL}`, "sign: { key: os, algo: sha512,rsa2048 }"));
  await w.refuses("release", /a value with a comma needs quotes/);
});

Deno.test("init takes the folder of the key that the .its names", async () => {
  using w = fitWorkspace();
  await makeKey(w, "ca", "ecdsa256", "certs");
  const { err } = await w.fitseal("init");
  assert.match(w.text("release.yaml"), /^keys: keys$/m);
  assert.doesNotMatch(err, /keygen/);
});
