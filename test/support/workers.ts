// A worker that cannot load costs only time, so no output shows it. This looks at the workers.
import assert from "node:assert/strict";
import { MIB } from "../../src/base/numbers.ts";
import { Workspace } from "./workspace.ts";

/** On two cores, holds the main thread until the worker has ended the first batch. */
const WATCHER = `
Object.defineProperty(navigator, "hardwareConcurrency", { value: 2 });
let waiting;
globalThis.Worker = class extends Worker {
  constructor(url, options) {
    super(url, options);
    this.task = options.name;
  }
  postMessage(message) {
    waiting = [this.task, message.ring.slots[0].done];
    super.postMessage(message);
  }
};
const { notify } = Atomics;
Atomics.notify = (...args) => {
  notify(...args);
  if (!waiting) return;
  const [task, done] = waiting;
  waiting = undefined;
  Atomics.wait(done, 0, 0, 60_000);
  console.log(task, done[1] > 0 ? "answered" : "failed");
};`;

const packed = (file: string, method: string) =>
  `{ legacy: { file: ${file}, type: kernel, arch: arm64, compression: ${method} } }`;

const RELEASE = `version: 1
outputs:
  a: ${packed("data", "zstd, level: 1")}
  b: ${packed("data", "zstd, level: 2")}
  c: ${packed("data", "gzip, level: 1")}
  d: ${packed("data", "lz4, level: 3")}
  e: ${packed("data", "lzma, level: 0")}
  f: { verity: { file: root, tree-only: true } }
`;

/** `args` are Deno's, from "run" to the program. */
export async function assertWorkersAnswer(deno: string, args: string[], withoutCache = false) {
  using w = new Workspace({
    "watcher.mjs": WATCHER,
    "release.yaml": RELEASE,
    data: new Uint8Array(4 * MIB + 1),
    root: "",
  });
  Deno.truncateSync(w.path("root"), 64 * MIB);
  const command = [deno, ...args.toSpliced(1, 0, "--preload", "./watcher.mjs"), "release"];
  const { out } = await w.tool(command, withoutCache ? { env: { DENO_DIR: w.path("none") } } : {});
  assert.deepEqual(
    out.match(/^fitseal: .*/gm),
    ["side by side", "gzip", "lz4", "lzma", "dm-verity"].map((task) => `fitseal: ${task} answered`),
  );
}
