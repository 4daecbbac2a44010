import { fail } from "../../base/errors.ts";
import { VERSION } from "../../base/version.ts";
import {
  buildBootImage,
  MKIMAGE_TYPES,
  takesSeveralFiles,
} from "../../boot-image/mkimage_options.ts";
import { readRockchip } from "../../boot-image/rockchip/idbloader.ts";
import { type PendingFile, writeFiles } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import { IMAGE_TYPES } from "../../fit/names.ts";
import { listImage } from "../mkimage/list.ts";
import { MKIMAGE_OPTIONS, type MkimageArguments } from "../mkimage/options.ts";
import { timestampFrom } from "../options/common.ts";
import { showProgress } from "../output/steps.ts";
import { print, printLines, warn } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";

const KEY_OPTIONS = ["key-dir", "key-file", "key-dest"] as const;

function makeOther(args: MkimageArguments, path: string): PendingFile[] {
  if (KEY_OPTIONS.some((name) => args[name] !== undefined)) {
    fail("only a FIT can be signed, and neither -f nor -F is given");
  }
  const { image, type = "kernel", "no-copy": headerOnly } = args;
  if (image === undefined && !headerOnly) fail("the data file is missing (-d FILE)");
  const paths = headerOnly
    ? []
    : takesSeveralFiles(type.toLowerCase())
    ? image!.split(":")
    : [image!];
  const files = paths.map((path) => openFile(path));
  if (files.some(({ size }) => size === 0)) fail("a data file is empty", { at: image });
  return [{ path, source: buildBootImage(files, args, { timestamp: timestampFrom(), warn }) }];
}

export const command = defineCommand({
  operands: ["[IMAGE]"],
  details: "It writes FITs, legacy images and Rockchip's rksd and rkspi, reproducibly. Numbers " +
    "are hexadecimal. Any other type or option is refused.",
  options: MKIMAGE_OPTIONS,
  examples: [
    "fitseal mkimage -f kernel.its -k keys -K u-boot.dtb -r kernel.itb",
    "fitseal mkimage -A arm -T script -C none -d boot.cmd boot.scr",
    "fitseal mkimage -l kernel.itb",
  ],
  async run(args, [path]): Promise<void> {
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
      const listing = listImage(openFile(path), path);
      return printLines(args.quiet ? [] : listing);
    }
    const files = isFit
      ? await (await import("../mkimage/fit.ts")).makeFit(args, path)
      : makeOther(args, path);
    await writeFiles(files);
    const { source } = files[0];
    // A first stage that Rockchip's tool has signed no longer shows its SoC.
    const unlisted = args.type?.startsWith("rk") && !isFit && !readRockchip(source);
    if (!args.quiet && !unlisted) printLines(listImage(source, path));
  },
});
