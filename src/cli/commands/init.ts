import { join } from "node:path";
import { fail } from "../../base/errors.ts";
import { writeFile } from "../../bytes/atomic.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { infoOf } from "../../bytes/files.ts";
import { Source } from "../../bytes/source.ts";
import { shellWord } from "../../keys/directory/file_names.ts";
import { DEFAULT_RELEASE_FILE } from "../../workflow/default_paths.ts";
import { draftRelease } from "../../workflow/init/from_folder.ts";
import { note, warn } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";

export const command = defineCommand({
  operands: ["[DIR]"],
  details:
    "It looks for .its files or a kernel, for u-boot.dtb and u-boot-spl.dtb, and for a key " +
    "directory. It never replaces a release file and never makes a key.",
  options: { keys: { value: "DIR", help: "The key directory, where it is not in the folder." } },
  examples: ["fitseal init", "fitseal init boards/evb --keys keys"],
  async run({ keys }, [folder = "."]): Promise<void> {
    if (!infoOf(folder)?.isDirectory) fail(`there is no folder ${folder}`);
    const path = join(folder, DEFAULT_RELEASE_FILE);
    const { text, next } = await draftRelease(folder, keys, warn);
    await writeFile(path, Source.of(utf8(text)), { exclusive: true });
    note(`wrote ${path}. Read it, then run:`);
    const release = `fitseal release${folder === "." ? "" : ` -f ${shellWord(path)}`}`;
    for (const line of [...next, release]) note(`  ${line}`);
  },
});
