import { join, resolve } from "node:path";
import { fail } from "../../base/errors.ts";
import { counted } from "../../base/numbers.ts";
import { checkOutputs } from "../../bytes/atomic.ts";
import { type Compressor, COMPRESSORS } from "../../bytes/compress/levels.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { infoOf } from "../../bytes/files.ts";
import { Source } from "../../bytes/source.ts";
import { shellWord } from "../../keys/directory/file_names.ts";
import { DEFAULT_RELEASE_FILE, defaultOutputOf } from "../../workflow/default_paths.ts";
import type { Start } from "../../workflow/init/draft.ts";
import { showProgress } from "../output/steps.ts";
import { note, warn } from "../output/terminal.ts";
import { createAll } from "../output/unpack.ts";
import { defineCommand } from "../parse/command.ts";

const MOST_LOSSES = 20;

function releaseCommand(folder: string): string {
  return `fitseal release${
    folder === "." ? "" : ` -f ${shellWord(join(folder, DEFAULT_RELEASE_FILE))}`
  }`;
}

async function fromFolder(
  folder: string,
  keys: string | undefined,
  compression: Compressor | undefined,
): Promise<Start> {
  if (!infoOf(folder)?.isDirectory) fail(`there is no folder ${folder}`);
  const { draftRelease } = await import("../../workflow/init/from_folder.ts");
  // The draft is tried out, which takes as long as a release.
  showProgress();
  const start = await draftRelease(folder, keys, warn, compression);
  return { ...start, next: [...start.next, releaseCommand(folder)] };
}

async function fromImage(image: string, folder: string, keys: string | undefined): Promise<Start> {
  if (infoOf(folder)?.isDirectory === false) fail(`${folder} is not a folder`);
  const { draftLike } = await import("../../workflow/init/from_image.ts");
  const { lossesOf } = await import("../../audit/likeness.ts");
  const likeness = await draftLike(openFile(image), image, { root: folder, keys, warn });
  const losses = await lossesOf(likeness);
  for (const { place, what } of losses.slice(0, MOST_LOSSES)) {
    warn(`the release will differ in ${place}: ${what}`);
  }
  if (losses.length > MOST_LOSSES) {
    warn(`fitseal diff will show ${counted(losses.length - MOST_LOSSES, "more difference")}`);
  }
  const usual = defaultOutputOf(join(folder, DEFAULT_RELEASE_FILE));
  // The release must not take the place of the image that it is compared with.
  const clashes = resolve(usual, likeness.output) === resolve(image);
  const out = clashes ? join(folder, "rebuilt") : usual;
  const next = [
    ...likeness.next,
    releaseCommand(folder) + (clashes ? ` -o ${shellWord(out)}` : ""),
    `fitseal diff ${shellWord(image)} ${shellWord(join(out, likeness.output))}`,
  ];
  return { ...likeness, next };
}

export const command = defineCommand({
  operands: ["[DIR]"],
  details:
    "It searches DIR, by default the current folder, for .its files or a kernel, for u-boot.dtb " +
    "and u-boot-spl.dtb, and for keys. With --like it takes an image apart into DIR instead. It " +
    "never replaces a file and never makes a key.",
  options: {
    like: {
      value: "IMAGE",
      help: "Start from this FIT, or this flash image with a map.",
    },
    compress: {
      value: "FORMAT",
      choices: COMPRESSORS,
      help: "Have the release compress the kernel, at level 6.",
    },
    keys: { value: "DIR", help: "The key directory, if it is not inside DIR." },
  },
  examples: [
    "fitseal init",
    "fitseal init boards/evb --keys keys",
    "fitseal init boards/new --like dist/kernel.itb",
  ],
  async run({ keys, like, compress }, [folder = "."]): Promise<void> {
    if (compress && like !== undefined) {
      fail("--like keeps an image's compression, so --compress does not go with it");
    }
    const path = join(folder, DEFAULT_RELEASE_FILE);
    await checkOutputs([{ path, source: Source.EMPTY, exclusive: true }]);
    const { text, files, next } = like === undefined
      ? await fromFolder(folder, keys, compress)
      : await fromImage(like, folder, keys);
    await createAll(folder, [...files, [DEFAULT_RELEASE_FILE, Source.of(utf8(text))]]);
    const more = files.size > 0 ? ` and ${counted(files.size, "file")} for it` : "";
    note(`wrote ${path}${more}. Read it, then run:`);
    for (const line of next) note(`  ${line}`);
  },
});
