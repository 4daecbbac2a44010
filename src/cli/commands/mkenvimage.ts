import { fail } from "../../base/errors.ts";
import { bothBases } from "../../base/numbers.ts";
import { VERSION } from "../../base/version.ts";
import { configNumber } from "../../boot-image/config_file.ts";
import { environmentImage, parseEnvironment } from "../../boot-image/environment.ts";
import { writeFile } from "../../bytes/atomic.ts";
import { drain, spool } from "../../bytes/file.ts";
import { inputFiles } from "../mkimage/input_files.ts";
import { print, printBytes, warn } from "../output/terminal.ts";
import { defineCommand } from "../parse/command.ts";

export const command = defineCommand({
  operands: ["[FILE]"],
  details: 'FILE holds lines of NAME=VALUE; without it, or as "-", standard input does. Empty ' +
    "lines and those that start with # are skipped, and a backslash continues a value on the " +
    "next line. Numbers are decimal, hexadecimal with 0x, or octal with 0.",
  options: {
    size: { short: "s", value: "SIZE", help: "The board's CONFIG_ENV_SIZE. It must be given." },
    output: { short: "o", value: "OUT", help: "The file to write; by default standard output." },
    redundant: { short: "r", help: "The board keeps two copies of its environment." },
    "big-endian": { short: "b", help: "The board is big-endian." },
    pad: { short: "p", value: "BYTE", help: "The byte after the variables; by default 0xff." },
    version: { short: "V", help: "Print the version." },
  },
  examples: ["fitseal mkenvimage -s 0x20000 -r -o uboot.env env.txt"],
  async run(args, [path = "-"]): Promise<void> {
    if (args.version) return print(`mkenvimage version fitseal-${VERSION}`);
    const { output = "-", pad = "0xff", redundant, "big-endian": bigEndian } = args;
    if (args.size === undefined) fail("the environment's size is missing (-s SIZE)");
    const [size, fill] = [configNumber(args.size, "-s", "C"), configNumber(pad, "-p", "C", 8)];
    const piped = path === "-" || path === "/dev/stdin";
    const at = piped ? "<stdin>" : path;
    const text = piped ? spool(drain(Deno.stdin)) : inputFiles().open(path);
    const image = environmentImage(
      parseEnvironment(text, at, warn),
      { size, fill, redundant, bigEndian },
      (needed) =>
        fail(`the variables need ${bothBases(needed)} bytes, but -s is ${bothBases(size)}`, { at }),
    );
    if (output === "-" || output === "/dev/stdout") printBytes(image.chunks());
    else await writeFile(output, image);
  },
});
