// How a release weighs the judge's findings: production, strict, waivers and the board's .config.
import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { release, verify } from "../../mod.ts";
import { makeKey } from "../support/key_tools.ts";
import { arm64Image } from "../support/scenes.ts";
import { fitWorkspace } from "../support/trees.ts";
import { noise, type Workspace } from "../support/workspace.ts";

const ADDRESSES = "arch: arm64, load: 0x1000, entry: 0x1000";
const KERNEL = `type: kernel, os: linux, ${ADDRESSES}`;
const U_BOOT = `type: firmware, os: u-boot, ${ADDRESSES}`;
const REQUIRED = "trust: { key: prod, required: conf }";
const CONFIG = [
  "FIT",
  "FIT_SIGNATURE",
  "ECDSA_VERIFY",
  "STM32_ECDSA_VERIFY",
  "SHA256",
  "LOAD_FIT",
  "BOOTM_LINUX",
]
  .flatMap((name) => [`CONFIG_${name}=y\n`, `CONFIG_SPL_${name}=y\n`]).join("") +
  'CONFIG_SYS_ARCH="arm"\n';

async function workspace() {
  const w = fitWorkspace({ "Image": arm64Image() });
  await makeKey(w, "prod", "ecdsa256", "own");
  w.write("own/aes.bin", noise("aes", 32));
  Deno.chmodSync(w.path("own/aes.bin"), 0o600);
  return w;
}

function describe(w: Workspace, head: string, image: string, tree = REQUIRED) {
  const [role, name] = image.includes("u-boot")
    ? ["firmware", "spl.dtb"]
    : ["kernel", "u-boot.dtb"];
  w.write(
    "release.yaml",
    `version: 1\nkeys: own\n${head}\noutputs:
  ${name}: { dtb: u-boot.dtb, ${tree} }
  out.itb:
    fit:
      images: { main: { file: Image, ${image} } }
      configurations: { conf: { description: a, ${role}: main } }
    sign: prod\n`,
  );
}

/** Its warnings. */
async function released(w: Workspace) {
  return (await release({ file: w.path("release.yaml") })).warnings.join("\n");
}

Deno.test("what only some builds boot is a warning, which strict refuses unless it is waived", async () => {
  using w = await workspace();
  const lz4 = `${U_BOOT}, compression: lz4`;
  describe(w, "production: true", lz4);
  assert.match(await released(w), /does not expand lz4 \[spl-compression, SPL\] Use gzip or lzma/);
  assert.equal(JSON.parse(w.text("dist/manifest.json")).waivers, undefined);
  const { out } = await w.fitseal("verify dist/out.itb --dtb dist/spl.dtb");
  assert.match(out, /^verified: .*provided that SPL has CONFIG_SPL_LOAD_FIT_FULL/m);

  describe(w, "strict: true", lz4);
  await w.refuses("release", /spl-compression[^]*waive: { spl-compression: REASON }/);
  describe(w, "strict: true\nwaive: { spl-compression: our SPL expands it }", lz4);
  assert.equal(await released(w), "");
  const { waivers } = JSON.parse(w.text("dist/manifest.json"));
  assert.deepEqual(waivers, { "spl-compression": "our SPL expands it" });
  await w.fitseal("audit --shipped dist");
});

Deno.test("a waiver needs a rule and a reason, covers no error, and is pointed out where idle", async () => {
  using w = await workspace();
  describe(w, "waive: { spl-compresion: a }", KERNEL);
  await assert.rejects(released(w), /release.yaml:3:10: .*spl-compresion/);
  describe(w, 'waive: { spl-compression: "" }', KERNEL);
  await assert.rejects(released(w), /needs a reason/);
  describe(w, "waive: { spl-compression: a }", KERNEL);
  assert.match(await released(w), /nothing breaks the waived rule spl-compression/);
  describe(w, "strict: true\nwaive: { no-required-key: a }", KERNEL, "trust: prod");
  await w.refuses("release", /A waiver covers only warnings/);
});

Deno.test("with the board's .config, what that build cannot boot is an error", async () => {
  using w = await workspace();
  w.write(".config", CONFIG);
  describe(w, "production: true", `${U_BOOT}, compression: lz4`, `${REQUIRED}, config: .config`);
  await assert.rejects(released(w), /does not expand lz4 \(.*\.config\)/);
  w.write("config.gz", gzipSync(`${CONFIG}CONFIG_SPL_LOAD_FIT_FULL=y\r\nCONFIG_SPL_LZ4=y\r\n`));
  w.write("Image", noise("u-boot", 999));
  w.edit("release.yaml", ".config", "config.gz");
  assert.equal(await released(w), "");
  const line = "verify dist/out.itb --dtb dist/spl.dtb --config";
  assert.doesNotMatch((await w.fitseal(`${line} config.gz`)).out, /provided that/);
  await w.refuses(`${line} .config`, /^error: .*lz4[^]*^failed:/m, { status: 1 });
  w.write("huge", new Uint8Array(4 * 2 ** 20 + 1));
  await w.refuses(`${line} huge`, /huge: a .config is limited to 4 MiB/);
});

Deno.test("whatever a production release writes, verify accepts; outside it, the rest still builds", async () => {
  using w = await workspace();
  const encrypted = "cipher: { key: aes }";
  const cases: [image: string, tree: string, refusal?: RegExp][] = [
    [KERNEL, REQUIRED],
    [`${KERNEL}, ${encrypted}`, `${REQUIRED}, decrypt: aes`],
    [KERNEL, "trust: prod", /no key is required/],
    [KERNEL, "trust: []", /no key is required/],
    [`${U_BOOT}, ${encrypted}`, `${REQUIRED}, decrypt: aes`, /jump into the ciphertext/],
  ];
  for (const [image, tree, refusal] of cases) {
    describe(w, "production: true", image, tree);
    if (refusal) {
      await assert.rejects(released(w), refusal, tree);
      describe(w, "", image, tree);
    }
    assert.match(await released(w), refusal ?? /^$/, tree);
    const dtb = w.path(image.includes("u-boot") ? "dist/spl.dtb" : "dist/u-boot.dtb");
    const { verdict } = await verify(w.path("dist/out.itb"), { dtb: [dtb] });
    assert.equal(verdict, refusal ? "failed" : "verified", tree);
  }
});

Deno.test("a release compares an AES key with the tree's by its value", async () => {
  using w = await workspace();
  await w.fitseal("embed-key u-boot.dtb --keys own --key prod --required conf --decrypt aes");
  describe(w, "production: true", `${KERNEL}, cipher: { key: aes }`, "");
  assert.equal(await released(w), "");
  w.write("own/aes.bin", noise("other", 32));
  await assert.rejects(released(w), /no-cipher-key/);
});
