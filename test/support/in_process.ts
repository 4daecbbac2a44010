import assert from "node:assert/strict";
import { main } from "../../src/cli/main.ts";
import { withoutProgress } from "./programs.ts";
import type { Workspace } from "./workspace.ts";

/** Runs fitseal in this process, which is many times faster than starting it. */
export async function fitseal(w: Workspace, line: string) {
  const [folder, streams] = [Deno.cwd(), [Deno.stdout, Deno.stderr]];
  let said = "";
  for (const stream of streams) {
    stream.writeSync = (bytes) => (said += new TextDecoder().decode(bytes), bytes.length);
  }
  Deno.chdir(w.dir);
  try {
    return { status: await main(line.split(" ")), said: withoutProgress(said) };
  } finally {
    Deno.chdir(folder);
    for (const stream of streams) Reflect.deleteProperty(stream, "writeSync");
  }
}

/** What fitseal says, where it ends with that status. */
export async function ends(w: Workspace, line: string, expected = 0) {
  const { status, said } = await fitseal(w, line);
  assert.equal(status, expected, `${line}\n${said}`);
  return said;
}
