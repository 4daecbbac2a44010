// A K3 board's chain, from the hash in its fuses.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { joinBytes } from "../../src/bytes/encoding.ts";
import { judge } from "../../src/chain/judge.ts";
import { digestBytes } from "../../src/crypto/digest.ts";
import { spkiOf } from "../../src/crypto/public_key.ts";
import { walkParts } from "../../src/flash/read/part.ts";
import { StoreKeyring } from "../../src/keys/keyring.ts";
import { blob, imageIn, KEYS, pack } from "../support/flash.ts";
import { fitseal } from "../support/in_process.ts";
import { certified, COMBINED, K3_FILES } from "../support/k3.ts";
import { makeKey, openKeys } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { filesOf } from "../support/scenes.ts";
import { dtb, SEEDED } from "../support/trees.ts";
import { Workspace } from "../support/workspace.ts";

const FILES = { ...K3_FILES, tree: dtb('compatible = "board";') };
const hashOf = (key: string) => digestBytes("sha512", spkiOf(KEYS.publicKey(key))).toHex();
const packed = (body: string, files = {}) => pack(body, { ...FILES, ...files }, { warn() {} });

/** An image of a FIT, with a certificate by `key` unless that is empty. */
function image(name: string, properties: string, key = "os", file = "spl") {
  const certificate = key && `ti-secure { content = <&${name}>; keyfile = "${key}"; };`;
  return `${name} { description = "d"; arch = "arm"; compression = "none"; ${properties}
    ${certificate} ${name}: ${blob("data", "", file)} };`;
}

function stage(os: string, key = "os", more = "", tree: Uint8Array = FILES.tree) {
  return packed(
    `fit { description = "d"; images {
      ${image("main", `type = "firmware"; os = "${os}"; load = <0x80080000>;`, key)}
      ${image("fdt", 'type = "flat_dt";', key, "tree")} ${more} };
    configurations { default = "c"; c { description = "d"; firmware = "main"; fdt = "fdt"; }; }; };`,
    { tree },
  );
}

async function judged(files: Uint8Array[], ...keys: string[]) {
  const parts = await Promise.all(files.map((file) => imageIn(file)));
  const { report } = await judge(parts, { fingerprints: keys.map(hashOf) });
  return { ...report, said: report.findings.map(({ message }) => message).join("\n") };
}

const chain = () => Promise.all([packed(COMBINED), stage("U-Boot"), stage("u-boot")]);

Deno.test("three stages are verified from the fuse hash, and from no other", async () => {
  const files = await chain();
  const { verdict, chain: [first, ...others], said } = await judged(files, "os");
  assert.deepEqual([verdict, others], ["verified", []], said);
  assert.match(first.details.join(), /software revision 7/);
  assert.deepEqual(first.next.map(({ kind }) => kind), ["FIT", "FIT"]);
  assert.equal((await judged(files)).verdict, "consistent");
  assert.equal((await judged(files, "firmware")).verdict, "failed");
  const mixed = await judged([files[0], await stage("u-boot", "firmware")], "os", "firmware");
  assert.equal(mixed.verdict, "failed");
  assert.match(mixed.said, /another root key than the first stage/);
});

Deno.test("a changed bit in any certificate or image is not verified", async () => {
  const files = await chain();
  const places = (await Promise.all(files.map((file) => imageIn(file)))).flatMap((file, i) =>
    [...walkParts(file)].filter(({ bootImage }) => bootImage)
      .map(({ offset, bootImage }) => ({ i, offset, size: bootImage!.size }))
  );
  assert.equal(places.length, 5);
  const check = async ({ i, offset, size }: typeof places[0], at: number, bit: number) => {
    const byte = offset + at % size;
    const changed = files.with(i, files[i].with(byte, files[i][byte] ^ 1 << bit));
    assert.match((await judged(changed, "os")).verdict, /failed|unchecked/);
  };
  const anywhere = fc.oneof(fc.nat(16), fc.noBias(fc.nat(4000)));
  await fc.assert(fc.asyncProperty(fc.constantFrom(...places), anywhere, fc.nat(7), check), {
    ...SEEDED,
    numRuns: 120,
  });
  await check(places[0], 0, 0);
  const padded = (first: Uint8Array) =>
    joinBytes(first, new Uint8Array(8192 - first.length), files[2]);
  assert.equal((await judged([padded(files[0])], "os")).verdict, "verified");
  assert.equal((await judged([padded(files[0].with(0, 0))], "os")).verdict, "failed");
});

