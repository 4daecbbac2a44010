import { fail } from "../../base/errors.ts";
import { humanSize } from "../../base/numbers.ts";
import { fromBigEndian } from "../encoding.ts";
import { isBlank } from "../search.ts";
import type { Source } from "../source.ts";

/** One format. Each chunk that it yields is valid only until the next one is asked for. */
export interface Codec {
  encode(data: Source): Iterable<Uint8Array>;
  /** Reads one stream and leaves `input` just after it. */
  decode(input: Input): Iterable<Uint8Array>;
}

/** Compressed data that is read from front to back, and the ways to refuse it. */
export class Input {
  offset = 0;
  #produced = 0;

  constructor(
    private readonly format: string,
    private readonly data: Source,
    private readonly limit: number,
    private readonly at: string | undefined,
  ) {}

  get rest(): Source {
    return this.data.slice(this.offset);
  }

  /** Whether nothing but padding is left. */
  get finished(): boolean {
    return isBlank(this.rest);
  }

  /** The next `size` bytes. The caller must not change them. */
  take(size: number): Uint8Array {
    const start = this.offset;
    this.skip(size);
    return this.data.read(start, this.offset);
  }

  /** At least one byte, and at most `size`. */
  takeUpTo(size: number): Uint8Array {
    return this.take(Math.max(1, Math.min(size, this.data.size - this.offset)));
  }

  /** A little-endian number, as all the formats store them. */
  takeNumber(size: number): number {
    return Number(fromBigEndian(this.take(size).toReversed()));
  }

  skip(size: number): void {
    if (size > this.data.size - this.offset) this.refuse("is cut off");
    this.offset += size;
  }

  /** Refuses at once if `size` more bytes of output would pass the limit. */
  expect(size: number): void {
    if (this.#produced + size <= this.limit) return;
    this.refuse(`expands to more than the limit of ${humanSize(this.limit)}`);
  }

  /** Counts output against the limit. */
  produced(size: number): void {
    this.expect(size);
    this.#produced += size;
  }

  damaged(why: string): never {
    this.refuse(`is damaged: ${why}`);
  }

  refuse(predicate: string, hint?: string): never {
    fail(`the ${this.format} data ${predicate}`, { at: this.at, hint });
  }
}
