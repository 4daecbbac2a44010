/** Putting edited parts back into bytes that have no map. */
import type { Warn } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { littleEndian } from "../../bytes/encoding.ts";
import { isBlank } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { APPENDED, MAX_ALIGNMENT, type Part, placeOf, refusePart } from "../read/part.ts";
import { changesIn, type Editing } from "./options.ts";
import { padByteOf, refuseTooLarge, withoutExcess } from "./room.ts";

/** Where a part starts in its parent's contents. */
function startOf(part: Part): number {
  return part.offset - part.parent!.contentsOffset;
}

/** How many bytes a part that was found by scanning may take. */
function roomOf(part: Part, editing: Editing): number {
  const { children, image } = part.parent!;
  const next = children[children.indexOf(part) + 1];
  // Only padding follows an appended tree, and a FIT's image can be of any size.
  if (!next && (part.name === APPENDED || (image && part.node))) return Infinity;
  // So can a boot image that ends the file, and says itself how long it is.
  const rest = part.parent!.contents.slice(startOf(part) + part.source.size);
  if (part.bootImage && rest.size <= MAX_ALIGNMENT && isBlank(rest)) return Infinity;
  const room = Math.max(part.node ? 0 : editing.options.room ?? 0, part.source.size);
  if (!next || part.offset + room <= next.offset) return room;
  return refusePart(part, `a room of ${hex(room)} bytes would reach into ${next.path}`);
}

/** An arm64 U-Boot or SPL says in its first words where it ends, and its tree starts there. */
function isOwnProgram(before: Source, tree: Part): boolean {
  const END_FIELD = 0x10;
  return !!tree.tree && before.size === startOf(tree) &&
    before.startsWith(littleEndian(before.size, 8), END_FIELD);
}

/** A header or trailer of a kind that fitseal does not know would be among the bytes around the part. */
function warnOfUnknownBytes(part: Part, warn: Warn): void {
  const { parent, contents, children, image } = part.parent!;
  // What a known header or a FIT holds is a program, and has no further header.
  if (image || parent?.bootImage) return;
  let end = 0;
  for (const other of [...children, undefined]) {
    const next = other ? startOf(other) : contents.size;
    const gap = withoutPending(contents.slice(end, Math.max(end, next)));
    if (!isBlank(gap) && !(other && isOwnProgram(gap, other))) {
      const side = end <= startOf(part) ? "before" : "after";
      return warn(
        `${placeOf(part)}: fitseal does not know the ${gap.size} bytes at ${
          hex(end)
        } ${side} it; ` +
          "if they hold a size or checksum over it, that is now false",
      );
    }
    end = Math.min(next + (other?.source.size ?? 0), contents.size);
  }
}

/** Nothing says what the bytes around a part mean, so they stay where and as they are. */
export async function editInPlace(parent: Part, editing: Editing): Promise<Source> {
  let all = parent.contents;
  for (const [part, changed] of await changesIn(parent.children, editing)) {
    warnOfUnknownBytes(part, editing.options.warn);
    const [start, old, room] = [startOf(part), part.source.size, roomOf(part, editing)];
    const data = withoutExcess(changed, room);
    if (part.node && room === old && data.size !== old) {
      refusePart(
        part,
        `it has ${old} bytes, and entries follow it`,
        "Replace the FIT's whole image.",
      );
    }
    if (data.size > room) {
      refuseTooLarge(
        part,
        data.size,
        room,
        "No map says what follows it. State its room with --room SIZE.",
      );
    }
    const after = all.slice(start + old, Math.min(start + old + 1, all.size));
    const filled = after.size > 0 ? data.padTo(old, padByteOf(after)) : data;
    const rest = after.size > 0 ? all.slice(Math.min(start + filled.size, all.size)) : Source.EMPTY;
    all = Source.join([
      all.slice(0, start),
      room === Infinity ? filled : filled.padTo(old, 0xff),
      rest,
    ]);
  }
  return all;
}
