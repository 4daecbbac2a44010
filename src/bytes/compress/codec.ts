import { fail } from "../../base/errors.ts";
import { humanSize, MIB } from "../../base/numbers.ts";
import { fromBigEndian, littleEndian } from "../encoding.ts";
import { isBlank } from "../search.ts";
import { BLOCK, type Source } from "../source.ts";

/** The most earlier output that a decoder keeps: zstd's own limit, and twice what xz -9 uses. */
export const MAX_WINDOW = 128 * MIB;

/** One format. Each chunk that it yields is valid only until the next one is asked for. */
export interface Codec {
  encode(data: Source): Iterable<Uint8Array>;
  /** Reads one stream and leaves `input` just after it. */
  decode(input: Input): Iterable<Uint8Array>;
}

export interface LevelEncoder {
  encode(data: Source, level: number): Iterable<Uint8Array>;
}

/** A worker takes longer to start than gzip takes for less than this. */
const WORTH_A_WORKER = 4 * MIB;
const MAX_THREADS = 8;

export function threadsToCompress({ size }: Source): number {
  return size < WORTH_A_WORKER ? 1 : MAX_THREADS;
}

/** Like `Source.blocks`, but in one buffer: the collector lets used blocks pile up for long. */
export function* blocksOf(data: Source, size: number): Generator<Uint8Array> {
  const buffer = new Uint8Array(Math.min(size, data.size));
  for (let at = 0; at < data.size; at += size) {
    const block = buffer.subarray(0, data.size - at);
    yield data.slice(at, at + block.length).readInto(block);
  }
}

/** Compressed data that is read from front to back, and the ways to refuse it. */
export class Input {
  #offset = 0;
  #announced: number | undefined;
  #buffer: Uint8Array | undefined;

  constructor(
    private readonly format: string,
    private readonly data: Source,
    private readonly limit: number,
    private readonly at?: string,
  ) {}

  /** Decodes with the checks that all formats share. */
  *expand(codec: Codec): Generator<Uint8Array> {
    let size = 0;
    for (const chunk of codec.decode(this)) {
      this.#checkLimit(size += chunk.length);
      yield chunk;
    }
    if (size !== (this.#announced ?? size)) this.damaged("its size is not the one in its header");
    if (isBlank(this.rest)) return;
    // Linux's build appends the size to some of the kernels that it compresses.
    if (this.rest.startsWith(littleEndian(size, 4)) && isBlank(this.rest.slice(4))) return;
    this.refuse(
      `ends after ${this.#offset} bytes, and what follows is not padding`,
      "U-Boot reads only the first stream. If several were joined, compress their content as one.",
    );
  }

  get rest(): Source {
    return this.data.slice(this.#offset);
  }

  #skip(size: number): void {
    if (size > this.data.size - this.#offset) this.refuse("is cut off");
    this.#offset += size;
  }

  /** Undoes reading ahead. */
  giveBack(size: number): void {
    this.#offset -= size;
  }

  takeInto(bytes: Uint8Array): Uint8Array {
    this.#skip(bytes.length);
    return this.data.slice(this.#offset - bytes.length, this.#offset).readInto(bytes);
  }

  take(size: number): Uint8Array {
    return this.takeInto(new Uint8Array(size));
  }

  /** At least one byte, valid until the next call. */
  takeSome(): Uint8Array {
    this.#buffer ??= new Uint8Array(BLOCK);
    return this.takeInto(this.#buffer.subarray(0, Math.max(1, this.data.size - this.#offset)));
  }

  /** A little-endian number, as all the formats store them. */
  takeNumber(size: number): number {
    return Number(fromBigEndian(this.take(size).reverse()));
  }

  /** Notes the size that a header states, so that too much is refused before any work. */
  announce(size: number | undefined): void {
    this.#announced = size;
    this.#checkLimit(size ?? 0);
  }

  #checkLimit(size: number): void {
    if (size > this.limit) this.refuse(`expands beyond the limit of ${humanSize(this.limit)}`);
  }

  damaged(why: string): never {
    this.refuse(`is damaged: ${why}`);
  }

  refuseWindow(): never {
    const hint = "If it is not damaged, compress it again with a smaller window or dictionary.";
    this.refuse(`needs a window of more than ${humanSize(MAX_WINDOW)}`, hint);
  }

  refuse(predicate: string, hint?: string): never {
    fail(`the ${this.format} data ${predicate}`, { at: this.at, hint });
  }
}
