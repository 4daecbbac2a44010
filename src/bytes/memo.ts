import type { Source, Store } from "./source.ts";

/**
 * Results of work on sources, kept for as long as their bytes are. A source of one span is known by
 * its store, so a payload is known again inside any container.
 */
export class Memo<T> {
  readonly #known = new WeakMap<Store | Source, Map<string, T>>();

  /** `work` tells apart the results for one source. */
  placeOf(source: Source, work: string): [Map<string, T>, string] {
    const span = source.spans.length === 1 ? source.spans[0] : undefined;
    const results = this.#known.getOrInsertComputed(span?.store ?? source, () => new Map());
    return [results, `${work} ${span?.offset} ${source.size}`];
  }

  once(source: Source, work: string, compute: () => T): T {
    const [results, key] = this.placeOf(source, work);
    return results.getOrInsertComputed(key, compute);
  }
}
