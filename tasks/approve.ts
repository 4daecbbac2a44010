import { runTask } from "../src/cli/main.ts";

await runTask("approve");
