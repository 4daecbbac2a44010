/** Placing built entries in a section, and joining their bytes. */
import { alignUp, bothBases, hex, largest } from "../../base/numbers.ts";
import { Source } from "../../bytes/source.ts";
import { compressionOf } from "../layout/placement.ts";
import { type Built, type Entry, imageOf, type Pass, type Placed } from "./entry.ts";

/** One entry at its offset, or else at the first that its alignment allows from `cursor`. */
export function placeEntry(entry: Entry, built: Built, cursor: number): Placed {
  const { node, rules } = entry;
  const given = built.place && entry.parent!.frame.skip + built.place.offset;
  const offset = given ?? rules.offset ?? built.offset ?? alignUp(cursor, rules.align);
  if (offset % rules.align) {
    node.fail(`its offset ${hex(offset)} is not a multiple of its align, ${hex(rules.align)}`, {
      property: "offset",
    });
  }
  const padded = rules.padBefore + built.data.size + rules.padAfter;
  const needed = alignUp(Math.max(padded, rules.minSize), rules.alignSize);
  // As in binman, the space that aligns a section's end belongs to its parent.
  const natural = entry.kind.members ? needed : alignUp(offset + needed, rules.alignEnd) - offset;
  const size = built.place?.size ?? rules.size ?? natural;
  if (size % rules.alignSize) {
    node.fail(
      `its size ${hex(size)} is not a multiple of its align-size, ${hex(rules.alignSize)}`,
      {
        property: "size",
      },
    );
  }
  if (size < needed) {
    node.fail(`it needs ${bothBases(needed)} bytes, but its size is ${bothBases(size)}`, {
      property: "size",
    });
  }
  return { entry, built, offset, size };
}

function rangeOf({ offset, size }: Placed): string {
  return `${bothBases(size)} bytes from ${hex(offset)} to ${hex(offset + size)}`;
}

/** The offset at which a section of fixed size is full. */
function limitOf({ node, rules, frame }: Entry): number | undefined {
  if (rules.size === undefined || compressionOf(node)) return undefined;
  return frame.skip + rules.size - rules.padBefore - rules.padAfter;
}

function check(section: Entry, placed: readonly Placed[]): void {
  const { skip, sort } = section.frame;
  const limit = limitOf(section) ?? Infinity;
  let last: Placed | undefined;
  for (const item of placed) {
    const { entry: { node, rules }, offset, size } = item;
    const refuse = (reason: string, hint?: string): never =>
      node.fail(`its ${rangeOf(item)} ${reason}`, { property: "offset", hint });
    const end = last ? last.offset + last.size : skip;
    if (offset < skip) refuse(`start before its section does, at ${hex(skip)}`);
    if (offset + size > limit) {
      const room = `${section.parent ? section.node.path : "the image"}, which has room for`;
      refuse(`do not fit in ${room} ${bothBases(limit - skip)} bytes`);
    }
    if (rules.overlap) {
      if (offset + size > end) refuse(`must lie over earlier entries, which end at ${hex(end)}`);
    } else if (offset >= end) last = item;
    else if (size > 0) {
      const other = `${last!.entry.node.path}, which takes ${rangeOf(last!)}`;
      if (offset + size > last!.offset || sort) refuse(`overlap ${other}`);
      refuse(
        `come before ${other}`,
        "List entries in the order of their offsets, or set sort-by-offset.",
      );
    }
  }
}

/** Gives each entry of a section its offset and size. The result is in file order. */
export function placeAll(section: Entry, contents: readonly Built[]): Placed[] {
  let cursor = section.frame.skip;
  const placed = section.children.map((entry, i) => {
    const item = placeEntry(entry, contents[i], cursor);
    if (!entry.rules.overlap) cursor = alignUp(item.offset + item.size, entry.rules.alignEnd);
    return item;
  });
  if (section.frame.sort) placed.sort((a, b) => a.offset - b.offset);
  const extended = placed.map((item, i) => {
    if (!item.entry.rules.extend) return item;
    const next = placed.find(({ entry }, j) => j > i && !entry.rules.overlap);
    return {
      ...item,
      size: Math.max(item.size, (next?.offset ?? limitOf(section) ?? 0) - item.offset),
    };
  });
  check(section, extended);
  return extended;
}

/** All of an entry's bytes. `padByte` is its section's. */
export function paddedBytes({ entry: { rules }, built, size }: Placed, padByte: number): Source {
  const [before, after] = [rules.padBefore, rules.padAfter].map((n) => Source.fill(n, padByte));
  const padded = Source.join([before, built.data, after]).padTo(size, built.padByte ?? padByte);
  return built.restore?.(padded) ?? padded;
}

/** A section's contents: its entries and the gaps between them, up to where the last one ends. */
export function joinEntries(
  { frame: { skip, padByte } }: Entry,
  placed: readonly Placed[],
): Source {
  const parts: Source[] = [];
  let end = skip;
  for (const item of placed.filter(({ entry, size }) => !entry.rules.overlap && size > 0)) {
    parts.push(Source.fill(item.offset - end, padByte), paddedBytes(item, padByte));
    end = item.offset + item.size;
  }
  const base = Source.join(parts).padTo(
    largest(placed.map(({ offset }) => offset)) - skip,
    padByte,
  );
  return placed.filter(({ entry, built }) => entry.rules.overlap && !built.transparent)
    .reduce((data, item) => data.patch(item.offset - skip, paddedBytes(item, padByte)), base);
}

/** For a header that signs the bytes right after it, whatever the description meant. */
export function checkFollowed(entry: Entry, content: readonly Entry[], pass: Pass): void {
  // A header in an image of its own is joined to its data by someone else.
  if (content.some((other) => imageOf(other) !== imageOf(entry))) return;
  const header = pass.position(entry);
  let end = header.start + header.contentsSize;
  for (const other of content) {
    const { start, contentsSize } = pass.position(other);
    if (start !== end && contentsSize > 0) {
      entry.node.fail(
        `U-Boot would check the bytes at ${hex(end)}, but ${other.node.path} is at ${hex(start)}`,
        {
          property: "content",
          hint: "Its content must follow it with no gap. Put padded entries in one section.",
        },
      );
    }
    end += contentsSize;
  }
}
