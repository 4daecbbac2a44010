import { fail } from "../base/errors.ts";
import { toHex, utf8 } from "./encoding.ts";
import { Source, type Store } from "./source.ts";

/**
 * Bytes of a known size whose value comes later: a signature, or a digest over one. Builders lay
 * them out like any other bytes, so a layout is final before a signer is asked, and a value that
 * no output uses is never computed.
 */
export abstract class Deferred implements Store {
  #value: Uint8Array | undefined;
  #settling: Promise<void> | undefined;

  /** `input` is what the value is computed from. */
  constructor(readonly size: number, readonly input: Source) {}

  /** Called at most once, after `input` is settled. */
  protected abstract compute(): Uint8Array | Promise<Uint8Array>;

  get settled(): boolean {
    return this.#value !== undefined;
  }

  settle(): Promise<void> {
    return this.#settling ??= settle(this.input).then(async () => {
      this.#value = await this.compute();
    });
  }

  read(offset: number, length: number): Uint8Array {
    if (!this.#value) fail("these bytes depend on a signature that has not been made yet");
    return this.#value.subarray(offset, offset + length);
  }
}

/** The values that `source` itself still waits for, in order. */
export function pendingIn(source: Source): Deferred[] {
  const pending = new Set<Deferred>();
  for (const { store } of source.spans) {
    if (store instanceof Deferred && !store.settled) pending.add(store);
  }
  return [...pending];
}

export function isSettled(source: Source): boolean {
  return source.spans.every(({ store }) => !(store instanceof Deferred) || store.settled);
}

/** Computes each deferred value in `source`, one at a time and in order, so that it can be read. */
export async function settle(source: Source): Promise<Source> {
  for (const deferred of pendingIn(source)) await deferred.settle();
  return source;
}

/** The hexadecimal digits of a value that comes later. */
export class DeferredHex extends Deferred {
  constructor(input: Source) {
    super(input.size * 2, input);
  }

  protected compute(): Uint8Array {
    return utf8(toHex(this.input.read()));
  }
}

export class Derived extends Deferred {
  constructor(size: number, input: Source, private readonly work: (input: Source) => Uint8Array) {
    super(size, input);
  }

  protected compute(): Uint8Array {
    return this.work(this.input);
  }
}

/** `size` bytes that follow from `input`, such as a vendor's checksum. They wait where it does. */
export function derive(size: number, input: Source, work: (input: Source) => Uint8Array): Source {
  return isSettled(input)
    ? Source.of(work(input))
    : Source.over(new Derived(size, input, work), size);
}

/** `source` with zeros for the signatures that are still to be made, so that it can be searched. */
export function withoutPending(source: Source): Source {
  if (isSettled(source)) return source;
  return Source.join(source.spans.map(({ store, offset, length }) => {
    const span = Source.over(store, length, offset);
    return isSettled(span) ? span : Source.fill(length);
  }));
}
