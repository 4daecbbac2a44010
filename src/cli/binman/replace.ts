import { join } from "node:path";
import { fail, optionalAsync } from "../../base/errors.ts";
import { bothBases } from "../../base/numbers.ts";
import { writeFile, writeFiles } from "../../bytes/atomic.ts";
import { settle } from "../../bytes/deferred.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { fileExists } from "../../bytes/files.ts";
import { sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { editParts, storedForm } from "../../flash/edit/edit.ts";
import { isEncoded } from "../../flash/layout/compression.ts";
import { mapText } from "../../flash/maps/map_text.ts";
import { findPart, type Part, refusePart } from "../../flash/read/part.ts";
import { timestampFrom } from "../options/common.ts";
import { openKeyring, UNLOCK_OPTIONS } from "../options/key_access.ts";
import { warn } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";
import { openMapped, selectRows } from "./entries.ts";
import { IMAGE_OPTION, LEADING_OPTIONS, PRESERVE_OPTION } from "./options.ts";

/** The file for each entry that matches, as `extract` would have written it. */
async function filesIn(
  folder: string,
  root: Part,
  patterns: readonly string[],
): Promise<[Part, string][]> {
  const leaves = selectRows(root, patterns).filter(({ holdsOthers, path }) => path && !holdsOthers);
  const files: [Part, string][] = [];
  for (const { path, file } of leaves) {
    const [part, from] = [await optionalAsync(() => findPart(root, path)), join(folder, file)];
    if (part?.kind === "map") continue;
    const lack = part ? `there is no ${from}` : "it cannot be put into what holds it";
    if (part && fileExists(from)) files.push([part, from]);
    else warn(`${path} is skipped: ${lack}`);
  }
  return files;
}

/** `extract` gives an entry with its padding, which must not be added a second time. */
function withoutPadding(
  { source, contents, offset, contentsOffset, node }: Part,
  data: Source,
): Source {
  if (data.size !== source.size || (node && isEncoded(node))) return data;
  const start = contentsOffset - offset;
  const end = data.size - (node?.number("pad-after") ?? 0);
  const own = data.slice(start + contents.size, end);
  return data.slice(
    start,
    sameContent(own, source.slice(start + contents.size, end)) ? start + contents.size : end,
  );
}

export const command = defineCommand({
  operands: ["[PATTERN]..."],
  details: "An entry may change its size only in an image that was built with allow-repack.",
  options: {
    ...IMAGE_OPTION,
    "filename": { short: "f", value: "FILE", help: "The new data of one entry." },
    "indir": { short: "I", value: "DIR", help: "Take the entries that match from this folder." },
    "compressed": { short: "C", help: "The data is already compressed; store it as it is." },
    "fix-size": { short: "F", help: "Refuse data of another size." },
    "map": { short: "m", help: "Write a .map file beside the image." },
    "keys": { value: "DIR", help: "Keys to sign again with, if the change breaks a signature." },
    "outdir": { short: "O", value: "DIR", help: PRESERVE_OPTION.preserve.help },
    ...UNLOCK_OPTIONS,
    ...PRESERVE_OPTION,
    ...LEADING_OPTIONS,
  },
  examples: ["fitseal binman replace -i flash.bin fit -f kernel.itb"],
  async run(options, patterns): Promise<void> {
    const { image, filename, indir = "." } = options;
    const root = await openMapped(image);
    if (filename !== undefined && patterns.length !== 1) {
      fail("-f takes exactly one entry", { at: "fitseal binman replace" });
    }
    const files = filename === undefined
      ? await filesIn(indir, root, patterns)
      : [[await findPart(root, patterns[0]), filename] as const];
    if (files.length === 0) refusePart(root, `${indir} has no file for any entry`);
    const fixed = options["fix-size"]
      ? "-F is given"
      : root.fdtmap?.tree.root.has("allow-repack") === false && "the image lacks allow-repack";
    const contents = new Map<Part, Source>();
    for (const [part, path] of files) {
      const data = await storedForm(part, withoutPadding(part, openFile(path)), options.compressed);
      if (fixed && data.size !== part.contents.size) {
        const sizes = `${bothBases(part.contents.size)} bytes, and ${path} has ${
          bothBases(data.size)
        }`;
        refusePart(part, `it has ${sizes}; it cannot change its size, since ${fixed}`);
      }
      contents.set(part, data);
    }
    const keys = options.keys === undefined ? undefined : await openKeyring(options.keys, options);
    const settings = { keys, mustRenew: !!keys, timestamp: timestampFrom(), warn };
    const source = await editParts(root, { contents }, settings);
    if (!options.map) return await writeFile(image, source, { edits: image });
    const map = mapText(selectRows(await openMapped(image, await settle(source)), []));
    const beside = `${image.replace(/(?<=[^\\/])\.[^.\\/]*$/, "")}.map`;
    await writeFiles([{ path: image, source, edits: image }, {
      path: beside,
      source: Source.of(utf8(map)),
    }]);
  },
});
