// One LZ4 block, with the best matches that a search of bounded depth finds. On npm, LZ4's own
// high compression is either a separate WebAssembly file, or cut to blocks of 64 KiB.
import { KIB, MIB } from "../../base/numbers.ts";
import { HashChains } from "./hash_chains.ts";

export const MIN_MATCH = 4;
/** In a token, the length that further bytes add to. */
export const LONG = 15;
const WINDOW = 64 * KIB;
/** The format wants a block to end in literals, and no match to start close to its end. */
const CLOSING_LITERALS = 5;
const LAST_START = 12;
const MOST_BACKWARDS = KIB;
/** A token and a distance. */
const MATCH_COST = 3;

export interface Effort {
  /** How many earlier places are tried for each match. */
  readonly depth: number;
  /** Inside a match shorter than this, every position is searched. Otherwise only its end is. */
  readonly thorough: number;
}

/** By position. A length under `MIN_MATCH` is no match. */
interface Matches {
  readonly lengths: Int32Array;
  readonly distances: Uint16Array;
}

/** The largest block. */
export const BLOCK_SIZE = MIB;

/** Kept from block to block, since the collector lets used arrays pile up for long. */
let scratch: Matches & { readonly costs: Int32Array; readonly out: Uint8Array } | undefined;

/** Notes a match for every position that it covers, and for those before it where it also holds. */
function findMatches(block: Uint8Array, { depth, thorough }: Effort, matches: Matches): void {
  const { lengths, distances } = matches;
  const chains = new HashChains(block, WINDOW, depth);
  const lastStart = block.length - LAST_START;
  for (let at = 0; at <= lastStart;) {
    const known = Math.max(lengths[at], MIN_MATCH - 1);
    const length = chains.longest(at, block.length - CLOSING_LITERALS, known);
    if (length === known) {
      at++;
      continue;
    }
    const { distance } = chains;
    const end = at + length;
    let start = at;
    const earliest = Math.max(distance, at - MOST_BACKWARDS);
    while (start > earliest && block[start - 1] === block[start - 1 - distance]) start--;
    for (; start < end; start++) {
      lengths[start] = end - start;
      distances[start] = distance;
    }
    // A match that starts in the last bytes of this one may reach further.
    at = length < thorough ? at + 1 : end - 2;
  }
  lengths.fill(0, Math.max(0, lastStart + 1));
}

function extraBytes(count: number): number {
  return count < LONG ? 0 : 1 + ((count - LONG) / 0xff | 0);
}

/** Shortens or drops matches so that the block is smallest, going from its end to its start. */
function chooseMatches(lengths: Int32Array, costs: Int32Array): void {
  costs[lengths.length] = 0;
  for (let at = lengths.length - 1, literals = 0; at >= 0; at--) {
    let least = costs[at + 1] + 1 + extraBytes(literals + 1) - extraBytes(literals);
    let chosen = 0;
    // Stopping early helps only where it leaves enough for the next match.
    const shortest = Math.max(MIN_MATCH, lengths[at] - MIN_MATCH + 1);
    for (let length = shortest; length <= lengths[at]; length++) {
      const cost = costs[at + length] + MATCH_COST + extraBytes(length - MIN_MATCH);
      if (cost > least) continue;
      least = cost;
      chosen = length;
    }
    costs[at] = least;
    lengths[at] = chosen;
    literals = chosen > 0 ? 0 : literals + 1;
  }
}

function writeSequences(block: Uint8Array, matches: Matches, out: Uint8Array): Uint8Array {
  const { lengths, distances } = matches;
  let used = 0;
  const putExtra = (count: number): void => {
    for (let rest = count - LONG; rest >= 0; rest -= 0xff) out[used++] = Math.min(rest, 0xff);
  };
  for (let at = 0;; at += lengths[at]) {
    let from = at;
    while (at < block.length && lengths[at] === 0) at++;
    const beyondLeast = at < block.length ? lengths[at] - MIN_MATCH : 0;
    out[used++] = Math.min(at - from, LONG) << 4 | Math.min(beyondLeast, LONG);
    putExtra(at - from);
    while (from < at) out[used++] = block[from++];
    if (at === block.length) return out.subarray(0, used);
    out[used++] = distances[at];
    out[used++] = distances[at] >> 8;
    putExtra(beyondLeast);
  }
}

/** The result is valid until the next call. */
export function searchBlock(block: Uint8Array, effort: Effort): Uint8Array {
  const { lengths, distances, costs, out } = scratch ??= {
    lengths: new Int32Array(BLOCK_SIZE),
    distances: new Uint16Array(BLOCK_SIZE),
    costs: new Int32Array(BLOCK_SIZE + 1),
    out: new Uint8Array(2 * BLOCK_SIZE),
  };
  const matches = { lengths: lengths.subarray(0, block.length).fill(0), distances };
  findMatches(block, effort, matches);
  chooseMatches(matches.lengths, costs);
  return writeSequences(block, matches, out);
}
