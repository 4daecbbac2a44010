import assert from "node:assert/strict";
import { keysYaml, releaseWorkspace } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { boot, bringBoard, KERNEL_IMAGE, QEMU } from "../support/qemu.ts";
import { Workspace } from "../support/workspace.ts";

function release(trusted: string[], signers: string[]) {
  return `version: 1
production: true
keys: keys
outputs:
  u-boot.dtb:
    dtb: u-boot.dts
    trust: [${trusted.map((key) => `{ key: ${key}, required: conf }`)}]
    required-mode: ${trusted.length > 1 ? "any" : "all"}
  kernel.itb:
    fit:
      images:
        kernel: ${KERNEL_IMAGE}
        fdt: { file: virt.dts, type: flat_dt, arch: arm64 }
      configurations:
        main: { kernel: kernel, fdt: fdt }
    sign: [${signers.map((key) => `{ key: ${key} }`)}]
`;
}

testWith(QEMU, "U-Boot boots old and new images in a rotation, then only new ones", async () => {
  using w = new Workspace();
  bringBoard(w);
  const ship = (name: string, trusted: string[], signers: string[]) => {
    w.write("release.yaml", release(trusted, signers));
    return w.fitseal(`release --no-cache -o ${name}`);
  };
  await w.fitseal("keygen old --algo rsa2048 --keys keys --stage production");
  await ship("before", ["old"], ["old"]);
  await w.fitseal("keygen new --algo rsa2048 --keys keys --stage production");
  await ship("during", ["old", "new"], ["old", "new"]);
  await w.fitseal("keys set old --status revoked --keys keys");
  await ship("after", ["new"], ["new"]);

  const start = (board: string, image: string) =>
    boot(w, { dtb: `${board}/u-boot.dtb`, fit: `${image}/kernel.itb` });
  const [oldBoard, oldImage, newImage, rotated, stale] = await Promise.all([
    start("before", "during"),
    start("during", "before"),
    start("during", "after"),
    start("after", "during"),
    start("after", "before"),
  ]);
  const booted = [[oldBoard, "old"], [oldImage, "old"], [newImage, "new"], [
    rotated,
    "new",
  ]] as const;
  for (const [{ log, linux }, key] of booted) {
    assert.match(log, new RegExp(`sha256,rsa2048:${key}\\+`));
    assert.ok(linux, log);
  }
  assert.match(stale.log, /Failed to verify required signature 'key-new'/);
  assert.ok(!stale.linux);
});

Deno.test("a key's status and stage bind a release, even one that is cached", async () => {
  using w = releaseWorkspace("{ key: os }");
  await w.fitseal("keygen os --algo ecdsa256 --keys keys --stage development");
  await w.fitseal("release");
  const shipped = w.digests("dist");
  w.edit("release.yaml", "keys: keys", "keys: keys\nproduction: true");
  await w.refuses("release", /key "os" is a development key \(keys\/keys\.yaml:3:3\)/);
  w.write("keys/keys.yaml", keysYaml({ os: { status: "retired" } }));
  await w.refuses("release", /key "os" is retired/);
  await w.fitseal("keys export os --keys keys --format dtsi");
  await w.fitseal("keys set os --status revoked --keys keys");
  await w.refuses("release", /key "os" is revoked/);
  w.write("keys/renamed.pem", w.read("keys/os.pem"));
  await w.refuses("keys export renamed -k keys --format dtsi", /key "renamed" is revoked/);
  w.bring("keys.example/os.crt", "copied/os.crt");
  await w.refuses("release --keys copied", /key "os" is an example key/);
  assert.deepEqual(w.digests("dist"), shipped);
});
