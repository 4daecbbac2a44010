/** A signature for a ROM changes a first stage in its place, and renews no hash that lies around it. */
import { withoutPending } from "../../bytes/deferred.ts";
import { sameContent } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import { openParts, type Part, placeOf, refusePart } from "../read/part.ts";

/** The entry, FIT or later stage's header that has a hash over `part`. */
function hasherOf(part: Part): Part | undefined {
  const { node, parent } = part;
  if (node?.child("hash")) return part;
  const wraps = parent?.fit || (parent?.format && parent.format.loader !== "ROM");
  return wraps ? parent : parent && hasherOf(parent);
}

/** Fails where `signed` differs from `file` in a first stage that is under a hash. */
export async function checkHashesAround(file: Part, signed: Source): Promise<void> {
  for (const part of await openParts(file)) {
    const { format, indirect, offset, source } = part;
    const [hasher, end] = [format?.loader === "ROM" && hasherOf(part), offset + source.size];
    if (!hasher || indirect) continue;
    const now = signed.slice(Math.min(offset, signed.size), Math.min(end, signed.size));
    if (sameContent(withoutPending(source), withoutPending(now))) continue;
    refusePart(
      part,
      `its signature would spoil the hash of ${placeOf(hasher)}`,
      "Sign it first, and then pack it.",
    );
  }
}
