import { fail, FitsealError } from "../base/errors.ts";
import { VERSION } from "../base/version.ts";
import { FITSEAL } from "./commands.ts";
import { forgetWarnings, note, printOwnText, styled } from "./output/terminal.ts";
import type { Listing } from "./parse/command.ts";

/** sysexits.h's EX_SOFTWARE: a bug must not look like a failed check or like bad input. */
const INTERNAL_ERROR = 70;

async function dispatch(name: string, listing: Listing, args: readonly string[]): Promise<number> {
  const [target, { asksForHelp, firstOperand, parseArguments }] = await Promise.all([
    listing.load(),
    import("./parse/arguments.ts"),
  ]);
  if ("run" in target) {
    if (asksForHelp(args, target.options)) {
      printOwnText((await import("./parse/help.ts")).commandHelp(name, listing.summary, target));
      return 0;
    }
    const { values, operands } = parseArguments(name, target, args);
    const { guardingInputs, spare } = await import("../bytes/guard.ts");
    return await guardingInputs(() => {
      // Options such as --passphrase-file and --key-file name secrets, which no command changes.
      for (const [option, path] of Object.entries(values)) {
        if (option.endsWith("-file") && typeof path === "string") spare(path);
      }
      return target.run(values, operands);
    }) ?? 0;
  }
  const index = firstOperand(args, target.leading ?? {});
  if (index < 0) {
    const help = (await import("./parse/help.ts")).groupHelp(name, listing.summary, target);
    if (asksForHelp(args, {})) printOwnText(help);
    else for (const line of help.split("\n")) note(line);
    return asksForHelp(args, {}) ? 0 : 2;
  }
  const [word, rest] = [args[index], args.toSpliced(index, 1)];
  if (word === "help") return dispatch(name, listing, [...rest, "--help"]);
  if (!Object.hasOwn(target.commands, word)) {
    const near = (await import("../base/suggest.ts")).nearest(word, Object.keys(target.commands));
    const hint = `${near ? `Did you mean "${near}"? ` : ""}See "${name} --help".`;
    fail(`unknown command "${word}"`, { at: name, hint });
  }
  return dispatch(`${name} ${word}`, target.commands[word], rest);
}

function report(error: unknown): number {
  const known = error instanceof FitsealError || error instanceof Deno.errors.NotCapable;
  if (known) {
    note(styled("red", "error: "), error.message);
    if ("hint" in error && error.hint) note(`  ${error.hint}`);
    return 2;
  }
  note(styled("red", "internal error: "), `this is a bug in fitseal ${VERSION}`);
  for (const line of String((error as Error)?.stack ?? error).split("\n")) note(line);
  return INTERNAL_ERROR;
}

/** Runs a command line and gives its exit status. */
export async function main(
  args: readonly string[],
  top: Listing = FITSEAL,
  name = "fitseal",
): Promise<number> {
  forgetWarnings();
  try {
    if (args[0] !== "--version" && args[0] !== "-V") {
      return await dispatch(name, top, args);
    }
    printOwnText(`fitseal ${VERSION}`);
    return 0;
  } catch (error) {
    return report(error);
  }
}

/** `deno task` starts in the project's folder, but paths mean the folder where it was typed. */
export function returnToTypedFolder(): void {
  const typedIn = Deno.env.get("INIT_CWD");
  if (typedIn) Deno.chdir(typedIn);
}

export async function runTask(...command: string[]): Promise<never> {
  returnToTypedFolder();
  Deno.exit(await main([...command, ...Deno.args]));
}
