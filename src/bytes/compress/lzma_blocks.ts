// lzma at a level. Range-coded streams cannot be joined, but most of the time goes into choosing
// matches. So those are chosen for each block alone, and one encoder then codes them all.
import { alignUp, GIB, KIB, MIB } from "../../base/numbers.ts";
import { batchesOf, defineTask, inParallel } from "../parallel.ts";
import type { Source } from "../source.ts";
import { threadsToCompress } from "./codec.ts";
import { ChoiceReader, chooseCheapest, chooseQuickly } from "./lzma_choices.ts";
import {
  chooseWith,
  dictionaryFor,
  encoderWithoutSearch,
  LITERAL,
  LONGEST_MATCH,
  REPEATS,
  type Search,
  streamOf,
} from "./lzma_encoder.ts";

/** By level. The dictionaries are xz's, and as there the first four levels weigh no prices. */
const SEARCHES: readonly Search[] = [
  { dictionary: 256 * KIB, enough: LONGEST_MATCH, depth: 4 },
  { dictionary: 1 * MIB, enough: LONGEST_MATCH, depth: 8 },
  { dictionary: 2 * MIB, enough: LONGEST_MATCH, depth: 24 },
  { dictionary: 4 * MIB, enough: LONGEST_MATCH, depth: 48 },
  { dictionary: 4 * MIB, enough: 16, depth: 16 },
  { dictionary: 8 * MIB, enough: 32, depth: 16 },
  { dictionary: 8 * MIB, enough: 64, depth: 16 },
  { dictionary: 16 * MIB, enough: 64, depth: 32 },
  { dictionary: 32 * MIB, enough: 64, depth: 48 },
  { dictionary: 64 * MIB, enough: 64, depth: 48 },
];
const FIRST_PRICED_LEVEL = 4;
/** By level, the most that a block holds. No match reaches into the block before it. */
const BLOCK_SIZES = [4, 8, 8, 8, 4, 8, 8, 16, 32, 64].map((size) => size * MIB);
/** The coder's state depends on the low bits of the position, so blocks start at a multiple of this. */
const POSITIONS = 4;
const MEMORY_FOR_THREADS = GIB;
/** What a thread needs for each byte of its block. */
const MEMORY_PER_BYTE = 20;

const task = defineTask(import.meta.url, "lzma", (block, level: number) => {
  return (level < FIRST_PRICED_LEVEL ? chooseQuickly : chooseCheapest)(block, SEARCHES[level]);
});

export function* encode(data: Source, level: number): Generator<Uint8Array> {
  const { dictionary } = SEARCHES[level];
  // Blocks of one size end at about the same time.
  const count = Math.ceil(data.size / BLOCK_SIZES[level]);
  const size = count === 0 ? POSITIONS : alignUp(Math.ceil(data.size / count), POSITIONS);
  const affordable = Math.max(1, Math.floor(MEMORY_FOR_THREADS / (MEMORY_PER_BYTE * size)));
  using blocks = inParallel(task, {
    ...batchesOf(data, size),
    settings: level,
    roomForResult: 4 * size,
    threads: Math.min(threadsToCompress(data), affordable),
  });
  const choices = new ChoiceReader(blocks);
  const encoder = encoderWithoutSearch(dictionaryFor(size, dictionary));
  chooseWith(encoder, () => {
    const length = choices.take();
    const repeat = length === 0 ? -1 : encoder._repDistances.indexOf(choices.distance);
    // Only the newest distance can have a match of one byte, and a block cannot know it at its start.
    const isLiteral = length === 0 || (length === 1 && repeat !== 0);
    encoder.backRes = isLiteral ? LITERAL : repeat >= 0 ? repeat : REPEATS + choices.distance;
    encoder.movePos(length || 1);
    return length || 1;
  });
  yield* streamOf(encoder, data);
}
