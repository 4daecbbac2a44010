import assert from "node:assert/strict";
import { ends } from "../support/in_process.ts";
import { makeKey } from "../support/key_tools.ts";
import { dtb } from "../support/trees.ts";
import { Workspace } from "../support/workspace.ts";

const RELEASE = `version: 1
strict: true
outputs:
  u-boot.dtb: { dtb: in.dtb, trust: { key: os, required: conf } }
  kernel.itb:
    fit:
      images: { k: { file: Image, type: kernel, arch: arm, os: linux, load: 0x8000, entry: 0x8000 } }
      configurations: { conf: { kernel: k } }
    sign: os
  flash.bin: { image: { entries: { tree: { output: u-boot.dtb }, fit: { output: kernel.itb, align: 8 } } } }
`;

const holding = (type: string, root = "") =>
  dtb(
    `compatible = "example,board"; ${root} images { boot { type = "${type}"; data = "echo"; }; };`,
  );

Deno.test("a control tree may hold scripts, and a FIT is no control tree", async () => {
  using w = new Workspace({
    "release.yaml": RELEASE,
    "in.dtb": holding("script"),
    Image: "kernel",
  });
  await makeKey(w, "os", "rsa2048");
  assert.match(await ends(w, "release"), /verify +kernel.itb against u-boot.dtb/);
  assert.match(await ends(w, "verify dist/flash.bin --keys keys"), /^verified/m);
  for (const fit of [holding("kernel"), holding("script", 'description = "scripts";')]) {
    w.write("in.dtb", fit);
    assert.match(await ends(w, "release", 2), /this holds a FIT, not a control tree/);
  }
});
