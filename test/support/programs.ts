// Real programs that the tests compare with.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, isAbsolute, join } from "node:path";

/** Debian's U-Boot for each board, as .ci/run unpacks it. */
export const BOARDS = join(import.meta.dirname!, "../../.ci/boards/usr/lib/u-boot");

function isInstalled(need: string) {
  if (isAbsolute(need)) return existsSync(need);
  return (Deno.env.get("PATH") ?? "").split(delimiter).some((dir) => existsSync(join(dir, need)));
}

/** A test that needs programs or files. Without them it is skipped by name, or fails in CI. */
export function testWith(
  needs: string[],
  name: string,
  fn: (t: Deno.TestContext) => void | Promise<void>,
) {
  const missing = needs.filter((need) => !isInstalled(need)).join(", ");
  if (!missing) Deno.test(name, fn);
  else if (Deno.env.get("CI")) Deno.test(name, () => assert.fail(`CI lacks ${missing}`));
  else Deno.test({ name: `${name} (needs ${missing})`, ignore: true, fn });
}

/** Without the lines of progress, which fitseal prints only where the machine is slow. */
export const withoutProgress = (said: string) => said.replace(/^working .*\n/gm, "");

export interface RunOptions {
  cwd?: string;
  env?: Record<string, string>;
  clearEnv?: boolean;
  input?: string | Uint8Array;
}

/** What a test gets to see of a run. */
export function resultOf(status: number, stdout: Uint8Array, stderr: Uint8Array) {
  const [out, err] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  return { status, bytes: stdout, out, err: withoutProgress(err) };
}

/** Runs a program to its end, whatever its status. */
export async function attemptRun(program: string, args: string[], options: RunOptions = {}) {
  const { input, ...rest } = options;
  const child = new Deno.Command(program, {
    ...rest,
    args,
    stdin: input === undefined ? "null" : "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const output = child.output();
  if (input !== undefined) {
    await new Blob([input as BlobPart]).stream().pipeTo(child.stdin).catch(() => {});
  }
  const { code, stdout, stderr } = await output;
  return resultOf(code, stdout, stderr);
}

/** Runs a program that must succeed. */
export async function run(program: string, args: string[], options: RunOptions = {}) {
  const result = await attemptRun(program, args, options);
  assert.equal(result.status, 0, `${program} ${args.join(" ")}\n${result.out}${result.err}`);
  return result;
}
