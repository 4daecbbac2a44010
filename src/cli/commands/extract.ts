import { writeFile } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import type { Source } from "../../bytes/source.ts";
import { dataOf, rawBytesOf } from "../../flash/edit/edit.ts";
import { fileFor } from "../../flash/read/file_names.ts";
import { checkWhole, findPart, openParts, type Part, refusePart } from "../../flash/read/part.ts";
import { openImage } from "../../flash/read/read_image.ts";
import { unpackInto } from "../output/unpack.ts";
import { defineCommand } from "../parse/command.ts";

function namesOf(part: Part): string[] {
  return part.parent ? [...namesOf(part.parent), part.name] : [];
}

export const command = defineCommand({
  operands: ["FILE", "[ENTRY]"],
  details:
    'ENTRY is a path of the names that "fitseal ls" shows, such as fit/kernel. Without ENTRY, ' +
    "every entry is written to the folder OUT. An entry is decompressed if the image's map says " +
    "that it is compressed.",
  options: {
    output: { short: "o", value: "OUT", required: true, help: "The file, or folder, to write." },
    raw: { help: "Take the bytes as they are stored, with their padding." },
  },
  examples: ["fitseal extract flash.bin fit -o kernel.itb", "fitseal extract flash.bin -o entries"],
  async run({ output, raw }, [path, entry]): Promise<void> {
    const root = await openImage(openFile(path), path);
    const take = raw ? rawBytesOf : dataOf;
    if (entry !== undefined) {
      return await writeFile(output, await take(await findPart(root, entry)));
    }
    checkWhole(root);
    const [, ...parts] = await openParts(root);
    if (parts.length === 0) refusePart(root, "it holds no entries");
    const files: [string, Source][] = [];
    for (const part of parts) {
      files.push([fileFor(namesOf(part), part.children.length > 0), await take(part)]);
    }
    await unpackInto(output, files);
  },
});
