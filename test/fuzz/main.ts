// deno task fuzz [--runs N] [--seed N] [--only TARGET] [--first N]
// An input follows from the seed and its number, so --first N --runs 1 repeats one.
import { parseArgs } from "node:util";

const HANG_SECONDS = 60;
const MOST_MEMORY = 1 << 30;

const text = { type: "string" } as const;
const { values } = parseArgs({
  args: Deno.args,
  options: { runs: text, seed: text, only: text, first: text },
});
const [runs, seed, first] = [values.runs ?? 2000, values.seed ?? 1, values.first ?? 0].map(Number);
const current = new Int32Array(new SharedArrayBuffer(4));
const totals = { inputs: 0, faults: 0, slowest: 0, memory: 0 };
let [target, seen, since] = ["", "", performance.now()];

setInterval(() => {
  const now = `${target}, input ${Atomics.load(current, 0)}`;
  if (now !== seen) [seen, since] = [now, performance.now()];
  totals.memory = Math.max(totals.memory, Deno.memoryUsage().rss);
  const hangs = performance.now() - since > HANG_SECONDS * 1000;
  if (!hangs && totals.memory <= MOST_MEMORY) return;
  console.log(`${now}: ${hangs ? "it hangs" : "runaway memory"}`);
  Deno.exit(1);
}, 50);

const worker = new Worker(import.meta.resolve("./worker.ts"), { type: "module" });
worker.onmessage = ({ data }) => {
  if (data.ready) worker.postMessage({ seed, first, runs, only: values.only, current });
  target = data.started ?? target;
  if (data.ended) {
    console.log(
      `${target.padEnd(20)} ${runs} inputs, ${data.refused} refused, slowest ${
        Math.ceil(data.slowest)
      } ms`,
    );
    for (const fault of data.faults) console.log(fault);
    totals.inputs += runs;
    totals.faults += data.faults.length;
    totals.slowest = Math.max(totals.slowest, data.slowest);
  }
  if (!data.done) return;
  const { inputs, faults, slowest, memory } = totals;
  console.log(
    `${inputs} inputs, ${faults} faults, slowest ${Math.ceil(slowest)} ms, peak ${
      memory >> 20
    } MiB`,
  );
  Deno.exit(faults === 0 && inputs > 0 ? 0 : 1);
};
