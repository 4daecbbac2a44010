import { type CommandModule, lazy, type Listing } from "./parse/command.ts";

const SUMMARIES = {
  "release": "Build, sign and verify the outputs of a release file",
  "init": "Write a first release file, from your files or a shipped image",
  "keygen": "Make a key and its certificate",
  "keys": "List, check, import, export and restore keys",
  "build": "Build an unsigned FIT",
  "sign": "Sign a FIT, or the FITs inside a flash image",
  "embed-key": "Put public keys in a control tree, such as u-boot.dtb",
  "ls": "List what an image holds",
  "extract": "Copy one entry out of an image",
  "replace": "Put new data in one entry of an image",
  "verify": "Check an image's hashes, signatures and boot chain",
  "fuses": "Print the hash to burn into a chip's fuses",
  "request": "Ask an offline machine for a release's signatures",
  "approve": "Approve a request if your own inputs give the same one",
  "sign-request": "Show a request and sign it, on the offline machine",
  "log": "Show and check the signing log, or find a shipped image in it",
  "audit": "Check that shipped files came from a release's inputs",
  "diff": "Show every difference between two images",
  "cache": "Inspect or prune the cache",
  "schema": "Print a JSON Schema of the release file, for editors",
  "completions": "Print a completion script for your shell",
  "mkimage": "Act as U-Boot's mkimage, with its options",
  "mkenvimage": "Act as U-Boot's mkenvimage, with its options",
  "dumpimage": "Act as U-Boot's dumpimage, with its options",
  "mkeficapsule": "Act as U-Boot's mkeficapsule, with its options",
  "binman": "Act as U-Boot's binman, with its options",
};

/** The path is a pattern, which the bundler follows. Deno would read all that a literal reaches. */
function load(name: string): Promise<CommandModule> {
  return import(`./commands/${name.replace("-", "_")}.ts` as string);
}

const commands = Object.fromEntries(
  Object.entries(SUMMARIES).map((
    [name, summary],
  ) => [name, lazy(summary, () => load(name))]),
);

export const FITSEAL: Listing = {
  summary: "Reproducible, signed U-Boot images",
  load: () => Promise.resolve({ commands }),
};
