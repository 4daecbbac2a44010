import { type Group, lazy } from "../parse/command.ts";

export const command: Group = {
  commands: {
    "list": lazy("List the keys in a directory or a device tree", () => import("../keys/list.ts")),
    "check": lazy(
      "Check that keys are undamaged and match their certificates",
      () => import("../keys/check.ts"),
    ),
    "import": lazy("Add a key from a file or a token", () => import("../keys/import.ts")),
    "export": lazy(
      "Write public keys as a directory, PEM, .dtsi or overlay",
      () => import("../keys/export.ts"),
    ),
    "set": lazy("Retire or revoke a key, or set its role or stage", () => import("../keys/set.ts")),
    "passphrase": lazy(
      "Set, change or remove a key's passphrase",
      () => import("../keys/passphrase.ts"),
    ),
    "words": lazy("Print a seed as words to keep on paper", () => import("../keys/words.ts")),
    "split": lazy("Split a seed into shares for several holders", () => import("../keys/split.ts")),
    "restore": lazy("Restore a key from its words or shares", () => import("../keys/restore.ts")),
    "remove": lazy("Take keys out of a control tree", () => import("../keys/remove.ts")),
  },
};
