/** `deno task kit`. It bundles the checkout, so it is a task and no command of fitseal's. */
import { join } from "node:path";
import { fail } from "../../base/errors.ts";
import { writeFile } from "../../bytes/atomic.ts";
import { fromUtf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { filesBelow } from "../../bytes/files.ts";
import { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { kitArchive } from "../../offline/kit.ts";
import { print } from "../output/terminal.ts";
import { defineCommand, listed, type Listing } from "../parse/command.ts";

const PROJECT = join(import.meta.dirname!, "..", "..", "..");

/** The files of the bundled command, by their paths in its folder. */
async function bundle(): Promise<[string, Source][]> {
  const folder = Deno.makeTempDirSync({ prefix: "fitseal-" });
  try {
    const args = ["task", "-q", "bundle", "--command-only", folder];
    const { success, stderr } = await new Deno.Command(Deno.execPath(), { args, cwd: PROJECT })
      .output();
    if (!success) fail("the program could not be bundled", { hint: fromUtf8(stderr).trim() });
    const read = (path: string): Source => Source.of(Deno.readFileSync(join(folder, path)));
    return filesBelow(folder).map((path) => [path, read(path)]);
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

export const KIT: Listing = listed(
  "Write the archive for a signing machine",
  defineCommand({
    operands: [],
    details: "It holds the bundled program, Deno, a launcher, licences and checksums. The same " +
      "checkout and Deno binary give the same bytes.",
    options: {
      output: { short: "o", value: "FILE", help: "The archive; by default fitseal-kit.tar." },
      deno: { value: "FILE", help: "The Deno binary to pack, for another kind of machine." },
    },
    examples: ["deno task kit -o /media/usb/fitseal-kit.tar"],
    async run({ output = "fitseal-kit.tar", deno = Deno.execPath() }): Promise<void> {
      const archive = kitArchive(
        new Map([
          ["LICENSE", openFile(join(PROJECT, "LICENSE"))],
          ["deno", openFile(deno)],
          ["DENO-LICENSE", openFile(join(PROJECT, "packaging", "licences", "deno.txt"))],
          ["fitseal", openFile(join(PROJECT, "bin", "fitseal.sh"))],
          ...await bundle(),
        ]),
      );
      await writeFile(output, archive);
      print(`${sha256Hex(archive)}  ${output}`);
    },
  }),
);
