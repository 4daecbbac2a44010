/** Signatures cover the compressed bytes, so an encoder's fault would first show on a board. */
import { FitsealError } from "../../base/errors.ts";
import { sameContent } from "../search.ts";
import { Source } from "../source.ts";
import { type Codec, Input } from "./codec.ts";
import type { Compressor } from "./levels.ts";

const OWN_OUTPUT = "the encoder's output";

type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** The runtime's decoder is several times faster, but says too little for other people's data. */
function gunzip(packed: Source): Chunks {
  return ReadableStream.from(packed.chunks().map((chunk) => chunk.slice()))
    .pipeThrough(new DecompressionStream("gzip"));
}

async function areAllOf(chunks: Chunks, data: Source): Promise<boolean> {
  let at = 0;
  for await (const chunk of chunks) {
    if (at + chunk.length > data.size) return false;
    if (!sameContent(Source.of(chunk), data.slice(at, at += chunk.length))) return false;
  }
  return at === data.size;
}

export async function checkExpands(
  format: Compressor,
  packed: Source,
  data: Source,
  loadCodec: () => Promise<Codec>,
): Promise<void> {
  const chunks = format === "gzip"
    ? gunzip(packed)
    : new Input(format, packed, data.size, OWN_OUTPUT).expand(await loadCodec());
  const outcome: unknown = await areAllOf(chunks, data).catch((error) => error);
  // A file that changed or cannot be read is the user's to know about, and is no bug.
  if (outcome instanceof FitsealError && outcome.at !== OWN_OUTPUT) throw outcome;
  if (outcome !== true) {
    throw new Error(`the ${format} encoder's output does not expand to its input`, {
      cause: outcome,
    });
  }
}
