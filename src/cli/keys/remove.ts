import { fail } from "../../base/errors.ts";
import { writeFile } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import { readTrust, REQUIRED_FOR } from "../../fit/control.ts";
import { openOwnControl } from "../../flash/edit/control_tree.ts";
import { IN_PLACE_OPTION } from "../options/common.ts";
import { note, warn } from "../output/terminal.ts";
import { type Command, defineCommand } from "../parse/command.ts";
import { chosenKeys, ORIGIN_OPTIONS } from "./origin.ts";

export const command: Command = defineCommand({
  operands: ["NAME..."],
  details: "Key files are never deleted; in a key directory, revoke a key instead.",
  options: {
    dtb: { ...ORIGIN_OPTIONS.dtb, required: true },
    force: { help: "Remove even the last required key, after which anything boots." },
    ...IN_PLACE_OPTION,
  },
  examples: ["fitseal keys remove os-2020 --dtb u-boot.dtb"],
  async run({ dtb, force, output = dtb }, names) {
    const source = openFile(dtb);
    const control = await openOwnControl(source, dtb);
    const trust = readTrust(control.root);
    const removed = chosenKeys(trust, names, dtb);
    const left = trust.keys.filter((key) => !removed.includes(key));
    const lost = REQUIRED_FOR.find((role) => {
      return removed.some((key) => key.required === role) &&
        !left.some((key) => key.required === role);
    });
    if (lost) {
      const what = `no key with required = "${lost}" is left, so U-Boot no longer checks that`;
      const hint = "Embed the new key first, or add --force.";
      if (force) warn(what);
      else fail(`without ${names.join(" and ")}, ${what}`, { at: dtb, hint });
    }
    for (const { node } of removed) node.remove();
    await writeFile(output, await control.write(warn), { edits: dtb });
    note(`wrote ${output} without ${names.join(", ")}`);
  },
});
