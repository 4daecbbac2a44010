/** The command line of the bundle. `fitseal.mjs` calls it. */
import { main } from "../../src/cli/main.ts";
import { commandLine } from "../../src/cli/started_as.ts";

export async function start(): Promise<never> {
  Deno.exit(await main(commandLine(Deno.mainModule, Deno.args)));
}
