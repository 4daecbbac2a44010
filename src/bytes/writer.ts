import { holdsSecret } from "./secret.ts";
import { MemoryStore, Source } from "./source.ts";

/** Parts up to this size are copied, since a span costs more than they do. */
const SMALL = 128;

/** Builds a source from many small fields and a few large parts, which stay where they are. */
export class SourceWriter {
  readonly #parts: (Source | Uint8Array)[] = [];
  #buffer = new Uint8Array(1024);
  #start = 0;
  #end = 0;

  #flush(): void {
    this.#parts.push(this.#buffer.subarray(this.#start, this.#end));
    this.#start = this.#end;
  }

  #reserve(size: number): number {
    if (this.#end + size > this.#buffer.length) {
      this.#flush();
      this.#buffer = new Uint8Array(Math.max(size, Math.min(this.#buffer.length * 2, 1 << 16)));
      this.#start = this.#end = 0;
    }
    return (this.#end += size) - size;
  }

  /** A big-endian 32-bit word. */
  word(value: number): this {
    const at = this.#reserve(4);
    for (let i = 0; i < 4; i++) this.#buffer[at + i] = value >>> (24 - i * 8);
    return this;
  }

  bytes(bytes: Uint8Array): this {
    const at = this.#reserve(bytes.length);
    this.#buffer.set(bytes, at);
    return this;
  }

  zeros(count: number): this {
    this.#reserve(count);
    return this;
  }

  source(source: Source): this {
    const small = source.size <= SMALL && !holdsSecret(source) &&
      source.spans.every(({ store }) => store instanceof MemoryStore);
    if (small) return this.bytes(source.read());
    this.#flush();
    this.#parts.push(source);
    return this;
  }

  finish(): Source {
    this.#flush();
    return Source.join(this.#parts);
  }
}