Deno.test("neither the degenerate key nor TI's stands in for the board's", async () => {
  const degenerate = await packed(certified("ti-secure-rom", 'core = "public";', "degenerate.pem"));
  assert.equal((await judged([degenerate], "os")).verdict, "unchecked");
  const firmware = await packed(certified("ti-secure-rom", "", "firmware"));
  const wrapped = await judged([await packed(COMBINED, { tifs: firmware })], "os");
  assert.equal(wrapped.verdict, "verified");
  assert.match(wrapped.said, /the chip vendor's/);
  for (const key of ["", "degenerate.pem", "firmware"]) {
    for (const [os, verdict] of [["tee", "failed"], ["tifsstub-fs", "verified"]]) {
      const more = image("more", `type = "firmware"; os = "${os}";`, key);
      const found = await judged([await stage("U-Boot", "os", more)], "os");
      assert.equal(found.verdict, verdict, `${key} ${os}: ${found.said}`);
      if (verdict === "verified") assert.match(found.said, /keys do not sign more/);
    }
  }
});

Deno.test("a certificate in a map is a link too", async () => {
  const mapped = await packed(`${certified("ti-secure-rom", 'core = "public";')} fdtmap { };`);
  assert.equal((await judged([mapped], "os")).verdict, "verified");
  assert.equal((await judged([mapped], "firmware")).verdict, "failed");
});

testWith(["openssl"], "fuses prints SHA-512 of the key in DER, and no words", async () => {
  using w = new Workspace({ example: await packed(COMBINED) });
  await makeKey(w, "smpk", "rsa2048");
  const keys = new StoreKeyring((await openKeys(w)).directory, { warn: assert.fail });
  w.write(
    "tiboot3.bin",
    await pack(COMBINED.replace("os.pem", "smpk"), FILES, { keys: () => keys }),
  );
  await w.tool("openssl pkey -in keys/smpk.key -pubout -outform der -out der");
  const hash = (await w.tool("openssl dgst -sha512 -r der")).out.slice(0, 128);
  const { status, said } = await fitseal(w, "fuses tiboot3.bin");
  assert.ok(status === 0 && said.includes(`\n${hash}\n`) && !said.includes("fuse prog"), said);
  assert.match(said, /a key of 2048 bits/);
  assert.equal((await fitseal(w, `verify tiboot3.bin --fingerprint ${hash}`)).status, 0);
  assert.match((await fitseal(w, "fuses example")).said, /example key/);
});

Deno.test("the chain goes on to the kernel, past SPL's own bundle of trees", async () => {
  const spl = 'compatible = "board"; chosen { bootph-all; };';
  const { file, tree } = await filesOf({});
  using w = new Workspace({ "spl.dtb": dtb(spl), "empty": "" });
  await fitseal(
    w,
    "mkimage -f auto -A arm -T firmware -O u-boot -C none -E -b spl.dtb -d empty bundle",
  );
  const first = await packed(COMBINED, {
    spl: joinBytes(new Uint8Array(64).fill(1), w.read("bundle")),
  });
  assert.ok([...walkParts(await imageIn(first))].some(({ fit }) => fit));
  const files = [
    first,
    await stage("U-Boot"),
    await stage("u-boot", "os", "", tree.read()),
    file.read(),
  ];
  const { verdict, said } = await judged(files, "os");
  assert.equal(verdict, "verified", said);
  assert.doesNotMatch(said, /no key is required/);
});
