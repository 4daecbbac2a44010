/** The bytes between a container's parts: padding, free space, and whatever no map names. */
import { hex } from "../../base/numbers.ts";
import { findMismatch, sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { describeBytes, type Difference, differs, harmless, type Scope } from "./difference.ts";

export const HIDDEN = "data in padding or free space, which is never harmless";

/** A part's range in its container. Both sides use one key for parts that correspond. */
export interface Extent {
  readonly key: string;
  readonly start: number;
  readonly size: number;
}

export interface Gap {
  readonly start: number;
  readonly bytes: Source;
}

/** The gap after each extent, by its key; the one before all has the empty key. */
export function gapsOf(container: Source, extents: readonly Extent[]): Map<string, Gap> {
  const gaps = new Map<string, Gap>();
  let [key, end] = ["", 0];
  const last = { key: "", start: container.size, size: 0 };
  for (
    const extent of [
      ...extents.filter(({ size }) => size > 0).sort((a, b) => a.start - b.start),
      last,
    ]
  ) {
    if (extent.start > end) {
      gaps.set(key, { start: end, bytes: container.slice(end, extent.start) });
    }
    if (extent.start + extent.size > end) [key, end] = [extent.key, extent.start + extent.size];
  }
  return gaps;
}

interface Trimmed {
  readonly lead: number;
  readonly core: Source;
  /** The bytes that fill its start and its end. */
  readonly fills: readonly number[];
}

/** Without one run of zeros or 0xff at each end. */
function trim(bytes: Source): Trimmed {
  const fills: number[] = [];
  const run = (source: Source, fromEnd: boolean): number => {
    const at = fromEnd ? source.size - 1 : 0;
    const [byte] = source.size > 0 ? source.read(at, at + 1) : [];
    if (byte !== 0 && byte !== 0xff) return 0;
    fills.push(byte);
    const other = findMismatch(source, Source.fill(source.size, byte));
    return !other ? source.size : fromEnd ? at - other.last : other.first;
  };
  const lead = run(bytes, false);
  const rest = bytes.slice(lead);
  return { lead, core: rest.slice(0, rest.size - run(rest, true)), fills };
}

/** Padding may be longer or shorter, and zeros may align a part; its filler may not change. */
function onlyPaddingDiffers(a: Gap, b: Gap): boolean {
  if (a.bytes.size === b.bytes.size && a.start === b.start) return false;
  const [own, other] = [trim(a.bytes), trim(b.bytes)];
  if (!sameContent(own.core, other.core)) return false;
  const stays = own.lead === other.lead || a.start + own.lead === b.start + other.lead;
  const filler = own.fills.length === 0 || other.fills.length === 0 ||
    own.fills.at(-1) === other.fills.at(-1);
  return filler && (own.core.size === 0 || stays);
}

/** `base` is the container's offset in the first file. */
export function compareGap(a: Gap, b: Gap, scope: Scope, base: number | undefined): Difference[] {
  if (sameContent(a.bytes, b.bytes)) return [];
  if (onlyPaddingDiffers(a, b)) {
    return [harmless(scope, `padding ${a.bytes.size} -> ${b.bytes.size} bytes`, "layout")];
  }
  const isPadding = trim(a.bytes).core.size === 0;
  const what = describeBytes(a.bytes, b.bytes, base === undefined ? undefined : base + a.start);
  return [differs(scope, what, isPadding ? HIDDEN : undefined)];
}

export function compareGaps(
  a: ReadonlyMap<string, Gap>,
  b: ReadonlyMap<string, Gap>,
  scope: Scope,
  base: number | undefined,
): Difference[] {
  return [...new Set([...a.keys(), ...b.keys()])].flatMap((key) => {
    const empty = { start: (a.get(key) ?? b.get(key))!.start, bytes: Source.EMPTY };
    const own = a.get(key) ?? empty;
    const name = key ? `the gap after ${key}` : `the gap at ${hex((base ?? 0) + own.start)}`;
    return compareGap(
      own,
      b.get(key) ?? empty,
      { ...scope, place: `${scope.place} > ${name}` },
      base,
    );
  });
}
