// Real U-Boot decides.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { boot, bringBoard, INITRD, KERNEL_IMAGE, QEMU } from "../support/qemu.ts";
import { testWith } from "../support/programs.ts";
import { Workspace } from "../support/workspace.ts";

const GOOD = /sha256,rsa2048:os\+ OK/;

testWith(
  [...QEMU, INITRD],
  "U-Boot boots the Debian example, and refuses what verify refuses",
  async () => {
    using w = new Workspace();
    for (const path of ["examples/debian-qemu", "keys.example"]) w.bring(path);
    await w.fitseal("release -f examples/debian-qemu/release.yaml -o .");
    for (const image of [{ flash: "flash.bin" }, { fit: "installer.itb" }]) {
      const { log, linux } = await boot(w, { dtb: "u-boot.dtb", ...image });
      assert.match(log, GOOD);
      assert.ok(linux, log);
      await w.fitseal(`verify ${Object.values(image)[0]} --dtb u-boot.dtb`);
    }

    const flash = w.read("flash.bin");
    const load = Buffer.from(flash.buffer).indexOf(Uint8Array.of(0x40, 0x40, 0, 0), 0x200000);
    w.write("other.dtb", w.read("u-boot.dtb"));
    await w.fitseal(
      "embed-key other.dtb --keys keys.example --key firmware --required conf --exact",
    );
    const cases: [offset: number | undefined, dtb: string, theirs: RegExp, ours: RegExp][] = [
      [
        0x1200000,
        "u-boot.dtb",
        /Bad hash value/,
        /\/images\/kernel\/hash-1: the data does not match/,
      ],
      [load + 1, "u-boot.dtb", /Failed to verify required signature/, /"os" did not sign/],
      [undefined, "other.dtb", /Failed to verify required signature/, /"firmware" did not sign/],
    ];
    for (const [offset, dtb, theirs, ours] of cases) {
      w.write("bad.bin", flash);
      if (offset) w.flip("bad.bin", offset);
      const { log, linux } = await boot(w, { dtb, flash: "bad.bin" });
      assert.match(log, theirs);
      assert.ok(!linux);
      await w.refuses(`verify bad.bin --dtb ${dtb}`, ours, { status: 1 });
    }
  },
);

testWith(QEMU, "U-Boot boots a kernel that fitseal compressed, from external data", async () => {
  using w = new Workspace({
    "release.yaml": `version: 1
keys: keys.example
outputs:
  u-boot.dtb: { dtb: u-boot.dts, trust: [{ key: os, required: conf }, { key: firmware, required: image }] }
  kernel.itb:
    fit:
      images:
        kernel: ${KERNEL_IMAGE.replace("}", ", compression: lz4 }")}
        fdt: { file: virt.dts, type: flat_dt, arch: arm64, compression: gzip }
      configurations: { conf: { kernel: kernel, fdt: fdt } }
    external: { align: 512 }
    sign: [os, { key: firmware, images: true }]
`,
  });
  bringBoard(w);
  w.bring("keys.example");
  await w.fitseal("release");
  const { log, linux } = await boot(w, { dtb: "dist/u-boot.dtb", fit: "dist/kernel.itb" });
  assert.match(log, /os\+ OK[^]*lz4 compressed[^]*firmware\+ [^]*Uncompressing Kernel Image/);
  assert.ok(linux, log);
});
