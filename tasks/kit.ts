import { KIT } from "../src/cli/offline/kit.ts";
import { main, returnToTypedFolder } from "../src/cli/main.ts";

returnToTypedFolder();
Deno.exit(await main(Deno.args, KIT, "deno task kit"));
