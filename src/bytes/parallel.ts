/**
 * Work in batches on several cores. This thread reads batches into a ring of shared memory, and any
 * thread, this one included, takes the next. So the results do not depend on how many workers there
 * are, or on whether they ever start.
 */
import { largest, MIB } from "../base/numbers.ts";
import type { Source } from "./source.ts";

/** Small batches get more slots, so that no thread waits for another. */
const LEAST_IN_RING = 4 * MIB;
const FAILED = -1;
/** How long a worker may keep a batch: several times what the slowest work takes for each MiB. */
const PATIENCE_MS = { least: 60_000, perMib: 10_000 };

/** A pure function, except that it may change `input`. */
type Work<S> = (input: Uint8Array, settings: S, index: number) => Uint8Array;

interface Task<S> {
  readonly url: string;
  readonly name: string;
  readonly work: Work<S>;
}

interface Batches<S> {
  /** Plain values, of which each worker gets a copy. */
  readonly settings: S;
  readonly count: number;
  readonly inputOf: (index: number) => Source;
  /** Where a batch's work is on other data than its input: the size of the largest. */
  readonly bytesBehind?: number;
  /** A result that is larger is made again by this thread. */
  readonly roomForResult: number;
  /** The most that are worth their start and their memory, this one included. */
  readonly threads: number;
}

interface Slot {
  readonly input: Uint8Array;
  readonly result: Uint8Array;
  /** How many batches there are up to the last one that a worker ended here, and its result's size. */
  readonly done: Int32Array;
}

interface Ring<S> {
  readonly settings: S;
  readonly sizes: readonly number[];
  readonly slots: readonly Slot[];
  /** How many batches have been read, or -1 at the end. */
  readonly filled: Int32Array;
  readonly taken: Int32Array;
}

/** The index of a batch that is now the caller's, if one waits. */
function take({ filled, taken }: Ring<unknown>): number | undefined {
  for (let index; (index = Atomics.load(taken, 0)) < Atomics.load(filled, 0);) {
    if (Atomics.compareExchange(taken, 0, index, index + 1) === index) return index;
  }
}

function workOn<S>({ slots, sizes, settings }: Ring<S>, work: Work<S>, index: number): Uint8Array {
  return work(slots[index % slots.length].input.subarray(0, sizes[index]), settings, index);
}

function announce(counter: Int32Array, count: number): void {
  Atomics.store(counter, 0, count);
  Atomics.notify(counter, 0);
}

function serve<S>(ring: Ring<S>, work: Work<S>): void {
  for (let filled; (filled = Atomics.load(ring.filled, 0)) >= 0;) {
    const index = take(ring);
    if (index === undefined) {
      Atomics.wait(ring.filled, 0, filled);
      continue;
    }
    const { result, done } = ring.slots[index % ring.slots.length];
    try {
      const bytes = workOn(ring, work, index);
      result.set(bytes);
      done[1] = bytes.length;
    } catch {
      // The main thread does it again, and meets the error where it can be reported.
      done[1] = FAILED;
    }
    announce(done, index + 1);
  }
  close();
}

/**
 * Call this at the top level of a module, with its `import.meta.url`. A worker loads that module,
 * or the part of a bundle that holds it, whose exports have other names. So it is left a global.
 */
export function defineTask<S>(url: string, title: string, work: Work<S>): Task<S> {
  const name = `fitseal: ${title}`;
  if (self.name === name) Object.assign(self, { serve: (ring: Ring<S>) => serve(ring, work) });
  return { url, name, work };
}

/**
 * It listens first: a message is lost if it comes while a module awaits something. If it cannot
 * load, it ends in silence, since Deno would print a stack trace and the work gets done anyway.
 */
const WORKER =
  `onmessage = ({ data }) => import(data.url).then(() => serve(data.ring)).catch(() => close());`;

function startWorker<S>({ url, name }: Task<S>, ring: Ring<S>): Worker {
  const program = `data:text/javascript,${encodeURIComponent(WORKER)}`;
  const worker = new Worker(program, { type: "module", name });
  worker.onerror = (event) => event.preventDefault();
  worker.postMessage({ url, ring });
  return worker;
}

function threadsFor<S>({ url }: Task<S>, { threads, count }: Batches<S>): number {
  // In another program's bundle of one file, a worker would run that whole program again.
  const loadable = url.startsWith("file:") && url !== Deno.mainModule;
  return loadable ? Math.min(threads, count, navigator.hardwareConcurrency) : 1;
}

function newRing<S>(batches: Batches<S>, threads: number): Ring<S> {
  const { settings, count, inputOf, roomForResult } = batches;
  const sizes = Array.from({ length: count }, (_, index) => inputOf(index).size);
  const room = largest(sizes, 1);
  const counters = (count: number): Int32Array => new Int32Array(new SharedArrayBuffer(4 * count));
  const slotCount = threads > 1 ? Math.max(2 * threads, Math.floor(LEAST_IN_RING / room)) : 1;
  // The system provides the pages only as they are written.
  const slots = Array.from({ length: Math.min(slotCount, count) }, () => ({
    input: new Uint8Array(new SharedArrayBuffer(room)),
    result: new Uint8Array(new SharedArrayBuffer(threads > 1 ? roomForResult : 0)),
    done: counters(2),
  }));
  return { settings, sizes, slots, filled: counters(1), taken: counters(1) };
}

/** Each batch's result, in order. It is valid until the next one is asked for. */
export function* inParallel<S>(task: Task<S>, batches: Batches<S>): Generator<Uint8Array> {
  const threads = threadsFor(task, batches);
  const ring = newRing(batches, threads);
  const { slots } = ring;
  const fill = (index: number): void =>
    void batches.inputOf(index).readInto(slots[index % slots.length].input);
  const mibOfBatch = (batches.bytesBehind ?? ring.sizes[0] ?? 0) / MIB;
  const patience = Math.max(PATIENCE_MS.least, PATIENCE_MS.perMib * mibOfBatch);
  const own = new Map<number, Uint8Array>();
  const workers: Worker[] = [];
  try {
    while (workers.length < threads - 1) workers.push(startWorker(task, ring));
    for (let next = 0, filled = 0; next < batches.count;) {
      while (filled < Math.min(batches.count, next + slots.length)) {
        fill(filled++);
        announce(ring.filled, filled);
      }
      const { result, done } = slots[next % slots.length];
      const ended = Atomics.load(done, 0);
      if (own.has(next)) {
        yield own.get(next)!;
        own.delete(next++);
      } else if (ended > next && done[1] === FAILED) {
        fill(next);
        own.set(next, workOn(ring, task.work, next));
      } else if (ended > next) {
        yield result.subarray(0, done[1]);
        next++;
      } else {
        const index = take(ring);
        if (index !== undefined) own.set(index, workOn(ring, task.work, index));
        else if (Atomics.wait(done, 0, ended, patience) === "timed-out") {
          // A worker has died with a batch, or may still write to the ring, so that is left.
          announce(ring.filled, -1);
          for (; next < batches.count; next++) {
            const input = batches.inputOf(next);
            yield task.work(input.readInto(new Uint8Array(input.size)), batches.settings, next);
          }
        }
      }
    }
  } finally {
    announce(ring.filled, -1);
    for (const worker of workers) worker.terminate();
  }
}

/** `data` as batches of `size` bytes, the last one shorter. */
export function batchesOf(data: Source, size: number): Pick<Batches<unknown>, "count" | "inputOf"> {
  return {
    count: Math.ceil(data.size / size),
    inputOf: (index) => data.slice(index * size, Math.min((index + 1) * size, data.size)),
  };
}
