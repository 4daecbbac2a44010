/**
 * A temporary file that one thread writes and another reads. Threads share no open files, so it needs
 * a name, but only while it is empty: a run that is killed leaves no data behind.
 */
import { onFile, optional } from "../base/errors.ts";
import { scratchSource, writeFully } from "./file.ts";
import type { Source } from "./source.ts";

function onScratch<T>(work: () => T): T {
  return onFile("write", "a temporary file", work);
}

export class Handover {
  readonly path: string = onScratch(() => Deno.makeTempFileSync({ prefix: "fitseal-" }));
  readonly #file = onScratch(() => Deno.openSync(this.path));
  #content?: Source;

  /** For the thread that writes. It fails if that was tried before. */
  static fill(path: string, chunks: Iterable<Uint8Array>): void {
    using file = onScratch(() => Deno.openSync(path, { write: true }));
    onScratch(() => Deno.removeSync(path));
    for (const chunk of chunks) onScratch(() => writeFully(file, chunk));
  }

  /** Once it is filled. */
  content(): Source {
    return this.#content ??= scratchSource(this.#file);
  }

  [Symbol.dispose](): void {
    if (this.#content) return;
    this.#file.close();
    optional(() => onScratch(() => Deno.removeSync(this.path)));
  }
}
