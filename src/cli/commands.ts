import { type CommandModule, lazy, type Listing } from "./parse/command.ts";

const SUMMARIES = {
  "release": "Build, sign and verify all that a release file describes",
  "init": "Write a release file for a folder's sources, or for a shipped image",
  "keygen": "Make a key and its certificate",
  "keys": "List, check, import, export and restore keys",
  "build": "Build an unsigned FIT",
  "sign": "Sign a FIT, or the FITs inside a flash image",
  "embed-key": "Put public keys in a control device tree",
  "ls": "List what an image holds",
  "extract": "Copy one entry out of an image",
  "replace": "Put new data in one entry of an image",
  "verify": "Check an image's hashes, signatures and boot chain",
  "fuses": "Print the hash to burn for a signed first stage",
  "request": "Write the signatures that a release needs, for an offline machine",
  "sign-request": "Show a request and sign it, on the offline machine",
  "log": "Show the log of sign-request, and check its chain",
  "audit": "Rebuild a release without private keys, and compare it with shipped files",
  "diff": "Name every difference between two images",
  "cache": "Inspect or prune the cache",
  "schema": "Print a JSON Schema of the release file, for editors",
  "completions": "Print shell completion",
  "mkimage": "Take U-Boot's mkimage command line",
  "mkenvimage": "Take U-Boot's mkenvimage command line",
  "dumpimage": "Take U-Boot's dumpimage command line",
  "mkeficapsule": "Take U-Boot's mkeficapsule command line",
  "binman": "Take U-Boot's binman command line",
} as const;

type Name = keyof typeof SUMMARIES;
type Modules = Readonly<Record<Name, () => Promise<CommandModule>>>;

let bundled: Modules | undefined;

/** A bundle has no files to load, and names its modules beforehand. */
export function useBundled(modules: Modules): void {
  bundled = modules;
}

/** The path is computed, since Deno reads every module that a literal import could reach. */
function load(name: Name): Promise<CommandModule> {
  return bundled?.[name]() ??
    import(import.meta.resolve(`./commands/${name.replace("-", "_")}.ts`));
}

const commands = Object.fromEntries(
  Object.entries(SUMMARIES).map((
    [name, summary],
  ) => [name, lazy(summary, () => load(name as Name))]),
);

export const FITSEAL: Listing = {
  summary: "Reproducible, signed U-Boot images",
  load: () => Promise.resolve({ commands }),
};
