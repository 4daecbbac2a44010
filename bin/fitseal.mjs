#!/usr/bin/env node
// The npm package's command: starts the bundled program in the Deno that npm installed beside it.
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

/** @param {string} message @returns {never} */
function refuse(message) {
  console.error(`error: ${message}`);
  process.exit(2);
}

/** @returns {string} */
function findDeno() {
  const { platform, arch } = process;
  const name = `@deno/${platform}-${arch}${platform === "linux" ? "-glibc" : ""}`;
  try {
    const folder = dirname(createRequire(import.meta.url).resolve(`${name}/package.json`));
    return join(folder, platform === "win32" ? "deno.exe" : "deno");
  } catch {
    return "deno";
  }
}

const program = fileURLToPath(new URL("../build/fitseal.mjs", import.meta.url));
if (!existsSync(program)) refuse('the package was not built; run "npm run prepare" in its folder');

const allowed = (process.env.FITSEAL_ALLOW ?? "").split(",").filter(Boolean);
if (allowed.some((name) => name !== "ffi" && name !== "run")) {
  refuse("FITSEAL_ALLOW takes ffi, run or ffi,run");
}

const flags = "-q --no-prompt --no-config --no-lock --no-remote --deny-net -R -W -E".split(" ");
const args = [`--started-as=${basename(process.argv[1])}`, ...process.argv.slice(2)];
const deno = spawn(
  findDeno(),
  ["run", ...flags, ...allowed.map((name) => `--allow-${name}`), program, ...args],
  { stdio: "inherit", env: { ...process.env, DENO_NO_UPDATE_CHECK: "1" } },
);

/** @type {NodeJS.Signals[]} */
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"];
for (const signal of SIGNALS) process.on(signal, () => deno.kill(signal));

deno.on(
  "error",
  () => refuse("Deno is missing: install optional dependencies, or put deno on PATH"),
);
deno.on("exit", (status, signal) => {
  if (!signal) process.exit(status ?? 70);
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
});
