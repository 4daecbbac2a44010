/** The salted digest of each block of some data, on several cores. */
import { createHash } from "node:crypto";
import { KIB, MIB } from "../base/numbers.ts";
import { batchesOf, defineTask, inParallel } from "../bytes/parallel.ts";
import { Source } from "../bytes/source.ts";

/** The largest block. */
const BATCH = 512 * KIB;
/** Less is hashed before a worker has started. */
const WORTH_A_WORKER = 64 * MIB;
/** Each worker takes some 40 MB. */
const MAX_THREADS = 2;

interface Hashing {
  readonly algo: string;
  readonly salt: Uint8Array;
  readonly blockSize: number;
  /** Each digest is padded with zeros to this size. */
  readonly slotSize: number;
}

/** The blocks that this thread has hashed since it last called for a collection. */
const litter: { blocks: number; ballast?: ArrayBuffer } = { blocks: 0 };

/** `input` is room for the salt, then the blocks. */
function hashBatch(input: Uint8Array, { algo, salt, blockSize, slotSize }: Hashing): Uint8Array {
  const end = input.length - salt.length;
  let digits = "";
  for (let at = 0; at < end; at += blockSize) {
    // The salt goes over the end of the block before, which saves a call or a copy.
    input.set(salt, at);
    const salted = input.subarray(at, at + salt.length + blockSize);
    digits += createHash(algo).update(salted).digest("hex").padEnd(2 * slotSize, "0");
  }
  // A used hash holds memory that V8 does not count, and 60 MB of it would pile up. A buffer that
  // is never touched takes no memory, but is counted, and so brings the next collection forward.
  if ((litter.blocks += end / blockSize) >= 16_384) {
    [litter.blocks, litter.ballast] = [0, new ArrayBuffer(2 ** 26)];
  }
  return Uint8Array.fromHex(digits);
}

const task = defineTask(import.meta.url, "dm-verity", hashBatch);

/** `data` is whole blocks. Each chunk of the result is valid until the next is asked for. */
export function hashBlocks(
  data: Source,
  { algo, salt, blockSize, slotSize }: Hashing,
): Generator<Uint8Array> {
  const { count, inputOf } = batchesOf(data, BATCH);
  return inParallel(task, {
    settings: { algo, salt: Uint8Array.from(salt), blockSize, slotSize },
    count,
    inputOf: (index) => Source.join([Source.fill(salt.length), inputOf(index)]),
    roomForResult: BATCH / blockSize * slotSize,
    threads: data.size < WORTH_A_WORKER ? 1 : MAX_THREADS,
  });
}
