import { lazy, type Listing } from "./command.ts";

const commands: Readonly<Record<string, Listing>> = {
  "release": lazy(
    "Build, sign and verify all that a release file describes",
    () => import("./commands/release.ts"),
  ),
  "init": lazy(
    "Write a release file for the sources and keys in a folder",
    () => import("./commands/init.ts"),
  ),
  "keygen": lazy("Make a key and its certificate", () => import("./commands/keygen.ts")),
  "keys": lazy("List, check, import, export and restore keys", () => import("./commands/keys.ts")),
  "build": lazy("Build an unsigned FIT", () => import("./commands/build.ts")),
  "sign": lazy("Sign a FIT, or the FITs inside a flash image", () => import("./commands/sign.ts")),
  "embed-key": lazy(
    "Put public keys in a control device tree",
    () => import("./commands/embed_key.ts"),
  ),
  "ls": lazy("List what an image holds", () => import("./commands/ls.ts")),
  "extract": lazy("Copy one entry out of an image", () => import("./commands/extract.ts")),
  "replace": lazy("Put new data in one entry of an image", () => import("./commands/replace.ts")),
  "verify": lazy(
    "Check an image's hashes, signatures and boot chain",
    () => import("./commands/verify.ts"),
  ),
  "request": lazy(
    "Write the signatures that a release needs, for an offline machine",
    () => import("./commands/request.ts"),
  ),
  "sign-request": lazy(
    "Show a request and sign it, on the offline machine",
    () => import("./commands/sign_request.ts"),
  ),
  "log": lazy(
    "Show the log of sign-request, and check its chain",
    () => import("./commands/log.ts"),
  ),
  "audit": lazy(
    "Rebuild a release without private keys, and compare it with shipped files",
    () => import("./commands/audit.ts"),
  ),
  "diff": lazy("Name every difference between two images", () => import("./commands/diff.ts")),
  "cache": lazy("Inspect or prune the cache", () => import("./commands/cache.ts")),
  "schema": lazy(
    "Print a JSON Schema of the release file, for editors",
    () => import("./commands/schema.ts"),
  ),
  "completions": lazy("Print shell completion", () => import("./commands/completions.ts")),
  "mkimage": lazy("Take U-Boot's mkimage command line", () => import("./commands/mkimage.ts")),
  "binman": lazy("Take U-Boot's binman command line", () => import("./commands/binman.ts")),
};

export const FITSEAL: Listing = {
  summary: "Reproducible, signed U-Boot images",
  load: () => Promise.resolve({ commands }),
};
