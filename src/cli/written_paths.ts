/** The check that every command's output paths get before it runs. */
import { fail } from "../base/errors.ts";
import type { Command, Options, Values } from "./command.ts";

/** The options that name something to write. */
const WRITING_OPTIONS: readonly string[] = ["output", "html", "statement"];

/** Operands that name something inside a file, and no file. */
const NOT_A_PATH = /ENTRY|OUTPUT|NAME|PATTERN/;

export async function checkWrittenPaths(
  { options, operands: declared }: Command,
  values: Values<Options>,
  operands: readonly string[],
): Promise<void> {
  for (const key of WRITING_OPTIONS) {
    const path = values[key];
    if (typeof path !== "string") continue;
    if (path === "-") {
      fail(`--${key} takes a path; fitseal does not write files to standard output`);
    }
    const inputs = operands.filter((_, i) => {
      return !NOT_A_PATH.test(declared[i] ?? declared.at(-1)) && !(i === 0 && options[key].inPlace);
    });
    for (const input of inputs) (await import("../bytes/protected.ts")).refuseOwnInput(path, input);
  }
}
