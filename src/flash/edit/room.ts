/** Making new data fit where old data was. */
import { optional } from "../../base/errors.ts";
import { bothBases } from "../../base/numbers.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { isBlank, sameContent } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import { fitEnd, tryReadFit } from "../../fit/fit.ts";
import { type Part, refusePart } from "../read/part.ts";

const ERASED = 0xff;

export function isSame(a: Source, b: Source): boolean {
  return a === b || (isSettled(a) && isSettled(b) && sameContent(a, b));
}

/** A FIT that was taken out with its padding and then grew gives up as much of that as it must. */
export function withoutExcess(data: Source, room: number): Source {
  const fit = data.size > room ? tryReadFit(data, "") : undefined;
  const end = Math.max(room, (fit && optional(() => fitEnd(fit))) ?? Infinity);
  return end < data.size && isBlank(data.slice(end)) ? data.slice(0, end) : data;
}

/** The byte that pads `bytes`, going by the last one. */
export function padByteOf(bytes: Source): number {
  return bytes.size > 0 && isSettled(bytes) && bytes.read(bytes.size - 1)[0] === 0 ? 0 : ERASED;
}

export function refuseTooLarge(part: Part, size: number, room: number, hint?: string): never {
  refusePart(part, `it needs ${bothBases(size)} bytes, but has room for ${bothBases(room)}`, hint);
}
