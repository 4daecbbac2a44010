/** Putting edited parts back into what holds them, where that is not an fdtmap's image. */
import { hex } from "../../base/numbers.ts";
import { readFip, writeFip } from "../../boot-image/trusted-firmware/fip.ts";
import { Source } from "../../bytes/source.ts";
import { replaceImages } from "../../fit/replace.ts";
import {
  entriesOfMap,
  isInside,
  isWithin,
  MAX_ALIGNMENT,
  type Part,
  placeOf,
  refusePart,
} from "../read/part.ts";
import type { Editing } from "./options.ts";
import { renewHeader } from "./renew_header.ts";
import { padByteOf, refuseTooLarge, withoutExcess } from "./room.ts";

/** The new contents of those of `parts` that change. */
async function changesIn(parts: readonly Part[], editing: Editing): Promise<Map<Part, Source>> {
  const changes = new Map<Part, Source>();
  for (const part of parts) {
    const data = await editing.rewrite(part);
    if (data) changes.set(part, data);
  }
  return changes;
}

/** Where a part starts in its parent's contents. */
function startOf(part: Part): number {
  return part.offset - part.parent!.contentsOffset;
}

export async function editFit(part: Part, editing: Editing): Promise<Source> {
  const changes = await changesIn(part.children, editing);
  if (changes.size === 0) return part.contents;
  const images = new Map([...changes].map(([{ name }, data]) => [name, data]));
  return await replaceImages(part.contents, placeOf(part), images, editing.options);
}

/** A FIP does not record its alignment, so the coarsest that all its files have is kept. */
export async function editFip(part: Part, editing: Editing): Promise<Source> {
  const changes = await changesIn(part.children, editing);
  const { contents } = part;
  const certificates = part.children.filter(({ name }) => name.endsWith("-cert"));
  if (changes.size > 0 && certificates.length > 0 && !certificates.some((c) => changes.has(c))) {
    editing.options.warn(
      `${placeOf(part)}: its certificates are not renewed; make them again with TF-A's cert_create`,
    );
  }
  if ([...changes].every(([child, data]) => data.size === child.source.size)) {
    return [...changes].reduce((all, [child, data]) => all.patch(startOf(child), data), contents);
  }
  const fip = readFip(contents, placeOf(part));
  let align = MAX_ALIGNMENT;
  while (fip.files.some(({ offset }) => offset % align)) align /= 2;
  const inOrder = fip.files.toSorted((a, b) => a.offset - b.offset);
  const files = fip.files.map((file) => {
    return { ...file, data: changes.get(part.children[inOrder.indexOf(file)]) ?? file.data };
  });
  const packed = writeFip(files, { ...fip, align });
  return fip.size === contents.size ? packed : packed.padTo(contents.size, padByteOf(contents));
}

/** A header with its image after it cannot be left stale, since it gives that image's size. */
export async function editPreLoad(part: Part, editing: Editing): Promise<Source> {
  const { contents, children: [child] } = part;
  const changed = await editing.rewrite(child);
  if (!changed && !editing.renew?.has(part)) return contents;
  const data = changed ?? child.contents;
  const whole = Source.join([(await renewHeader(part, data, editing.options, false))!, data]);
  const padded = startOf(child) + child.source.size < contents.size;
  return padded ? whole.padTo(contents.size, padByteOf(contents)) : whole;
}

/** Areas never move or change size, so the FMAP itself stays as it is. */
export async function editFmap(flash: Part, editing: Editing): Promise<Source> {
  const areas = entriesOfMap(flash);
  const direct = areas.filter((area) => area.kind !== "section" || editing.contents.has(area));
  const changes = await changesIn(direct, editing);
  const place = (file: Source, area: Part, data: Source): Source => {
    const { size } = area.source;
    const fitted = withoutExcess(data, size);
    if (fitted.size > size) refuseTooLarge(area, fitted.size, size);
    const mapAt = flash.fmap!.offset;
    if (area.offset <= mapAt && mapAt < area.offset + size) {
      refusePart(area, "it holds the FMAP, and cannot be replaced", "Replace the areas in it.");
    }
    const hidden = area.kind !== "section" && flash.fmap!.areas
      .find(({ offset }) => offset > area.offset && offset < area.offset + size);
    if (hidden) {
      editing.options.warn(
        `${placeOf(area)}: the FMAP still gives ${hidden.name} its old place in it`,
      );
    }
    return file.patch(area.offset, fitted.padTo(size, padByteOf(area.source)));
  };
  let file = [...changes].reduce((file, [area, data]) => place(file, area, data), flash.source);
  const touches = (area: Part): boolean =>
    [...changes.keys()].some((other) => isWithin(other, area) || isInside(area, other));
  for (const header of areas.filter((area) => area.covers && !changes.has(area))) {
    const [covers, forced] = [header.covers!, !!editing.renew?.has(header)];
    const replaced = [...changes.keys()].some((other) => isInside(header, other));
    if (replaced || !(forced || covers.some(touches))) continue;
    const data = Source.join(
      covers.map((area) =>
        withoutExcess(
          changes.get(area) ?? file.slice(area.offset, area.offset + area.source.size),
          area.source.size,
        )
      ),
    );
    const renewed = await renewHeader(
      header,
      data,
      editing.options,
      !forced && !editing.options.mustRenew,
    );
    if (renewed) file = place(file, header, renewed);
  }
  return file;
}

/** How many bytes a part that was found by scanning may take. */
function roomOf(part: Part, editing: Editing): number {
  const { children, image } = part.parent!;
  const next = children[children.indexOf(part) + 1];
  // Only padding follows an appended tree, and a FIT's image can be of any size.
  if (!next && (part.name === "dtb" || (image && part.node))) return Infinity;
  const room = Math.max(part.node ? 0 : editing.options.room ?? 0, part.source.size);
  if (!next || part.offset + room <= next.offset) return room;
  return refusePart(part, `a room of ${hex(room)} bytes would reach into ${next.path}`);
}

/** Nothing says what the bytes around a part mean, so they stay where and as they are. */
export async function editInPlace(parent: Part, editing: Editing): Promise<Source> {
  let all = parent.contents;
  for (const [part, changed] of await changesIn(parent.children, editing)) {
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
