/** Changing parts of an existing file. Bytes that do not depend on them stay as they are. */
import type { Warn } from "../../base/errors.ts";
import { Source } from "../../bytes/source.ts";
import { type Fit, fitEnd, madeSignatures, tryReadFit } from "../../fit/fit.ts";
import { decode, encode, isEncoded } from "../layout/compression.ts";
import {
  checkPlaced,
  checkWhole,
  isInside,
  isSignedHeader,
  MAX_ALIGNMENT,
  type Part,
  placeOf,
  refusePart,
} from "../read/part.ts";
import { imageAfterTree, surroundingsOf } from "../read/rom_signatures.ts";
import { editBootImage, editFit, editFmap, editSignedImage } from "./containers.ts";
import type { Editing, EditOptions, Edits } from "./options.ts";
import { isSame, padByteOf, withoutExcess } from "./room.ts";
import { editInPlace } from "./unmapped.ts";

async function editContainer(part: Part, editing: Editing): Promise<Source> {
  if (part.fdtmap) return await (await import("./mapped_image.ts")).editMapped(part, editing);
  if (part.fmap) return await editFmap(part, editing);
  if (part.kind === "fit") return await editFit(part, editing);
  if (part.kind === "data") return await editInPlace(part, editing);
  if (part.covers) return part.contents;
  return await (isSignedHeader(part) ? editSignedImage : editBootImage)(part, editing);
}

/** A FIT that is padded to the size of a partition keeps that size while it fits. */
function withOldPadding({ fit, source }: Part, data: Source): Source {
  const padding = fit ? source.slice(Math.min(fitEnd(fit), source.size)) : Source.EMPTY;
  const byte = padByteOf(padding);
  if (padding.size === 0 || (byte === 0 && padding.size <= MAX_ALIGNMENT)) return data;
  return withoutExcess(data, source.size).padTo(source.size, byte);
}

function isSigned(fit: Fit | undefined): boolean {
  return !!fit && madeSignatures(fit.tree.root).length > 0;
}

function warnIfSignaturesGo(part: Part, data: Source, warn: Warn): void {
  if (!isSigned(part.fit) || isSigned(tryReadFit(data, placeOf(part)))) return;
  warn(`${placeOf(part)}: it held a signed FIT, and its new data is not signed`);
}

/** A ROM's signature lies after a FIT, and so is no header around it. It may be replaced with it. */
async function refuseIfFollowed(part: Part, isReplaced: boolean): Promise<void> {
  const around = surroundingsOf(part);
  const found = part.fit && await imageAfterTree(part, around);
  if (!found || (isReplaced && found.offset < around.offset + part.contents.size)) return;
  refusePart(
    part,
    "it is signed for the ROM, which a change would spoil",
    "Change the unsigned image, and sign that.",
  );
}

/**
 * The contents of `top` with parts of it changed; new signatures in them are deferred. The parts
 * must come from `findPart` or `openParts`, and are used up.
 */
export async function editParts(top: Part, edits: Edits, options: EditOptions): Promise<Source> {
  const named = [...edits.contents.keys(), ...edits.renew ?? []];
  const touched = new Set<Part>();
  for (const part of named) {
    (edits.contents.has(part) ? checkPlaced : checkWhole)(part);
    const outer = [...edits.contents.keys()].find((other) => isInside(part, other));
    if (outer) refusePart(part, `it is inside ${outer.path || outer.name}, which is changed too`);
    if (edits.contents.has(part)) warnIfSignaturesGo(part, edits.contents.get(part)!, options.warn);
    for (let each: Part | undefined = part; each; each = each.parent) touched.add(each);
  }
  const editing: Editing = {
    ...edits,
    options,
    async rewrite(part) {
      if (!touched.has(part)) return undefined;
      const data = edits.contents.get(part) ?? await editContainer(part, editing);
      if (isSame(data, part.contents)) return undefined;
      await refuseIfFollowed(part, edits.contents.has(part));
      return data;
    },
  };
  const data = await editing.rewrite(top);
  return !data ? top.contents : top.parent ? data : withOldPadding(top, data);
}

/** Whether the map says that a part is stored compressed, or with a length before it. */
function isStoredEncoded({ node, image }: Part): boolean {
  return !!node && isEncoded(node) && !image?.child("cipher");
}

/** All of a part's bytes, as they are stored. */
export function rawBytesOf(part: Part): Source {
  checkPlaced(part);
  return part.source;
}

/** What a part holds: without its padding and, where its map compressed it, expanded. */
export async function dataOf(part: Part): Promise<Source> {
  checkPlaced(part);
  return isStoredEncoded(part) ? await decode(part.node!, part.contents) : part.contents;
}

/** `data` in the form that a part stores. With `already`, it is in that form, and is checked. */
export async function storedForm(part: Part, data: Source, already = false): Promise<Source> {
  if (!isStoredEncoded(part)) return data;
  const node = part.node!;
  const plain = already ? await decode(node, data) : data;
  if (node.has("uncomp-size")) node.set("uncomp-size", plain.size);
  return already ? data : (await encode(node, data)).data;
}
