import { follow } from "../support/manual.ts";
import { testWith } from "../support/programs.ts";
import { QEMU } from "../support/qemu.ts";
import { Workspace } from "../support/workspace.ts";

testWith(
  ["script", "bash", ...QEMU],
  "from an empty folder, the tutorial boots its kernel and U-Boot refuses the altered ones",
  async () => {
    using w = new Workspace();
    await follow(w, "docs/tutorial.md");
  },
);
