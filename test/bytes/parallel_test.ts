import assert from "node:assert/strict";
import { MIB } from "../../src/base/numbers.ts";
import { fromUtf8 } from "../../src/bytes/encoding.ts";
import { inParallel } from "../../src/bytes/parallel.ts";
import { Source } from "../../src/bytes/source.ts";
import { withCores } from "../support/cores.ts";
import { assertWorkersAnswer } from "../support/workers.ts";
import { fitsealArgs } from "../support/workspace.ts";
import { type Settings, task } from "./parallel_task.ts";

/** More than the ring has slots. */
const COUNT = 20;

async function whoAnswers(inWorker: Settings["inWorker"], url = task.url) {
  const met = new Int32Array(new SharedArrayBuffer(4)).fill(url === task.url ? 0 : 1);
  const inputOf = (index: number) => Source.fill(MIB, 100 + index);
  const batches = { settings: { met, inWorker }, count: COUNT, inputOf, roomForResult: 32 };
  const answers = await withCores(
    3,
    () => [...inParallel({ ...task, url }, { ...batches, threads: 3 }).map((one) => fromUtf8(one))],
  );
  assert.deepEqual(
    answers.map((answer) => answer.replace(/ \w+$/, "")),
    Array.from({ length: COUNT }, (_, i) => `${i} ${100 + i}`),
  );
  assert.equal(met[0], 1);
  return new Set(answers.map((answer) => answer.split(" ")[2]));
}

Deno.test("workers take batches, and the results come in order", async () => {
  assert.ok((await whoAnswers("answer")).has("worker"));
});

Deno.test("a batch that fails in a worker, or whose result has no room, is done again", async () => {
  assert.deepEqual(await whoAnswers("throw"), new Set(["main"]));
  assert.deepEqual(await whoAnswers("overflow"), new Set(["main"]));
});

Deno.test("the work is done even if a worker never comes back with its batch", async () => {
  const { wait } = Atomics;
  Atomics.wait = (array, index, value, limit) =>
    wait(array, index, value, limit === 60_000 ? 200 : limit);
  try {
    assert.deepEqual(await whoAnswers("vanish"), new Set(["main"]));
  } finally {
    Atomics.wait = wait;
  }
});

Deno.test("the work is done even if no worker starts", async () => {
  assert.deepEqual(await whoAnswers("answer", `${task.url}.absent.ts`), new Set(["main"]));
});

Deno.test("a worker can load each of fitseal's tasks", async () => {
  await assertWorkersAnswer(Deno.execPath(), fitsealArgs());
});
