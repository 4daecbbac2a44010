// A chain from a fuse hash through SPL's tree to U-Boot's FIT, under each small first stage.
import assert from "node:assert/strict";
import { ends, fuseHashOf, pem, writeKeys } from "../support/fused.ts";
import { dtb } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const FIRST_STAGES = {
  sunxi_toc0: "load: 0x20060, key: rom-csk",
  stm32image: "load: 0x2ffc2500, key: st",
  kwbimage: "load: 0x800000, key: rom, config: k.cfg",
};

const fit = (more: string) =>
  `{
    fit: {
      images: { main: { file: u-boot, type: firmware, os: u-boot, arch: arm, load: 0x4a000000 } },
      configurations: { conf: { firmware: main } } }${more} }`;

for (const [kind, fields] of Object.entries(FIRST_STAGES)) {
  Deno.test(`a signed ${kind} vouches for SPL's keys, and they for U-Boot`, async () => {
    using w = new Workspace({
      "code": noise("code", 2000),
      "u-boot": noise("u-boot", 3000),
      "plain.dtb": dtb('model = "Board";'),
      "k.cfg": "VERSION 1\n",
      "release.yaml": `version: 1
keys: keys
outputs:
  spl.dtb: { dtb: plain.dtb, trust: [{ key: firmware, required: conf }] }
  spl: { image: { entries: { code: { file: code }, tree: { output: spl.dtb } } } }
  first: { ${kind}: { output: spl, ${fields} } }
  signed.itb: ${fit(", sign: firmware")}
  unsigned.itb: ${fit("")}`,
    });
    writeKeys(w, {
      "keys/rom-kak.key": pem("kak"),
      "keys/rom-csk.key": pem("csk"),
      "keys/firmware.key": pem("firmware"),
      "keys/st.pem": pem("st", "ec"),
    });
    await ends(w, "release");
    const verify = `verify flash --fingerprint ${await fuseHashOf(w.read("dist/first"))}`;
    const flashWith = (name: string) => {
      const flash = new Uint8Array(0x10000);
      flash.set(w.read("dist/first"));
      flash.set(w.read(`dist/${name}`), 0x8000);
      w.write("flash", flash);
    };
    flashWith("signed.itb");
    assert.match(await ends(w, verify), /signature\): verified[^]*FIT\): verified/);
    const whole = w.read("flash");
    const flipped = [0, 3, 8].map((at) => whole.with(0x8000 + at, 0x10));
    for (const spoiled of [...flipped, whole.slice(0, 0x8014), whole.slice(0, 0x8400)]) {
      w.write("flash", spoiled);
      assert.match(await ends(w, verify, 1), /where a stage of the chain would be/);
    }
    w.write("flash", whole);
    w.write("empty", "");
    assert.match(await ends(w, `${verify} empty`, 1), /empty: it is empty or blank/);
    flashWith("unsigned.itb");
    await ends(w, verify, 1);

    await ends(w, "build release.yaml first --keys keys -o flash");
    await ends(w, "verify flash --hashes-only");
    assert.equal(w.read("flash").length, w.read("dist/first").length);
    await ends(w, verify, 1);
  });
}
