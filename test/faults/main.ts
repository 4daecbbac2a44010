// deno task faults [ROUNDS] [SEED]
import { runScenario, SCENARIOS } from "./scenarios.ts";

const [rounds = 50, seed = 1] = Deno.args.map(Number);
for (const name of Object.keys(SCENARIOS)) {
  const outcomes = [...await runScenario(name, rounds, seed)].map(([outcome, count]) =>
    `${count} ${outcome}`
  );
  console.log(`${name}: ${outcomes.join("; ")}`);
}
// The process that runs the scenarios' commands would keep this one alive. It ends with it.
Deno.exit(0);
