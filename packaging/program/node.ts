/**
 * The package's library in Node.js. Each call runs in the Deno that the package installs, so it
 * gives the command's bytes and has the command's permissions, locks and guards.
 */
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { denoCommand, MISSING_DENO } from "../../bin/deno.mjs";
import { fail, FitsealError } from "../../src/base/errors.ts";
import type { Signer } from "../../src/keys/signer.ts";
import {
  type Callback,
  MARK,
  type Outcome,
  outcomeOf,
  readMessage,
  resultOf,
  type Shared,
  writeMessage,
} from "./messages.ts";

export { FitsealError };

/** A signer's own fields, which may hold its key, stay in this process. */
function withBareSigner(argument: unknown): unknown {
  const signer = (argument as { signer?: Signer } | undefined)?.signer;
  if (!signer) return argument;
  const bare: Signer = { sign: (task) => signer.sign(task) };
  return { ...argument as object, signer: bare };
}

/** The library uses only a signature or a yes. An `onStep` may return anything, such as a logger. */
async function answerOf(callback: Callback, args: unknown[]): Promise<unknown> {
  const value = await callback(...args);
  return value instanceof Uint8Array || typeof value === "boolean" ? value : undefined;
}

/** The library's function of this name. */
export function inDeno(name: string): Callback {
  return async (...args) => {
    const shared: Shared = [];
    const request = writeMessage({ call: name, args: args.map(withBareSigner) }, shared);
    const program = fileURLToPath(new URL("serve.mjs", import.meta.url));
    const { path, options, env } = denoCommand(program, fail);
    const deno = spawn(path, options, {
      env,
      stdio: ["pipe", "pipe", "inherit"],
      windowsHide: true,
    });
    const ended = new Promise<Error>((resolve) => {
      deno.on("error", () => resolve(new FitsealError(MISSING_DENO)));
      deno.on("close", (status, signal) => {
        resolve(new Error(`fitseal's Deno ended early, with ${signal ?? `status ${status}`}`));
      });
    });
    // `ended` tells why a write failed.
    deno.stdin.on("error", () => {}).write(request);
    let outcome: Outcome | undefined;
    try {
      for await (const line of createInterface({ input: deno.stdout })) {
        if (!line.includes(MARK)) continue;
        const message = readMessage(line.slice(line.indexOf(MARK) + MARK.length), shared);
        if (!("call" in message)) outcome = message;
        else {
          const answer = await outcomeOf(() => answerOf(message.call as Callback, message.args));
          if ("error" in answer) shared.push(answer.error);
          deno.stdin.write(writeMessage(answer, shared));
        }
      }
    } finally {
      deno.stdin.end();
    }
    const error = await ended;
    return resultOf(outcome ?? { error });
  };
}
