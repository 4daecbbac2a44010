// Runs the inputs, and keeps the number of the current one where the watchdog can read it.
import { FitsealError } from "../../src/base/errors.ts";
import { mutate, randomFrom } from "./mutate.ts";
import { TARGETS } from "./targets.ts";

self.onmessage = async ({ data: { seed, first, runs, only, current } }) => {
  for (const [name, target] of Object.entries(TARGETS).filter(([name]) => !only || name === only)) {
    self.postMessage({ started: name });
    const samples = await target.samples();
    const faults = new Map<string, string>();
    let [refused, slowest] = [0, 0];
    for (let run = first; run < first + runs; run++) {
      Atomics.store(current, 0, run);
      const sample = samples[run % samples.length];
      const bytes = mutate(
        sample,
        target.text ?? false,
        randomFrom(Math.imul(seed, 0x9e3779b1) + Math.imul(run, 0x85ebca6b)),
      );
      const start = performance.now();
      try {
        await target.run(bytes, sample);
      } catch (error) {
        const stack = String(error.cause?.stack ?? error.stack);
        if (error instanceof FitsealError) refused++;
        else faults.getOrInsert(stack.replace(/^.*/, ""), `input ${run}: ${stack}`);
      }
      slowest = Math.max(slowest, performance.now() - start);
    }
    self.postMessage({ ended: name, refused, slowest, faults: [...faults.values()] });
  }
  self.postMessage({ done: true });
};
self.postMessage({ ready: true });
