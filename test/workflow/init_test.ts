import assert from "node:assert/strict";
import { release } from "../../mod.ts";
import { draftRelease } from "../../src/workflow/init/from_folder.ts";
import { ends } from "../support/in_process.ts";
import { makeKey } from "../support/key_tools.ts";
import { dtb } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

Deno.test("init takes every tree though two have one name, and names each file that it leaves out", async () => {
  const kernel = `${"\0".repeat(56)}ARMd`;
  const tree = (model: string) => dtb(`model = "${model}"; compatible = "test,${model}";`);
  using w = new Workspace({
    ...{ "Image": kernel, "old/Image": kernel, "initrd": "one", "old/initrd": "two" },
    ...{ "one/board.dtb": tree("first"), "two/board.dtb": tree("second") },
    ...{ "one/u-boot.dtb": tree("control"), "two/u-boot.dtb": tree("other") },
  });
  await makeKey(w, "os", "rsa2048");
  const said: string[] = [];
  w.write("release.yaml", (await draftRelease(w.dir, undefined, (text) => said.push(text))).text);
  for (const name of ["old/Image", "old/initrd", "two/u-boot.dtb"]) {
    assert.ok(said.some((text) => text.startsWith(`${name} is left out`)), name);
  }
  await release({ file: w.path("release.yaml"), cache: false });
  assert.match(w.text("dist/kernel.itb"), /test,first[^]*test,second/);
});

Deno.test("init --compress writes a level, and says which U-Boot can expand such a kernel", async () => {
  using w = new Workspace({
    "Image": noise("kernel", 5000),
    "u-boot.dtb": dtb('model = "Control";'),
  });
  w.write("Image", w.read("Image").with(56, 0x41).with(57, 0x52).with(58, 0x4d).with(59, 0x64));
  await makeKey(w, "os", "rsa2048");
  await ends(w, "init --compress lz4 --like Image", 2);
  await ends(w, "init --compress lz4");
  assert.match(w.text("release.yaml"), /2024.04 or later.\n.*compression: lz4, level: 6 \}/);
  assert.match(await ends(w, "release"), /built +compress +kernel.itb:kernel/);
});
