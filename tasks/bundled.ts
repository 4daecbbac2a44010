#!/usr/bin/env -S deno run -q --ext=js --no-prompt --no-config --no-lock --no-remote --deny-net -RWE
/** The command line as `deno bundle` must see it, with every import spelled out. */
import { createRequire } from "node:module";
import { useBundled } from "../src/cli/commands.ts";
import { main } from "../src/cli/main.ts";
import { commandLine } from "../src/cli/started_as.ts";

// The CommonJS libraries need it. `deno bundle` supplies one only where it knows the minifier's
// wording, which an import by pattern, as in the table of boot formats, changes.
Object.assign(globalThis, { require: createRequire(import.meta.url) });

useBundled({
  "release": () => import("../src/cli/commands/release.ts"),
  "init": () => import("../src/cli/commands/init.ts"),
  "keygen": () => import("../src/cli/commands/keygen.ts"),
  "keys": () => import("../src/cli/commands/keys.ts"),
  "build": () => import("../src/cli/commands/build.ts"),
  "sign": () => import("../src/cli/commands/sign.ts"),
  "embed-key": () => import("../src/cli/commands/embed_key.ts"),
  "ls": () => import("../src/cli/commands/ls.ts"),
  "extract": () => import("../src/cli/commands/extract.ts"),
  "replace": () => import("../src/cli/commands/replace.ts"),
  "verify": () => import("../src/cli/commands/verify.ts"),
  "fuses": () => import("../src/cli/commands/fuses.ts"),
  "request": () => import("../src/cli/commands/request.ts"),
  "sign-request": () => import("../src/cli/commands/sign_request.ts"),
  "log": () => import("../src/cli/commands/log.ts"),
  "audit": () => import("../src/cli/commands/audit.ts"),
  "diff": () => import("../src/cli/commands/diff.ts"),
  "cache": () => import("../src/cli/commands/cache.ts"),
  "schema": () => import("../src/cli/commands/schema.ts"),
  "completions": () => import("../src/cli/commands/completions.ts"),
  "mkimage": () => import("../src/cli/commands/mkimage.ts"),
  "mkenvimage": () => import("../src/cli/commands/mkenvimage.ts"),
  "dumpimage": () => import("../src/cli/commands/dumpimage.ts"),
  "mkeficapsule": () => import("../src/cli/commands/mkeficapsule.ts"),
  "binman": () => import("../src/cli/commands/binman.ts"),
});

Deno.exit(await main(commandLine(Deno.mainModule, Deno.args)));
