/** Payloads: what has no parts below it. */
import { FitsealError } from "../../base/errors.ts";
import { MIB } from "../../base/numbers.ts";
import { COMPRESSORS, decompress, detectCompression } from "../../bytes/compress/mod.ts";
import { findMismatch, sameContent } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import { describeBytes, type Difference, differs, type Scope } from "./difference.ts";

/** Data is expanded only to name a cause, which is not worth more time than this takes. */
const MOST_EXPANDED = 256 * MIB;
const GZIP_TIME = { start: 4, end: 8 } as const;

async function causeOf(a: Source, b: Source): Promise<string | undefined> {
  const format = COMPRESSORS.find((name) =>
    name === detectCompression(a) && name === detectCompression(b)
  );
  if (!format) return undefined;
  const mismatch = a.size === b.size && findMismatch(a, b);
  if (
    format === "gzip" && mismatch && mismatch.first >= GZIP_TIME.start &&
    mismatch.last < GZIP_TIME.end
  ) {
    return "the time in a gzip header; compress with gzip -n";
  }
  try {
    const options = { limit: MOST_EXPANDED };
    const same = sameContent(
      await decompress(format, a, options),
      await decompress(format, b, options),
    );
    const why = format === "gzip" ? "; a gzip header holds a name and a time" : "";
    return same ? `the same data, compressed in another way${why}` : undefined;
  } catch (error) {
    if (!(error instanceof FitsealError)) throw error;
  }
}

export async function compareData(
  a: Source,
  b: Source,
  scope: Scope,
  base?: number,
): Promise<Difference[]> {
  return [differs(scope, describeBytes(a, b, base), await causeOf(a, b))];
}
