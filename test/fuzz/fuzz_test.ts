import assert from "node:assert/strict";
import { run } from "../support/programs.ts";
import { ROOT } from "../support/workspace.ts";

Deno.test("mutated input makes no parser crash, hang or run away with memory", async () => {
  const { out } = await run(Deno.execPath(), ["task", "-q", "fuzz", "--runs", "40"], {
    cwd: ROOT,
  });
  assert.match(out, /^[1-9]\d+ inputs, 0 faults/m);
});
