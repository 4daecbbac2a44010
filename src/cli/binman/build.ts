import { dirname, join, relative } from "node:path";
import { fail } from "../../base/errors.ts";
import {
  checkLink,
  makeFolder,
  type PendingFile,
  writeFiles,
  writeLink,
} from "../../bytes/atomic.ts";
import { utf8 } from "../../bytes/encoding.ts";
import type { Files } from "../../bytes/files.ts";
import { Source } from "../../bytes/source.ts";
import { loadTree } from "../../fdt/dts/parse.ts";
import type { PackOptions } from "../../flash/pack/entry.ts";
import { findInput } from "../../flash/pack/inputs.ts";
import { type PackedImage, packImages } from "../../flash/pack/pack.ts";
import type { Keyring } from "../../keys/keyring.ts";
import { inputFiles } from "../mkimage/input_files.ts";
import { timestampFrom } from "../options/common.ts";
import {
  mkimageAccess,
  openEngine,
  openKeyFile,
  openKeyring,
  UNLOCK_OPTIONS,
} from "../options/key_access.ts";
import { note, styled, warn } from "../output/terminal.ts";
import { defineCommand, type Values } from "../parse/command.ts";
import { LEADING_OPTIONS, PRESERVE_OPTION } from "./options.ts";

const OPTIONS = {
  "dt": { short: "d", value: "FILE", help: "The description: a .dtb or .dts with a /binman node." },
  "board": {
    short: "b",
    value: "NAME",
    help: "In place of -d: take u-boot.dtb from this board's folder.",
  },
  "indir": { short: "I", value: "DIR", multiple: true, help: "A folder to search for inputs." },
  "outdir": { short: "O", value: "DIR", help: "Where to write. Without it, nothing is written." },
  "entry-arg": { short: "a", value: "NAME=VALUE", multiple: true, help: "An entry argument." },
  "image": {
    short: "i",
    value: "NAME",
    multiple: true,
    help: "An image to build; by default all.",
  },
  "update-fdt": { short: "u", help: "Write positions into the image's device trees and maps." },
  "map": { short: "m", help: "Write a .map file for each image." },
  "no-expanded": {
    short: "n",
    help: "Use u-boot.bin and SPL whole, not built from code and tree.",
  },
  "allow-missing": { short: "M", help: "Build without external blobs that are missing." },
  "fake-ext-blobs": { help: "The same. No stand-in files are written." },
  "ignore-missing": { short: "W", help: "Exit with 0 even if a blob is missing." },
  "keys": { value: "DIR", help: "Take every key from here, not from where the description says." },
  ...UNLOCK_OPTIONS,
  ...PRESERVE_OPTION,
  ...LEADING_OPTIONS,
} as const;

function entryArguments(pairs: readonly string[]): Map<string, string> {
  return new Map(pairs.map((pair) => {
    const [, name, value] = /^([^=]*)=(.*)$/s.exec(pair) ??
      fail(`"${pair}" is not NAME=VALUE`, { at: "--entry-arg" });
    return [name, value];
  }));
}

/** Each key comes from the folder that its entry names, or else from among the inputs. */
function keyFinder(
  options: Values<typeof OPTIONS>,
  files: Files,
  folders: readonly string[],
): PackOptions["keys"] {
  const opened = new Map<string, Promise<Keyring>>();
  const access = mkimageAccess(options);
  return ({ name, folder, file, endings, engine, passphraseFile, at }) => {
    if (engine && options.keys === undefined) {
      return opened.getOrInsertComputed(
        JSON.stringify([engine, name]),
        () => openEngine(engine.name, { uri: engine.uri, names: [name], at }, access),
      );
    }
    const path = file && options.keys === undefined &&
      findInput(file, { files, folders: [...folders, "."] });
    const unlock = options["passphrase-env"]
      ? options
      : { ...options, "passphrase-file": options["passphrase-file"] ?? passphraseFile };
    if (path) return opened.getOrInsertComputed(path, () => openKeyFile(path, unlock));
    const beside = (): string => {
      const path = endings.map((ending) =>
        findInput(join(dirname(file ?? ""), name + ending), { files, folders })
      ).find(
        Boolean,
      );
      return path
        ? dirname(path)
        : fail(`there is no key "${file ?? name}" in ${folders.join(", ")}`, {
          at,
          hint: "Name its folder with --keys, or make it with fitseal keygen.",
        });
    };
    return opened.getOrInsertComputed(
      options.keys ?? folder ?? beside(),
      (dir) => openKeyring(dir, options),
    );
  };
}

async function writeImages(
  images: readonly PackedImage[],
  folder: string,
  maps: boolean,
): Promise<void> {
  const pending = new Map<string, PendingFile>();
  for (const { name, file, copies, map } of images) {
    const listing = maps ? [{ name: `${name}.map`, source: Source.of(utf8(map)) }] : [];
    for (const { name, source } of [...copies, file, ...listing]) {
      pending.set(name, { path: join(folder, name), source });
    }
  }
  const links = images.filter(({ symlink }) => symlink && !pending.has(symlink))
    .map(({ file, symlink }) => [join(folder, symlink!), join(folder, file.name)]);
  for (const [path] of links) checkLink(path);
  for (const { path } of pending.values()) makeFolder(dirname(path));
  await writeFiles([...pending.values()]);
  for (const [path, image] of links) writeLink(path, relative(dirname(path), image));
}

export const command = defineCommand({
  operands: [],
  details:
    "An image that lacks an external blob is written, but never signed, and the status is 1.",
  options: OPTIONS,
  examples: ["fitseal binman build -u -d u-boot.dtb -I . -O out -m -a atf-bl31-path=bl31.elf"],
  async run(options) {
    const board = options.board && join(options["build-dir"] ?? "b", options.board);
    const path = options.dt ?? (board && join(board, "u-boot.dtb")) ??
      fail("name the description with -d", { at: "fitseal binman build" });
    const folders = [
      ...options.indir.length ? options.indir : ["."],
      ...board && !options.dt ? [board] : [],
    ];
    const files = inputFiles();
    const images = await packImages(loadTree(path, { files, includePaths: folders, warn }), {
      files,
      folders,
      args: entryArguments(options["entry-arg"]),
      variable: (name) => Deno.env.get(name),
      select: options.image.length > 0 ? options.image : undefined,
      keys: keyFinder(options, files, folders),
      timestamp: timestampFrom(),
      warn,
      update: options["update-fdt"],
      expand: !options["no-expanded"],
      allowMissing: options["allow-missing"] || options["fake-ext-blobs"],
      asBinman: true,
      nameFolder: options.outdir,
    });
    if (options.outdir === undefined) warn("without -O the images are checked, and not written");
    else await writeImages(images, options.outdir, options.map);
    const broken = images.filter(({ broken }) => broken).map(({ file }) => file.name);
    if (broken.length === 0 || options["ignore-missing"]) return 0;
    note(styled("red", "error: "), `blobs are missing from ${broken.join(", ")}`);
    note("  Supply them, or pass -W to accept images that do not work.");
    return 1;
  },
});
