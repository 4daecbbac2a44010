/**
 * A step's result as the cache keeps it: ranges of input files, which the step's key guarantees are
 * at hand, and blobs for the bytes that the step made. So no payload is ever copied into the cache.
 */
import { KIB } from "../../base/numbers.ts";
import { FillStore, Source, type Store } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";

/** A generated range this large is a blob of its own, which later steps share. */
const OWN_BLOB = 64 * KIB;

export type Piece =
  | readonly ["fill", byte: number, length: number]
  | readonly ["input" | "blob", digest: string, offset: number, length: number];

export class InputFiles {
  readonly #byStore = new Map<Store, Source>();
  readonly #byDigest = new Map<string, Source>();

  /** Makes a whole file known, and gives its digest. */
  add(file: Source): string {
    const digest = sha256Hex(file);
    if (file.spans.length === 1) this.#byStore.set(file.spans[0].store, file);
    this.#byDigest.getOrInsert(digest, file);
    return digest;
  }

  digestOf(store: Store): string | undefined {
    const file = this.#byStore.get(store);
    return file && sha256Hex(file);
  }

  find(digest: string): Source | undefined {
    return this.#byDigest.get(digest);
  }
}

export function toRecipe(source: Source, inputs: InputFiles): { pieces: Piece[]; blobs: Source[] } {
  const pieces: [string, ...(string | number)[]][] = [];
  const [small, blobs]: Source[][] = [[], []];
  let smallSize = 0;
  for (const { store, offset, length } of source.spans) {
    const part = Source.over(store, length, offset);
    const input = inputs.digestOf(store);
    const last = pieces.at(-1);
    if (store instanceof FillStore) pieces.push(["fill", store.byte, length]);
    else if (input) pieces.push(["input", input, offset, length]);
    else if (length >= OWN_BLOB) {
      blobs.push(part);
      pieces.push(["blob", sha256Hex(part), 0, length]);
    } else {
      if (last?.[1] === "") last[3] = Number(last[3]) + length;
      else pieces.push(["blob", "", smallSize, length]);
      small.push(part);
      smallSize += length;
    }
  }
  if (smallSize > 0) blobs.push(Source.of(Source.join(small).read()));
  for (const piece of pieces) if (piece[1] === "") piece[1] = sha256Hex(blobs.at(-1)!);
  return { pieces: pieces as unknown as Piece[], blobs };
}

/** The result again, or undefined where a part of it is gone. */
export function fromRecipe(
  pieces: readonly Piece[],
  inputs: InputFiles,
  readBlob: (digest: string) => Source | undefined,
): Source | undefined {
  const parts: Source[] = [];
  for (const piece of pieces) {
    if (piece[0] === "fill") {
      parts.push(Source.fill(piece[2], piece[1]));
      continue;
    }
    const [kind, digest, offset, length] = piece;
    const whole = kind === "input" ? inputs.find(digest) : readBlob(digest);
    if (!whole) return undefined;
    parts.push(whole.slice(offset, offset + length));
  }
  return Source.join(parts);
}
