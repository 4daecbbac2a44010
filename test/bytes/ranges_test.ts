import assert from "node:assert/strict";
import * as fc from "fast-check";
import { rangesWithout } from "../../src/bytes/ranges.ts";
import { SEEDED } from "../support/trees.ts";

Deno.test("rangesWithout() leaves exactly the bytes that are not taken, in runs as long as can be", () => {
  const ranges = fc.array(
    fc.tuple(fc.nat(40), fc.nat(12)).map(([start, size]) => ({ start, end: start + size })),
    { maxLength: 6 },
  );
  const bytesOf = (list) =>
    new Set(
      list.flatMap(({ start, end }) => Array.from({ length: end - start }, (_, i) => start + i)),
    );
  fc.assert(
    fc.property(ranges, ranges, (all, taken) => {
      const left = rangesWithout(all, taken);
      assert.deepEqual(bytesOf(left), bytesOf(all).difference(bytesOf(taken)));
      assert.ok(left.every(({ start, end }, i) => end > start && start > (left[i - 1]?.end ?? -1)));
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});
