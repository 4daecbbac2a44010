/** Laying out a section of an existing image again, without losing a byte that no entry owns. */
import { hex, largest } from "../../base/numbers.ts";
import { isBlank, isFilledWith } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { encode } from "../layout/compression.ts";
import type { Built, Pass, Placed } from "../pack/entry.ts";
import { joinEntries, placeAll } from "../pack/place.ts";
import { refusePart } from "../read/part.ts";
import type { Kept } from "./existing_entry.ts";

type Range = readonly [start: number, end: number];

/** What `ranges` leave of `start` to `end`. */
function gapsBetween(ranges: readonly Range[], [start, end]: Range): Range[] {
  const gaps: Range[] = [];
  for (const [from, to] of ranges.toSorted((a, b) => a[0] - b[0])) {
    if (from > start && start < end) gaps.push([start, Math.min(from, end)]);
    start = Math.max(start, to);
  }
  return start < end ? [...gaps, [start, end]] : gaps;
}

/** The ranges that entries take, and the padding after the last. */
function takenBy(
  { frame, rules }: Kept,
  entries: readonly { offset: number; size: number }[],
): Range[] {
  const ranges = entries.map((
    { offset, size },
  ): Range => [offset - frame.skip, offset - frame.skip + size]);
  const end = largest(ranges.map(([, end]) => end));
  return [...ranges, [end, end + rules.padAfter]];
}

/** The bytes of a section that its offsets count in. */
function bodyOf({ part, rules, old }: Kept): Source {
  return part!.expanded ?? part!.source.slice(rules.padBefore, old.size);
}

/**
 * Gives a function that lays the old gaps over the new bytes from `from` on; with `last`, those
 * bytes reach the section's end. Free space may be taken or cut off only where it is blank:
 * anything else there was put there for a reason.
 */
function gapKeeper(
  section: Kept,
  placed: readonly Placed[],
): (fresh: Source, from: number, last: boolean) => Source {
  const body = bodyOf(section);
  const before = takenBy(section, section.children.map(({ old }) => old));
  const taken = takenBy(section, placed);
  return (fresh, from, last) => {
    const staying = gapsBetween([...before, ...taken], [from, Math.min(fresh.size, body.size)]);
    const reach = last ? body.size : Math.min(fresh.size, body.size);
    const lost = gapsBetween([...before, ...staying], [from, reach]);
    for (const [start, end] of lost) {
      const bytes = body.slice(start, end);
      if (isFilledWith(bytes, section.frame.padByte) || isBlank(bytes)) continue;
      const reason = `the edit needs the space from ${hex(start)} to ${
        hex(end)
      }, which is not blank`;
      refusePart(section.part!, reason, "The map does not know of the data there.");
    }
    let done = 0;
    const pieces = staying.flatMap(([start, end]) => {
      const between = fresh.slice(done, start);
      done = end;
      return [between, body.slice(start, end)];
    });
    return Source.join([...pieces, fresh.slice(done)]);
  };
}

/** For an entry that stays as it is: its old padding too, while its size is the same. */
export function asItWas(
  { part, old }: Kept,
): Pick<Built, "unchanged" | "restore" | "uncompressedSize"> {
  const restore = (padded: Source): Source =>
    padded.size === old.size ? part!.source.slice(0, old.size) : padded;
  return { unchanged: true, restore, uncompressedSize: old.uncompressedSize };
}

export async function buildKeptSection(section: Kept, pass: Pass): Promise<Built> {
  const { node, part, rules, frame: { padByte } } = section;
  const contents: Built[] = [];
  for (const child of section.children) contents.push(await pass.build(child));
  const children = placeAll(section, contents);
  const still = children.every(({ entry, built, offset, size }) =>
    built.unchanged && offset === (entry as Kept).old.offset && size === (entry as Kept).old.size
  );
  if (still && part!.expanded) {
    return { ...asItWas(section), data: part!.contents, children, padByte };
  }
  const keepGaps = gapKeeper(section, children);
  const data = keepGaps(joinEntries(section, children), 0, !!part!.expanded);
  if (part!.expanded) return { ...await encode(node, data), children, padByte };
  const restore = (padded: Source): Source =>
    padded.patch(0, part!.source.slice(0, rules.padBefore))
      .patch(rules.padBefore, keepGaps(padded.slice(rules.padBefore), data.size, true));
  return { data, children, padByte, restore, unchanged: still };
}
