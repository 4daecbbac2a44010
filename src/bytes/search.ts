import { indexOfBytes, joinBytes, sameBytes } from "./encoding.ts";
import { BLOCK, FillStore, Source } from "./source.ts";

/** The first offset at or after `from` where `pattern` stands, or -1. */
export function findBytes(source: Source, pattern: Uint8Array, from = 0): number {
  if (from >= source.size) return -1;
  let carried: Uint8Array = new Uint8Array();
  let at = from;
  for (const chunk of source.slice(from).chunks()) {
    const seam = joinBytes(carried, chunk.subarray(0, pattern.length - 1));
    const across = indexOfBytes(seam, pattern);
    if (across >= 0) return at - carried.length + across;
    const inside = indexOfBytes(chunk, pattern);
    if (inside >= 0) return at + inside;
    const tail = chunk.length < pattern.length ? seam : chunk;
    carried = tail.slice(Math.max(0, tail.length - pattern.length + 1));
    at += chunk.length;
  }
  return -1;
}

/** Every offset where `pattern` stands. */
export function* findAll(source: Source, pattern: Uint8Array): Generator<number> {
  for (let at = -1; (at = findBytes(source, pattern, at + 1)) >= 0;) yield at;
}

/** How two sources differ over the length that both have. */
interface Mismatch {
  readonly first: number;
  readonly last: number;
  readonly count: number;
}

function sameSpans(a: Source, b: Source): boolean {
  return a.spans.length === b.spans.length &&
    a.spans.every(({ store, offset, length }, i) =>
      store === b.spans[i].store && length === b.spans[i].length &&
      (offset === b.spans[i].offset || store instanceof FillStore)
    );
}

const held = new Uint8Array(BLOCK);

function* unequalChunks(a: Source, b: Source): Generator<[number, Uint8Array, Uint8Array]> {
  if (sameSpans(a, b)) return;
  let at = 0;
  for (const chunk of a.slice(0, Math.min(a.size, b.size)).chunks()) {
    held.set(chunk);
    let done = 0;
    for (const other of b.slice(at, at + chunk.length).chunks()) {
      const own = held.subarray(done, done + other.length);
      if (!sameBytes(own, other)) yield [at + done, own, other];
      done += other.length;
    }
    at += done;
  }
}

export function findMismatch(a: Source, b: Source): Mismatch | undefined {
  let [first, last, count] = [-1, -1, 0];
  for (const [at, own, other] of unequalChunks(a, b)) {
    for (let i = 0; i < own.length; i++) {
      if (own[i] === other[i]) continue;
      last = at + i;
      if (count++ === 0) first = last;
    }
  }
  return count === 0 ? undefined : { first, last, count };
}

export function sameContent(a: Source, b: Source): boolean {
  return a.size === b.size && unequalChunks(a, b).next().done === true;
}

export function isFilledWith(source: Source, byte: number): boolean {
  return sameContent(source, Source.fill(source.size, byte));
}

/** Whether the bytes are all zero or all 0xff, as padding and erased flash are. */
export function isBlank(source: Source): boolean {
  return isFilledWith(source, 0) || isFilledWith(source, 0xff);
}
