import { fail } from "../base/errors.ts";
import { alignUp, KIB } from "../base/numbers.ts";
import { sameBytes } from "./encoding.ts";

/** How much is read at a time: small enough to stay in the processor's cache while hashed. */
export const BLOCK = 256 * KIB;

/** Where bytes really are: in memory, in a file, or still to be computed. */
export interface Store {
  /** From 1 to `length` bytes at `offset`, valid until the next read from any store. */
  read(offset: number, length: number): Uint8Array;
}

/** A range of one store. */
interface Span {
  readonly store: Store;
  readonly offset: number;
  readonly length: number;
}

export class MemoryStore implements Store {
  constructor(readonly bytes: Uint8Array) {}

  read(offset: number, length: number): Uint8Array {
    return this.bytes.subarray(offset, offset + length);
  }
}

/** One byte, repeated without end. */
export class FillStore implements Store {
  static readonly #all: FillStore[] = [];
  #block: Uint8Array | undefined;

  private constructor(readonly byte: number) {}

  static of(byte: number): FillStore {
    return FillStore.#all[byte] ??= new FillStore(byte);
  }

  read(_offset: number, length: number): Uint8Array {
    return (this.#block ??= new Uint8Array(BLOCK).fill(this.byte)).subarray(0, length);
  }
}

/**
 * An immutable run of bytes that is read only when needed. Slicing and joining copy nothing, so
 * an image of any size is a short list of spans until it is written.
 */
export class Source {
  static readonly EMPTY: Source = new Source([]);
  readonly size: number = 0;
  #starts: number[] | undefined;

  private constructor(readonly spans: readonly Span[]) {
    for (const span of spans) this.size += span.length;
  }

  static over(store: Store, length: number, offset = 0): Source {
    return length === 0 ? Source.EMPTY : new Source([{ store, offset, length }]);
  }

  /** Takes `bytes` without a copy: the caller must not change them afterwards. */
  static of(bytes: Uint8Array): Source {
    return Source.over(new MemoryStore(bytes), bytes.length);
  }

  static fill(size: number, byte = 0): Source {
    if (size < 0) throw new RangeError(`a fill of ${size} bytes`);
    return Source.over(FillStore.of(byte), size);
  }

  static join(parts: Iterable<Source | Uint8Array>): Source {
    const spans: Span[] = [];
    for (const part of parts) {
      for (const span of (part instanceof Source ? part : Source.of(part)).spans) {
        const last = spans.at(-1);
        const continues = last?.store === span.store &&
          (last.offset + last.length === span.offset || span.store instanceof FillStore);
        if (continues) spans[spans.length - 1] = { ...last, length: last.length + span.length };
        else spans.push(span);
      }
    }
    return new Source(spans);
  }

  #indexAt(offset: number): [index: number, start: number] {
    let next = 0;
    const starts = this.#starts ??= this.spans.map((span) => (next += span.length) - span.length);
    let [low, high] = [0, starts.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (starts[middle] <= offset) low = middle;
      else high = middle - 1;
    }
    return [low, starts[low]];
  }

  /** Parsers check their own ranges to give a better message; this check is the safety net. */
  slice(start: number, end: number = this.size): Source {
    if (!(start >= 0 && start <= end && end <= this.size)) {
      fail(`bytes ${start} to ${end} lie outside data of ${this.size} bytes`);
    }
    if (start === end) return Source.EMPTY;
    if (end - start === this.size) return this;
    if (this.spans.length === 1) {
      return Source.over(this.spans[0].store, end - start, this.spans[0].offset + start);
    }
    const spans: Span[] = [];
    for (let [index, at] = this.#indexAt(start); at < end; at += this.spans[index++].length) {
      const { store, offset, length } = this.spans[index];
      const from = Math.max(start - at, 0);
      spans.push({ store, offset: offset + from, length: Math.min(end - at, length) - from });
    }
    return new Source(spans);
  }

  /** These bytes with `part` laid over them at `offset`. */
  patch(offset: number, part: Source | Uint8Array): Source {
    const end = offset + (part instanceof Source ? part.size : part.length);
    return Source.join([this.slice(0, offset), part, this.slice(end)]);
  }

  padTo(size: number, byte = 0): Source {
    return size > this.size ? Source.join([this, Source.fill(size - this.size, byte)]) : this;
  }

  alignTo(alignment: number, byte = 0): Source {
    return this.padTo(alignUp(this.size, alignment), byte);
  }

  /** The bytes in order. Each chunk is valid only until the next read from any source. */
  *chunks(): Generator<Uint8Array> {
    for (const { store, offset, length } of this.spans) {
      for (let done = 0; done < length;) {
        const chunk = store.read(offset + done, Math.min(length - done, BLOCK));
        done += chunk.length;
        yield chunk;
      }
    }
  }

  /** A range in memory, for headers and other small parts. The caller must not change it. */
  read(start = 0, end: number = this.size): Uint8Array {
    const range = this.slice(start, end);
    const [first] = range.spans;
    if (range.spans.length === 1 && first.store instanceof MemoryStore) {
      return first.store.read(first.offset, first.length);
    }
    return range.readInto(new Uint8Array(range.size));
  }

  /** Copies all bytes to the start of `bytes`, and gives that back. */
  readInto(bytes: Uint8Array): Uint8Array {
    let at = 0;
    for (const chunk of this.chunks()) {
      bytes.set(chunk, at);
      at += chunk.length;
    }
    return bytes;
  }

  /** The bytes in blocks of `size`, the last one shorter. Unlike chunks, they stay valid. */
  *blocks(size: number = BLOCK): Generator<Uint8Array> {
    for (let at = 0; at < this.size; at += size) {
      yield this.read(at, Math.min(at + size, this.size));
    }
  }

  startsWith(prefix: Uint8Array, offset = 0): boolean {
    const end = offset + prefix.length;
    return offset >= 0 && end <= this.size && sameBytes(this.read(offset, end), prefix);
  }
}
