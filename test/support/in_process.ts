import { main } from "../../src/cli/main.ts";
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
    return { status: await main(line.split(" ")), said };
  } finally {
    Deno.chdir(folder);
    for (const stream of streams) Reflect.deleteProperty(stream, "writeSync");
  }
}
