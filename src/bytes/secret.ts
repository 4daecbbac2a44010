import { Source, type Store } from "./source.ts";

const secrets = new WeakSet<Store>();

/** Marks bytes, such as an AES key, that may reach an output but never a cache or a request. */
export function markSecret(source: Source): Source {
  for (const { store } of source.spans) secrets.add(store);
  return source;
}

export function secretOf(bytes: Uint8Array): Source {
  return markSecret(Source.of(bytes));
}

export function holdsSecret(source: Source): boolean {
  return source.spans.some(({ store }) => secrets.has(store));
}
