// The fuses command.
import assert from "node:assert/strict";
import { joinBytes } from "../../src/bytes/encoding.ts";
import { ends, fusedImage, fuseHashOf, pem, writeKeys } from "../support/fused.ts";
import { sampleHeader } from "../support/headers.ts";
import { keysYaml } from "../support/key_tools.ts";
import { noise, Workspace } from "../support/workspace.ts";

const ANY_HASH = /^[\da-f]{64}$|fuse prog/m;

async function site() {
  const w = new Workspace({ plain: await sampleHeader("stm32mp15") });
  writeKeys(w, { "keys/rom.pem": pem("rom", "ec") });
  await ends(w, "sign plain --for stm32 --key rom --keys keys -o image");
  return w;
}

async function givesNoHash(w: Workspace, line: string, status: number, message: RegExp) {
  const said = await ends(w, line, status);
  assert.match(said, message);
  assert.doesNotMatch(said, ANY_HASH);
}

Deno.test("fuses prints the hash that verify takes, and commands only for a named SoC", async () => {
  using w = await site();
  const hash = await fuseHashOf(w.read("image"));
  const { out, err } = await w.fitseal("fuses image");
  assert.equal(out, `STM32MP root hash for stm32mp15:\n${hash}\n`);
  assert.match(err, /name the chip with --soc[^]*cannot be undone/);
  await ends(w, `verify image --fingerprint ${hash}`);
  const said = await ends(w, "fuses image --soc STM32MP15");
  assert.deepEqual(
    said.match(/^fuse .*/gm),
    hash.match(/.{8}/g)!.map((word, i) => `fuse prog 0 ${24 + i} 0x${word}`),
  );
  assert.match(said, /cannot be undone/);
  await givesNoHash(w, "fuses image --soc stm32mp16", 2, /no SoC .* "stm32mp16"[^]*stm32mp15/);
  await givesNoHash(w, "fuses image --soc constructor", 2, /no SoC/);
});

Deno.test("fuses gives no words for a SoC whose documents state none", async () => {
  using w = new Workspace({ spl: noise("spl", 99) });
  writeKeys(w, { "root_key.pem": pem("root") });
  await ends(w, "mkimage -T sunxi_toc0 -a 20060 -d spl image");
  const said = await ends(w, "fuses image --soc h616");
  assert.match(said, /root hash for h616:[^]*no document that gives the fuse words of h616/);
  assert.match(said, /nothing is known of 1 root key/);
  assert.doesNotMatch(said, /fuse prog/);
});

Deno.test("fuses --json holds the hash, the words and the commands", async () => {
  using w = await site();
  const hash = await fuseHashOf(w.read("image"));
  const { scheme, hashes, words, commands } = JSON.parse(
    (await w.fitseal("fuses image --soc stm32mp15 --json")).out,
  );
  assert.deepEqual([scheme, hashes], ["STM32MP", [{ hash, socs: ["stm32mp15"] }]]);
  assert.deepEqual(words[7], { bank: 0, word: 31, value: parseInt(hash.slice(56), 16) });
  assert.equal(commands[7], `fuse prog 0 31 0x${hash.slice(56)}`);
  w.flip("image", 20);
  const { out } = await w.refuses("fuses image --json", /does not verify/, { status: 1 });
  assert.deepEqual(Object.keys(JSON.parse(out)), ["findings"]);
  assert.ok(!out.includes(hash));
});

Deno.test("fuses gives no hash for an altered or unsigned image", async () => {
  using w = await site();
  for (const offset of [20, 0x44, 0x58, 0x70, 300]) {
    w.flip("image", offset);
    await givesNoHash(w, "fuses image --soc stm32mp15", 1, /does not verify, so no hash is given/);
    w.flip("image", offset);
  }
  w.write("noise", noise("noise", 5000));
  for (const file of ["plain", "noise"]) {
    await givesNoHash(w, `fuses ${file}`, 2, /holds no first stage that is signed/);
  }
});

Deno.test("fuses gives no hash for a file whose first stages have two roots", async () => {
  using w = await site();
  writeKeys(w, { "keys/other.pem": pem("other", "ec") });
  await ends(w, "sign plain --for stm32 --key other --keys keys -o second");
  const gap = new Uint8Array(1024 - w.read("image").length);
  w.write("both", joinBytes(w.read("image"), gap, w.read("second")));
  await givesNoHash(w, "fuses both", 1, /does not verify/);
});

Deno.test("fuses refuses example, development and revoked keys", async () => {
  using w = await site();
  for (const type of ["stm32image", "sunxi_toc0", "kwbimage"] as const) {
    w.write("example", await fusedImage(type));
    await givesNoHash(w, "fuses example", 2, /relies on an example key/);
  }
  w.write("keys/keys.yaml", keysYaml({ rom: { stage: "development" } }));
  await givesNoHash(w, "fuses image", 2, /"rom" is a development key/);
  w.write("keys/keys.yaml", keysYaml({ rom: { status: "revoked" } }));
  Deno.renameSync(w.path("keys"), w.path("elsewhere"));
  await givesNoHash(w, "fuses image --keys elsewhere", 2, /"rom" is revoked/);
  assert.match(await ends(w, "verify image --keys elsewhere", 1), /revoked.*until its fuses say/);
});
