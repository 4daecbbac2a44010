import { fail } from "../../base/errors.ts";
import { counted } from "../../base/numbers.ts";
import { VERSION } from "../../base/version.ts";
import { imageFields } from "../../boot-image/mkimage_options.ts";
import { formatOfType, loadFormat } from "../../boot-image/table.ts";
import { writeFile } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import type { Source } from "../../bytes/source.ts";
import { isTree } from "../../fdt/read.ts";
import { imagesOf, payloadOf, readFit } from "../../fit/fit.ts";
import { listFitImage, listImage, soundImage } from "../mkimage/list.ts";
import { showProgress } from "../output/steps.ts";
import { print, printLines } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";

const FIT_TYPE = "flat_dt";

/** Scripts use -T to ask whether a file is of that type. */
async function checkType(source: Source, at: string, given: string): Promise<void> {
  const { type } = imageFields({ type: given });
  const fits = type === FIT_TYPE
    ? isTree(source)
    : (await loadFormat(formatOfType(type))).read(source, at, true);
  if (!fits) fail(`this is not an image of the type "${type}"`, { at, hint: "Leave out -T." });
}

function pick<T>(parts: readonly T[], position: number, at: string): T {
  return parts[position] ??
    fail(`it holds ${counted(parts.length, "part")}, so none is at position ${position}`, {
      at,
      hint: "Positions start at 0.",
    });
}

export const command = defineCommand({
  operands: ["[IMAGE]"],
  details: "It reads FITs and the types that mkimage -T list names. A part is written as it is " +
    "stored: not expanded or decrypted, and with no signature checked.",
  options: {
    list: { short: "l", help: "Print what the image holds." },
    type: { short: "T", value: "TYPE", help: `The image's type; ${FIT_TYPE} for a FIT.` },
    position: { short: "p", value: "NUMBER", help: "The part to copy; by default 0, the first." },
    output: { short: "o", value: "OUT", help: "The file to write." },
    version: { short: "V", help: "Print the version." },
  },
  examples: [
    "fitseal dumpimage -l kernel.itb",
    "fitseal dumpimage -T flat_dt -p 1 -o board.dtb kernel.itb",
  ],
  async run({ list, type, position = "0", output, version }, [path]): Promise<void> {
    if (version) return print(`dumpimage version fitseal-${VERSION}`);
    const hint = 'See "fitseal dumpimage --help".';
    if (path === undefined) fail("the image file is missing", { hint });
    if (list === (output !== undefined)) fail("give either -l or -o OUT", { hint });
    if (!/^\d{1,9}$/.test(position)) fail(`-p takes a position from 0 up, not "${position}"`);
    showProgress();
    const source = openFile(path);
    if (type !== undefined) await checkType(source, path, type);
    if (output === undefined) return printLines(await listImage(source, path, type));
    const index = Number(position);
    if (isTree(source)) {
      const fit = readFit(source, path);
      const image = pick(imagesOf(fit.tree.root), index, path);
      const lines = listFitImage(fit, image, index);
      await writeFile(output, payloadOf(fit, image));
      return printLines(["Extracted:", ...lines]);
    }
    const { parts, dumped = parts.map(({ source }) => source) } = await soundImage(
      source,
      path,
      type,
    );
    await writeFile(output, pick(dumped, index, path));
  },
});
