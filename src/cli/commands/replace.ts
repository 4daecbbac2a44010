import { writeFile } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import { dissectExpanded } from "../../flash/anatomy.ts";
import { editParts, storedForm } from "../../flash/edit.ts";
import { findPart } from "../../flash/part.ts";
import { EDIT_OPTIONS, editOptionsFrom } from "../edit_options.ts";
import { defineCommand } from "../command.ts";
import { openKeyring, UNLOCK_OPTIONS } from "../key_access.ts";

export const command = defineCommand({
  operands: ["FILE", "ENTRY", "NEW"],
  details: "ENTRY is a path as ls shows it. Maps and hashes are brought up to date. A signature " +
    "that the change spoils is made again with --keys, and reported without.",
  options: {
    keys: { value: "DIR", help: "The key directory." },
    compressed: { help: "NEW is already compressed as the map asks." },
    "allow-stale": { help: "With --keys: only warn of a signature whose key is not there." },
    ...EDIT_OPTIONS,
    ...UNLOCK_OPTIONS,
  },
  examples: [
    "fitseal replace flash.bin fit kernel.itb",
    "fitseal replace flash.bin fit/kernel Image --keys keys -o new-flash.bin",
  ],
  async run(options, [path, entry, dataPath]): Promise<void> {
    const settings = editOptionsFrom(options);
    const root = await dissectExpanded(openFile(path), path);
    const part = findPart(root, entry);
    const contents = new Map([[
      part,
      await storedForm(part, openFile(dataPath), options.compressed),
    ]]);
    const keys = options.keys === undefined ? undefined : await openKeyring(options.keys, options);
    const mustRenew = !!keys && !options["allow-stale"];
    await writeFile(
      options.output ?? path,
      await editParts(root, { contents }, { ...settings, keys, mustRenew }),
    );
  },
});
