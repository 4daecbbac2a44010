// A fitseal process that stays for all of a test file's commands, since starting one takes many
// times longer than most commands. It has the tasks' permissions, and shares nothing with the test.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { resultOf } from "./programs.ts";

let resident: ReturnType<typeof start> | undefined;
let isBusy = false;

function start(denoArgs: string[]) {
  const program = join(import.meta.dirname!, "resident_main.ts");
  const child = spawn(Deno.execPath(), denoArgs.with(-1, program), {
    env: { ...Deno.env.toObject(), SOURCE_DATE_EPOCH: "" },
    stdio: ["pipe", "pipe", "inherit"],
  });
  return { orders: child.stdin, answers: createInterface(child.stdout)[Symbol.asyncIterator]() };
}

/** Undefined while another command runs, so that commands which are meant to race still do. */
export async function askResident(denoArgs: string[], args: string[], cwd: string) {
  if (isBusy) return undefined;
  isBusy = true;
  try {
    const { orders, answers } = resident ??= start(denoArgs);
    orders.write(`${JSON.stringify({ args, cwd })}\n`);
    const { value, done } = await answers.next();
    if (done) resident = undefined;
    assert.ok(!done, `fitseal ended in the middle of: ${args.join(" ")}`);
    const { status, out, err } = JSON.parse(value);
    return resultOf(status, Uint8Array.fromBase64(out), Uint8Array.fromBase64(err));
  } finally {
    isBusy = false;
  }
}
