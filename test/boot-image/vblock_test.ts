import assert from "node:assert/strict";
import { readVblock, readVbootKey, verifyVblock } from "../../src/boot-image/chromium/vblock.ts";
import { Source } from "../../src/bytes/source.ts";
import { sampleVblock } from "../support/boot_images.ts";
import { blob, KEYS, pack, refused, VBLOCK, vbootFiles } from "../support/flash.ts";
import { testWith } from "../support/programs.ts";
import { noise, Workspace } from "../support/workspace.ts";

const DEVKEYS = "/usr/share/vboot/devkeys";
const FIRMWARE = noise("firmware", 5000);

testWith(
  ["futility", DEVKEYS],
  "futility verifies our vblock, and would have made the same bytes",
  async () => {
    using workspace = new Workspace({
      "body": FIRMWARE,
      "in.dts": `/dts-v1/; / { binman {
      vblock {
        content = <&body>; keyblock = "firmware.keyblock"; signprivate = "firmware_data_key.vbprivk";
        kernelkey = "kernel_subkey.vbpubk"; version = <3>; preamble-flags = <0>;
      };
      body: ${blob("body")}
    }; };`,
    });
    await workspace.fitseal(`binman build -d in.dts -O . -a keydir=${DEVKEYS}`);
    const vblock = workspace.read("image.bin").slice(0, -FIRMWARE.length);
    workspace.write("ours", vblock);
    const { out } = await workspace.tool(
      `futility vbutil_firmware --verify ours --signpubkey ${DEVKEYS}/root_key.vbpubk --fv body`,
    );
    assert.match(out, /Body verification succeeded/);
    await workspace.tool(
      `futility vbutil_firmware --vblock theirs --keyblock ${DEVKEYS}/firmware.keyblock --version 3 --fv body ` +
        `--signprivate ${DEVKEYS}/firmware_data_key.vbprivk --kernelkey ${DEVKEYS}/kernel_subkey.vbpubk`,
    );
    assert.deepEqual(vblock, workspace.read("theirs"));

    const keyNamed = (name: string) =>
      readVbootKey(Source.of(Deno.readFileSync(`${DEVKEYS}/${name}.vbpubk`)));
    const check = (name: string) =>
      verifyVblock(readVblock(Source.of(vblock)), Source.of(FIRMWARE), keyNamed(name));
    assert.deepEqual([check("root_key"), check("firmware_data_key")], [undefined, undefined]);
    assert.match(check("recovery_key")!, /did not sign its key block/);
  },
);

Deno.test("no changed byte of a vblock or its firmware goes unnoticed", async () => {
  const bytes = await sampleVblock(FIRMWARE, KEYS);
  const key = KEYS.publicKey("firmware");
  const check = (vblock: Uint8Array, firmware = FIRMWARE) =>
    verifyVblock(readVblock(Source.of(vblock)), Source.of(firmware), key);
  assert.equal(check(bytes), undefined);
  assert.match(check(bytes, FIRMWARE.with(9, ~FIRMWARE[9]))!, /firmware has changed/);
  assert.match(check(bytes, FIRMWARE.subarray(1))!, /covers 0x1388/);
  for (let at = 0; at < bytes.length; at += 7) {
    assert.throws(
      () => {
        const problem = check(bytes.with(at, bytes[at] ^ 0x40));
        if (problem) throw new Error(problem);
      },
      /damaged|not a key block|does not hold/,
      `byte ${at}`,
    );
  }
});

Deno.test("a vblock entry refuses a key that its key block is not for, and a version too high", async () => {
  const entry = (fields: string) =>
    pack(`vblock { content = <&a>; ${fields} }; a: ${blob("a")}`, { a: FIRMWARE, ...vbootFiles() });
  await refused(entry(VBLOCK.replace("firmware.vbprivk", "os")), /key block is not for "os"/);
  await refused(entry(VBLOCK.replace("<1>", "<0x10000>")), /version over 65535/);
});
