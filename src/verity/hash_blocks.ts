/**
 * The salted digest of each block of some data, on several cores. This thread reads batches into a
 * ring of shared memory, and any thread takes the next one. So the result does not depend on how
 * many workers there are, or on whether they ever start.
 */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { KIB, MIB } from "../base/numbers.ts";
import type { Source } from "../bytes/source.ts";

/** The largest block. */
const BATCH = 512 * KIB;
const SLOTS = 8;
/** Less is hashed before a worker has started. */
const WORTH_A_WORKER = 64 * MIB;
/** Each takes some 40 MB. */
const MAX_WORKERS = 1;
const PATIENCE_MS = 60_000;

interface Hashing {
  readonly algo: string;
  readonly salt: Uint8Array;
  readonly blockSize: number;
  /** Each digest is padded with zeros to this size. */
  readonly slotSize: number;
}

interface Ring extends Hashing {
  readonly size: number;
  readonly batch: number;
  /** Room for the salt, then a batch. */
  readonly inputs: readonly Uint8Array[];
  readonly outputs: readonly Uint8Array[];
  /** How many batches have been read, or -1 at the end. */
  readonly filled: Int32Array;
  readonly taken: Int32Array;
  /** For each slot, how many batches there are up to the last one that was hashed in it. */
  readonly done: Int32Array;
  /** Each thread's own: the blocks that it has hashed since it last called for a collection. */
  litter: number;
  ballast?: ArrayBuffer;
}

/**
 * Hashes the next batch, if one waits. Workers get this function as text, so that a bundle stays
 * one file; it may use nothing from around it.
 */
function hashNext(ring: Ring, newHash: typeof createHash, bytes: typeof Buffer): boolean {
  const index = Atomics.load(ring.taken, 0);
  if (index >= Atomics.load(ring.filled, 0)) return false;
  if (Atomics.compareExchange(ring.taken, 0, index, index + 1) !== index) return true;
  const { algo, salt, blockSize, slotSize, batch } = ring;
  const slot = index % ring.inputs.length;
  const input = ring.inputs[slot];
  const end = Math.min(batch, ring.size - index * batch);
  let digits = "";
  for (let at = 0; at < end; at += blockSize) {
    // The salt goes over the end of the block before, which saves a call or a copy.
    input.set(salt, at);
    const salted = input.subarray(at, at + salt.length + blockSize);
    digits += newHash(algo).update(salted).digest("hex").padEnd(2 * slotSize, "0");
  }
  ring.outputs[slot].set(bytes.from(digits, "hex"));
  Atomics.store(ring.done, slot, index + 1);
  Atomics.notify(ring.done, slot);
  // A used hash holds memory that V8 does not count, and 60 MB of it would pile up. A buffer that
  // is never touched takes no memory, but is counted, and so brings the next collection forward.
  if ((ring.litter += end / blockSize) >= 16_384) {
    [ring.litter, ring.ballast] = [0, new ArrayBuffer(2 ** 26)];
  }
  return true;
}

function startWorker(ring: Ring): Worker {
  const program = `import { Buffer } from "node:buffer";
    import { createHash } from "node:crypto";
    const hashNext = ${hashNext};
    onmessage = ({ data: ring }) => {
      for (let filled; (filled = Atomics.load(ring.filled, 0)) >= 0;) {
        if (!hashNext(ring, createHash, Buffer)) Atomics.wait(ring.filled, 0, filled);
      }
      close();
    };`;
  const url = `data:text/javascript,${encodeURIComponent(program)}`;
  const worker = new Worker(url, { type: "module" });
  worker.onerror = (event) => event.preventDefault();
  worker.postMessage(ring);
  return worker;
}

function newRing({ algo, salt, blockSize, slotSize }: Hashing, size: number, slots: number): Ring {
  const batch = Math.min(BATCH, size);
  const buffers = (length: number): Uint8Array[] =>
    Array.from({ length: slots }, () => new Uint8Array(new SharedArrayBuffer(length)));
  const counters = (count: number): Int32Array => new Int32Array(new SharedArrayBuffer(4 * count));
  return {
    ...{ algo, salt: Uint8Array.from(salt), blockSize, slotSize, size, batch },
    inputs: buffers(salt.length + batch),
    outputs: buffers(batch / blockSize * slotSize),
    filled: counters(1),
    taken: counters(1),
    done: counters(slots),
    litter: 0,
  };
}

function announce({ filled }: Ring, count: number): void {
  Atomics.store(filled, 0, count);
  Atomics.notify(filled, 0);
}

function fill(ring: Ring, data: Source, index: number): void {
  const input = ring.inputs[index % ring.inputs.length];
  const start = index * ring.batch;
  let at = ring.salt.length;
  for (const chunk of data.slice(start, Math.min(start + ring.batch, data.size)).chunks()) {
    input.set(chunk, at);
    at += chunk.length;
  }
  announce(ring, index + 1);
}

function workersFor({ size }: Source): number {
  return size < WORTH_A_WORKER ? 0 : Math.min(navigator.hardwareConcurrency - 1, MAX_WORKERS);
}

/** `data` is whole blocks. Each chunk of the result is valid until the next is asked for. */
export function* hashBlocks(
  data: Source,
  hashing: Hashing,
  workerCount: number = workersFor(data),
): Generator<Uint8Array> {
  const slots = workerCount > 0 ? SLOTS : 1;
  const ring = newRing(hashing, data.size, slots);
  const batches = Math.ceil(data.size / ring.batch);
  const workers = Array.from({ length: workerCount }, () => startWorker(ring));
  try {
    for (let next = 0, filled = 0; next < batches;) {
      while (filled < Math.min(batches, next + slots)) fill(ring, data, filled++);
      const [slot, start] = [next % slots, next * ring.batch];
      const done = Atomics.load(ring.done, slot);
      if (done > next) {
        const blocks = Math.min(ring.batch, data.size - start) / ring.blockSize;
        yield ring.outputs[slot].subarray(0, blocks * ring.slotSize);
        next++;
      } else if (
        !hashNext(ring, createHash, Buffer) &&
        Atomics.wait(ring.done, slot, done, PATIENCE_MS) === "timed-out"
      ) {
        // A worker has died with a batch, or may still write to the ring.
        return yield* hashBlocks(data.slice(start), hashing, 0);
      }
    }
  } finally {
    announce(ring, -1);
    for (const worker of workers) worker.terminate();
  }
}
