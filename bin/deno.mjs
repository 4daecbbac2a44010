// How Node.js starts the Deno that npm installed beside the package.
import { createRequire } from "node:module";

export const MISSING_DENO = "Deno is missing: install optional dependencies, or put deno on PATH";

const OPTIONS = "run -q --no-prompt --no-config --no-lock --no-remote --deny-net -R -W -E";

// Importing node:process would set up standard input, output and error, which takes time.
const { process } = globalThis;

/** @returns {string} */
function findDeno() {
  const { platform, arch } = process;
  const name = `@deno/${platform}-${arch}${platform === "linux" ? "-glibc" : ""}`;
  try {
    return createRequire(import.meta.url).resolve(
      `${name}/deno${platform === "win32" ? ".exe" : ""}`,
    );
  } catch {
    return "deno";
  }
}

/**
 * @param {string} program
 * @param {(message: string) => never} refuse
 * @returns {{ path: string, options: string[], env: NodeJS.ProcessEnv }}
 */
export function denoCommand(program, refuse) {
  const allowed = (process.env.FITSEAL_ALLOW ?? "").split(",").filter(Boolean);
  if (allowed.some((name) => name !== "ffi" && name !== "run")) {
    refuse("FITSEAL_ALLOW takes ffi, run or ffi,run");
  }
  return {
    path: findDeno(),
    options: [...OPTIONS.split(" "), ...allowed.map((name) => `--allow-${name}`), program],
    env: { ...process.env, DENO_NO_UPDATE_CHECK: "1" },
  };
}
