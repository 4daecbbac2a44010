import { fromUtf8, indexOfBytes, utf8 } from "../bytes/encoding.ts";

/** A blob's property names. It only grows: signatures cover its start and the offsets into it. */
export class StringTable {
  readonly #offsets = new Map<string, number>();
  readonly #names = new Map<number, string>();
  readonly #stored: Uint8Array;
  #buffer: Uint8Array;
  #size: number;

  constructor(stored: Uint8Array = new Uint8Array()) {
    this.#stored = this.#buffer = stored;
    this.#size = stored.length;
  }

  get bytes(): Uint8Array {
    return this.#buffer.subarray(0, this.#size);
  }

  /** The name at `offset`, or undefined where none ends within `limit` bytes. */
  nameAt(offset: number, limit: number): string | undefined {
    const known = this.#names.get(offset);
    if (known !== undefined) return known;
    const rest = this.bytes.subarray(offset, offset + limit + 1);
    const end = rest.indexOf(0);
    return end < 0 ? undefined : this.#names.getOrInsert(offset, fromUtf8(rest.subarray(0, end)));
  }

  /** Where `name` stands, after adding it if need be. */
  offsetOf(name: string): number {
    return this.#offsets.getOrInsertComputed(name, () => {
      const entry = utf8(`${name}\0`);
      const found = indexOfBytes(this.#stored, entry);
      if (found >= 0) return found;
      if (this.#size + entry.length > this.#buffer.length) {
        const larger = new Uint8Array(2 * (this.#size + entry.length));
        larger.set(this.bytes);
        this.#buffer = larger;
      }
      this.#buffer.set(entry, this.#size);
      return (this.#size += entry.length) - entry.length;
    });
  }
}
