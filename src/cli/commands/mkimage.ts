import { fail, optionalAsync } from "../../base/errors.ts";
import { VERSION } from "../../base/version.ts";
import { builderFor } from "../../boot-image/mkimage_options.ts";
import { formatOfType, loadFormat, MKIMAGE_TYPES } from "../../boot-image/table.ts";
import { type PendingFile, writeFiles } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import { IMAGE_TYPES } from "../../fit/names.ts";
import { inputFiles } from "../mkimage/input_files.ts";
import { listImage, listMade } from "../mkimage/list.ts";
import { MKIMAGE_OPTIONS, type MkimageArguments } from "../mkimage/options.ts";
import { timestampFrom } from "../options/common.ts";
import { showProgress } from "../output/steps.ts";
import { print, printLines, warn } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";

/** U-Boot's Makefiles pass KEYDIR for a first stage whether or not its type is signed. */
async function passOverKeys(type: string): Promise<void> {
  if ((await loadFormat(formatOfType(type))).loader !== "ROM") {
    fail(`-k cannot sign a ${type} image, and neither -f nor -F is given`);
  }
  warn(`-k is ignored: this ${type} image gets no signature`);
}

async function makeOther(args: MkimageArguments, path: string): Promise<PendingFile[]> {
  const { builder, order } = await builderFor(args);
  if ((args["key-file"] ?? args["key-dest"]) !== undefined) {
    fail("-G and -K are for a FIT, and neither -f nor -F is given");
  }
  const takes = builder.takes?.(order.type) ?? "one";
  const { image } = args;
  const headerOnly = args["no-copy"] && !builder.dataInHeader;
  if (image === undefined && !headerOnly && takes !== "none") {
    fail("the data file is missing (-d FILE)");
  }
  const paths = headerOnly || image === undefined
    ? []
    : takes === "several"
    ? image.split(":")
    : [image];
  const files = inputFiles();
  const data = paths.map((path) => files.open(path));
  if (data.some(({ size }) => size === 0)) {
    fail("a data file is empty", { at: image, hint: "For a header with no data, add -s." });
  }
  const context = { timestamp: timestampFrom(), warn, files };
  const keys = builder.needsKeys?.(order, context)
    ? await (await import("../mkimage/keys.ts")).openKeyFolder(order.keyFolder ?? ".", args)
    : undefined;
  if (!keys && order.keyFolder !== undefined) await passOverKeys(order.type);
  return [{ path, source: await builder.build({ ...order, data }, { ...context, keys }) }];
}

/** U-Boot's mkimage ignores any further operand, so `-b a.dtb b.dtb out` there overwrites b.dtb. */
function passOverVersion(operand: string, { verbose }: MkimageArguments): void {
  if (!verbose || !/^\d+$/.test(operand)) fail(`unexpected argument "${operand}"`);
  warn(`-v ${operand} is ignored: only Rockchip's own mkimage writes a version into the FIT`);
}

export const command = defineCommand({
  operands: ["[IMAGE]", "[VERSION]"],
  details: "It writes FITs and the types that -T list names, reproducibly. Numbers " +
    "are hexadecimal. Any other type or option is refused. VERSION is what Rockchip's SDK puts " +
    "after -v, and is ignored.",
  options: MKIMAGE_OPTIONS,
  examples: [
    "fitseal mkimage -f kernel.its -k keys -K u-boot.dtb -r kernel.itb",
    "fitseal mkimage -A arm -T script -C none -d boot.cmd boot.scr",
    "fitseal mkimage -l kernel.itb",
  ],
  async run(args, [path, version]): Promise<void> {
    if (version !== undefined) passOverVersion(version, args);
    if (args.version) return print(`mkimage version fitseal-${VERSION}`);
    if (args.type === "list") {
      return printLines(
        MKIMAGE_TYPES.map((name) => `${name.padEnd(16)} ${IMAGE_TYPES[name].title}`),
      );
    }
    if (path === undefined) {
      fail("the image file is missing", { hint: 'See "fitseal mkimage --help".' });
    }
    const isFit = args.fit !== undefined || args.update;
    const makes = isFit || args.image !== undefined || args["no-copy"];
    if (args.list && makes) fail("-l only lists, and cannot be given with -f, -F, -d or -s");
    showProgress();
    if (args.list) {
      const listing = await listImage(openFile(path), path, args.type);
      return printLines(args.quiet ? [] : listing);
    }
    const files = isFit
      ? await (await import("../mkimage/fit.ts")).makeFit(args, path)
      : await makeOther(args, path);
    await writeFiles(files);
    if (args.quiet) return;
    // Some images do not show their format: a header alone, or one that a vendor's tool will finish.
    const type = args.type ?? "kernel";
    printLines(await optionalAsync(() => listMade(files[0].source, path, type)) ?? []);
  },
});
