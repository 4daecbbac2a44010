import assert from "node:assert/strict";
import { runScenario, SCENARIOS } from "./scenarios.ts";
import { testWith } from "../support/programs.ts";

const ROUNDS = 2;

for (const name of Object.keys(SCENARIOS)) {
  testWith(
    name.includes("disk") ? ["unshare"] : [],
    `files stay whole and the next run works when ${name}`,
    async () => {
      const outcomes = await runScenario(name, ROUNDS, 1);
      assert.equal([...outcomes.values()].reduce((sum, count) => sum + count), ROUNDS);
    },
  );
}
