/** Sets of byte ranges. */

export interface Range {
  readonly start: number;
  /** The first offset past it. */
  readonly end: number;
}

/** What `ranges` hold and `taken` do not, in order. */
export function rangesWithout(ranges: readonly Range[], taken: readonly Range[]): Range[] {
  const inOrder = (list: readonly Range[]): Range[] => list.toSorted((a, b) => a.start - b.start);
  const [holes, left] = [inOrder(taken).filter(({ start, end }) => end > start), [] as Range[]];
  let [at, next] = [0, 0];
  for (const { start, end } of inOrder(ranges)) {
    for (at = Math.max(at, start); at < end;) {
      const hole = holes[next];
      if (hole && hole.start <= at) {
        at = Math.max(at, hole.end);
        next++;
        continue;
      }
      const stop = Math.min(hole?.start ?? end, end);
      left.push({ start: left.at(-1)?.end === at ? left.pop()!.start : at, end: stop });
      at = stop;
    }
  }
  return left;
}
