import { fail, optionalAsync } from "../../base/errors.ts";
import { writeFile } from "../../bytes/atomic.ts";
import type { Source } from "../../bytes/source.ts";
import { dataOf, rawBytesOf } from "../../flash/edit/edit.ts";
import { isEncoded } from "../../flash/layout/compression.ts";
import { FDTMAP_HEADER } from "../../flash/maps/fdtmap.ts";
import { findPart, type Part } from "../../flash/read/part.ts";
import { printLines, warn } from "../output/terminal.ts";
import { unpackInto } from "../output/unpack.ts";
import { defineCommand } from "../parse/command.ts";
import { openMapped, selectRows } from "./entries.ts";
import { IMAGE_OPTION, LEADING_OPTIONS } from "./options.ts";

/** As in binman, an entry comes with its padding. */
async function bytesOf(part: Part, stored: boolean, format: string | undefined): Promise<Source> {
  if (!stored && part.node && isEncoded(part.node)) return await dataOf(part);
  const bare = format === "fdt" && part.entryType === "fdtmap";
  return bare ? part.contents.slice(FDTMAP_HEADER.length) : rawBytesOf(part);
}

export const command = defineCommand({
  operands: ["[PATTERN]..."],
  options: {
    ...IMAGE_OPTION,
    filename: { short: "f", value: "FILE", help: "Write one entry to this file." },
    outdir: { short: "O", value: "DIR", help: "Write the entries that match into this folder." },
    uncompressed: { short: "U", help: "Leave compressed entries as they are stored." },
    format: {
      short: "F",
      value: "NAME",
      choices: ["fdt", "list"],
      help: "Take an fdtmap as a device tree.",
    },
    ...LEADING_OPTIONS,
  },
  examples: [
    "fitseal binman extract -i flash.bin fit -f kernel.itb",
    "fitseal binman extract -i flash.bin -O entries",
  ],
  async run({ image, filename, outdir = ".", uncompressed, format }, patterns): Promise<void> {
    const root = await openMapped(image);
    if (format === "list") return printLines(["fdt  fdtmap  the map's device tree"]);
    if (filename !== undefined) {
      if (patterns.length !== 1) {
        fail("-f takes exactly one entry", { at: "fitseal binman extract" });
      }
      return await writeFile(
        filename,
        await bytesOf(await findPart(root, patterns[0]), uncompressed, format),
      );
    }
    const files: [string, Source][] = [];
    for (const { path, file } of selectRows(root, patterns)) {
      const part = path ? await optionalAsync(() => findPart(root, path)) : root;
      if (part) files.push([file, await bytesOf(part, uncompressed, format)]);
      else warn(`${image}: ${path} is skipped: it cannot be taken out of what holds it`);
    }
    await unpackInto(outdir, files);
  },
});
