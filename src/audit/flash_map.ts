import { entriesOfMap, type Part } from "../flash/read/part.ts";
import type { MapEntry } from "./report.ts";

/** The entries of a flash image, or the parts that scanning finds in one without a map. */
export function mapOf(file: Part): MapEntry[] | undefined {
  if (file.kind !== "flash" && file.kind !== "data") return undefined;
  const entries = entriesOfMap(file).filter(({ indirect }) => !indirect)
    .map(({ path, offset, source, kind }) => ({ path, offset, size: source.size, kind }));
  return entries.length > 0 ? entries : undefined;
}
