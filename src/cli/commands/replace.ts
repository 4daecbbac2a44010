import { writeFile } from "../../bytes/atomic.ts";
import { replaceEntry } from "../../flash/edit/replace.ts";
import { EDIT_OPTIONS, editOptionsFrom } from "../options/edit.ts";
import { openKeyring, UNLOCK_OPTIONS } from "../options/key_access.ts";
import { defineCommand } from "../parse/command.ts";

export const command = defineCommand({
  operands: ["FILE", "ENTRY", "NEW"],
  details:
    'ENTRY is a path of the names that "fitseal ls" shows, such as fit/kernel. NEW is the file ' +
    "with the new data. Maps and hashes are updated. If the change breaks a signature, --keys " +
    "signs again; without --keys you get a warning.",
  options: {
    keys: { value: "DIR", help: "The key directory." },
    compressed: { help: "NEW is already compressed; store it as it is." },
    "allow-stale": { help: "With --keys: warn instead of failing if a key is missing." },
    ...EDIT_OPTIONS,
    ...UNLOCK_OPTIONS,
  },
  examples: [
    "fitseal replace flash.bin fit kernel.itb",
    "fitseal replace flash.bin fit/kernel Image --keys keys -o new-flash.bin",
  ],
  async run(options, [path, entry, dataPath]): Promise<void> {
    const settings = { ...editOptionsFrom(options), compressed: options.compressed };
    const keys = options.keys === undefined ? undefined : await openKeyring(options.keys, options);
    const mustRenew = !!keys && !options["allow-stale"];
    await writeFile(
      options.output ?? path,
      await replaceEntry(path, entry, dataPath, { ...settings, keys, mustRenew }),
      { edits: path },
    );
  },
});
