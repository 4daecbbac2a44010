// Allwinner's header, through every command that reads the table of formats.
import assert from "node:assert/strict";
import { built } from "../support/formats.ts";
import { BOARDS, testWith } from "../support/programs.ts";
import { runUntil } from "../support/qemu.ts";
import { fitWorkspace } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const ORANGE_PI = `${BOARDS}/orangepi_plus/u-boot-sunxi-with-spl.bin`;

testWith(["mkimage"], "eGON images and their listings equal mkimage's", async () => {
  using w = new Workspace();
  const lines = ["-A arm -n sun8i-h3", "-A riscv", "-A arm -B 200", `-A arm -n ${"n".repeat(51)}`];
  for (const [i, size] of [1, 415, 416, 417, 8095, 8096, 8097, 20011].entries()) {
    const line = `-T sunxi_egon ${lines[i % lines.length]}`;
    w.write("spl", noise(`spl ${i}`, size));
    await w.tool(`mkimage ${line} -d spl theirs`);
    assert.deepEqual(await built(line, [w.read("spl")]), w.read("theirs"), `${line}, ${size}`);
  }
  await w.tool("mkimage -T sunxi_egon -n board -d spl theirs");
  assert.equal((await w.fitseal("mkimage -l theirs")).out, (await w.tool("mkimage -l theirs")).out);
});

Deno.test("an eGON image is released, listed, opened, verified and compared", async () => {
  using w = new Workspace({
    "spl": noise("spl", 9000),
    "release.yaml": `version: 1
outputs:
  a.bin: { sunxi_egon: { file: spl, name: one } }
  b.bin: { sunxi_egon: { file: spl, name: two } }`,
  });
  await w.fitseal("release -o .");
  assert.deepEqual(w.read("a.bin"), await built("-T sunxi_egon -n one", [w.read("spl")]));
  assert.match((await w.fitseal("ls a.bin")).out, /sunxi_egon +arch arm; version 0.2; name one/);
  await w.fitseal("extract a.bin spl -o back");
  assert.deepEqual(w.read("back").subarray(0, 9000), w.read("spl"));
  await w.refuses("diff a.bin b.bin", /a.bin: name "one" -> "two"/, { status: 1 });
  assert.match((await w.fitseal("verify a.bin --hashes-only")).out, /checksum, which holds/);
  w.flip("a.bin", 5000);
  await w.refuses("verify a.bin --hashes-only", /does not match its checksum/, { status: 1 });
  await w.refuses("replace a.bin spl spl", /does not match its checksum, so it is not edited/);
});

Deno.test("an eGON image is refused for another architecture, or where no SRAM holds it", async () => {
  await assert.rejects(built("-T sunxi_egon -A mips", [noise("a", 9)]), /arm or riscv, not mips/);
  await assert.rejects(built("-T sunxi_egon", [new Uint8Array(1 << 20)]), /1056768.*1048576/);
});

testWith(
  ["qemu-system-arm", "mkimage", ORANGE_PI],
  "an Orange Pi boots Debian's SPL under our header, and a U-Boot that we put a key in",
  async () => {
    using w = fitWorkspace();
    w.bring(ORANGE_PI, "debian.bin");
    await w.fitseal("embed-key debian.bin --keys keys --key os --required conf");
    await w.fitseal("extract debian.bin 0x0/spl -o spl");
    await w.fitseal("extract debian.bin 0x8000 -o u-boot.img");
    assert.match((await w.tool("mkimage -l u-boot.img")).out, /U-Boot 20/);
    await w.fitseal("mkimage -T sunxi_egon -A arm -n written-by-fitseal -d spl sunxi-spl.bin");
    const card = new Uint8Array(1 << 22);
    card.set(w.read("sunxi-spl.bin"), 0x2000);
    card.set(w.read("u-boot.img"), 0xa000);
    w.write("sd.img", card);
    const args = "-M orangepi-pc -nographic -nic none -drive if=sd,format=raw,file=sd.img";
    const log = await runUntil(w, "qemu-system-arm", args.split(" "), /Model: .*\r/);
    assert.match(log, /U-Boot SPL 20[^]*U-Boot 20[^]*Model: Xunlong Orange Pi Plus/);
  },
);
