#!/usr/bin/env node
// The npm package's command: starts the bundled program in the Deno that npm installed beside it.
import { createRequire } from "node:module";
import { denoCommand, MISSING_DENO } from "./deno.mjs";

// An import of one of Node's modules loads all that it exports, and require() only what is used.
const require = createRequire(import.meta.url);
const { accessSync, constants, existsSync } = require("node:fs");
const { basename, isAbsolute } = require("node:path");
const { process } = globalThis;

/** @type {NodeJS.Signals[]} */
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"];

/** @param {string} message @returns {never} */
function refuse(message) {
  console.error(`error: ${message}`);
  process.exit(2);
}

/** @param {string} path @returns {boolean} */
function canBecome(path) {
  try {
    accessSync(path, constants.X_OK);
    return isAbsolute(path) && "execve" in process && process.platform !== "win32";
  } catch {
    return false;
  }
}

const program = require("node:url").fileURLToPath(new URL("../build/fitseal.mjs", import.meta.url));
if (!existsSync(program)) refuse('the package was not built; run "npm run prepare" in its folder');

const { path, options, env } = denoCommand(program, refuse);
const args = [...options, `--started-as=${basename(process.argv[1])}`, ...process.argv.slice(2)];
if (canBecome(path)) process.execve(path, [path, ...args], env);

const deno = require("node:child_process").spawn(path, args, { stdio: "inherit", env });
for (const signal of SIGNALS) process.on(signal, () => deno.kill(signal));
deno.on("error", () => refuse(MISSING_DENO));
deno.on("exit", (status, signal) => {
  if (!signal) process.exit(status ?? 70);
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
});
