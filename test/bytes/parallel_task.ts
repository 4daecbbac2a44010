import { utf8 } from "../../src/bytes/encoding.ts";
import { defineTask } from "../../src/bytes/parallel.ts";

export interface Settings {
  /** The main thread waits for a worker to set this, so that both take part. */
  readonly met: Int32Array;
  readonly inWorker: "answer" | "throw" | "overflow" | "vanish";
}

// As a module does that loads WebAssembly.
await new Promise((resolve) => setTimeout(resolve, 10));

/** Gives a batch's index, its first byte, and who saw it. It also spoils the batch. */
export const task = defineTask(import.meta.url, "test", (input, settings: Settings, index) => {
  const answer = `${index} ${input[0]} ${self.name ? "worker" : "main"}`;
  input.fill(0xff);
  if (!self.name) {
    Atomics.wait(settings.met, 0, 0, 120_000);
    return utf8(answer);
  }
  Atomics.store(settings.met, 0, 1);
  Atomics.notify(settings.met, 0);
  // On memory of its own, where no other worker can wake it.
  if (settings.inWorker === "vanish") Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  if (settings.inWorker === "throw") throw new Error("no memory");
  return utf8(answer.repeat(settings.inWorker === "overflow" ? 100 : 1));
});
