/** Putting edited parts back into what holds them, where that is a FIT, a boot image or an FMAP's image. */
import { isSettled } from "../../bytes/deferred.ts";
import { Source } from "../../bytes/source.ts";
import { replaceImages } from "../../fit/replace.ts";
import { entriesOfMap, isInside, isWithin, type Part, placeOf, refusePart } from "../read/part.ts";
import { changesIn, type Editing } from "./options.ts";
import { renewHeader } from "./renew_header.ts";
import { padByteOf, refuseTooLarge, withoutExcess } from "./room.ts";

export async function editFit(part: Part, editing: Editing): Promise<Source> {
  const changes = await changesIn(part.children, editing);
  if (changes.size === 0) return part.contents;
  const images = new Map([...changes].map(([{ name }, data]) => [name, data]));
  return await replaceImages(part.contents, placeOf(part), images, editing.options);
}

/** A part's contents with `image` in place of its own, and the padding that followed that. */
function withOldEnd({ contents, bootImage }: Part, image: Source): Source {
  if (bootImage!.size === contents.size) return image;
  const rest = contents.slice(bootImage!.size);
  if (image.size === bootImage!.size) return Source.join([image, rest]);
  return image.padTo(contents.size, padByteOf(rest));
}

/** The format makes its header true of the new parts. */
export async function editBootImage(part: Part, editing: Editing): Promise<Source> {
  const { bootImage, format, children } = part;
  const changes = await changesIn(children, editing);
  if (changes.size === 0) return part.contents;
  const hint = "Build it again, and replace it whole.";
  if (!bootImage!.rebuild) refusePart(part, `this ${format!.title} cannot be edited`, hint);
  // A new checksum would vouch for whatever else is wrong with it.
  const fault = isSettled(part.contents) && bootImage!.checksumFault?.();
  if (fault) refusePart(part, `${fault}, so it is not edited`, hint);
  const parts = children.map((child) => changes.get(child) ?? child.source);
  return withOldEnd(part, bootImage!.rebuild(parts, editing.options.warn));
}

/** A header with its image after it cannot be left stale, since it gives that image's size. */
export async function editSignedImage(part: Part, editing: Editing): Promise<Source> {
  const [child] = await part.open();
  if (!child) {
    const reason = `no map says what this ${part.format!.title} covers`;
    refusePart(part, reason, "Build it again, and replace it whole.");
  }
  const changed = await editing.rewrite(child);
  if (!changed && !editing.renew?.has(part)) return part.contents;
  const data = changed ?? child.contents;
  const header = await renewHeader(part, data, editing.options, false);
  return withOldEnd(part, Source.join([header!, data]));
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
