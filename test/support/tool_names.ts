// fitseal under the names of U-Boot's tools.
import assert from "node:assert/strict";
import { dirname, relative } from "node:path";
import type { Workspace } from "./workspace.ts";

/** Starts `program` through a link to a link, from a folder that holds neither. */
export async function assertTakesNames(w: Workspace, program: string) {
  const folder = Deno.makeTempDirSync({ dir: w.dir });
  Deno.symlinkSync(relative(folder, w.path(program)), `${folder}/fitseal`);
  const env = { PATH: `${dirname(Deno.execPath())}:${Deno.env.get("PATH")}` };
  const says = async (name: string, argument: string) => {
    Deno.symlinkSync(`${folder}/fitseal`, `${folder}/${name}`);
    return (await w.tool([`${folder}/${name}`, argument], { env })).out;
  };
  assert.match(await says("mkimage", "-V"), /^mkimage version fitseal-/);
  assert.match(await says("uboot-mkenvimage", "-V"), /^mkenvimage version fitseal-/);
  assert.match(await says("binman", "-h"), /^Usage: fitseal binman /);
  assert.match(await says("sealer", "-V"), /^fitseal \d/);
  Deno.removeSync(folder, { recursive: true });
}
