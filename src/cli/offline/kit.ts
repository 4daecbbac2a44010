/** `deno task kit`. It bundles the checkout, so it is a task and no command of fitseal's. */
import { join } from "node:path";
import { fail } from "../../base/errors.ts";
import { writeFile } from "../../bytes/atomic.ts";
import { fromUtf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { kitArchive } from "../../offline/kit.ts";
import { print } from "../output/terminal.ts";
import { defineCommand, listed, type Listing } from "../parse/command.ts";

const PROJECT = join(import.meta.dirname!, "..", "..", "..");

/** Minified, because otherwise the bundle names the folders that it was built from. */
async function bundle(): Promise<Source> {
  const args = ["bundle", "-q", "--frozen", "--minify", "tasks/bundled.ts"];
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args,
    cwd: PROJECT,
  }).output();
  return success ? Source.of(stdout) : fail(`deno bundle failed: ${fromUtf8(stderr).trim()}`);
}

export const KIT: Listing = listed(
  "Write the archive for a signing machine",
  defineCommand({
    operands: [],
    details:
      "It holds the bundled program, Deno, a launcher and checksums. The same checkout and " +
      "Deno binary give the same bytes.",
    options: {
      output: { short: "o", value: "FILE", help: "The archive; by default fitseal-kit.tar." },
      deno: { value: "FILE", help: "The Deno binary to pack, for another kind of machine." },
    },
    examples: ["deno task kit -o /media/usb/fitseal-kit.tar"],
    async run({ output = "fitseal-kit.tar", deno = Deno.execPath() }): Promise<void> {
      const licence = openFile(join(PROJECT, "LICENSE"));
      const archive = kitArchive({ deno: openFile(deno), licence, program: await bundle() });
      await writeFile(output, archive);
      print(`${sha256Hex(archive)}  ${output}`);
    },
  }),
);
