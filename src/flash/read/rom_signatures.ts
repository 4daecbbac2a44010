/** The signatures in an image that start from the fuses, and the parts that they cover. */
import { attemptAsync, FitsealError, optional } from "../../base/errors.ts";
import { alignUp } from "../../base/numbers.ts";
import type { BootImage } from "../../boot-image/format.ts";
import type { RomSignature, Surroundings } from "../../boot-image/rom_signature.ts";
import { BOOT_FORMATS, formatsLike, formatsWhere, loadFormat } from "../../boot-image/table.ts";
import { isSettled, withoutPending } from "../../bytes/deferred.ts";
import { type Range, rangesWithout } from "../../bytes/ranges.ts";
import { fitEnd } from "../../fit/fit.ts";
import { type Part, rootOf, walkParts } from "./part.ts";

export interface PlacedSignature {
  /** The boot image or FIT that holds it. */
  readonly part: Part;
  /** The part in whose bytes its ranges count. */
  readonly frame: Part;
  readonly signature: RomSignature;
}

const found = new WeakMap<Part, Promise<PlacedSignature[]>>();

/** The boot image that a ROM's signature of this FIT would be in, with its offset in `file`. */
export async function imageAfterTree(
  { fit, name }: Part,
  { file, offset: start }: Surroundings,
): Promise<{ image: BootImage; offset: number } | undefined> {
  for (const kind of formatsWhere(({ afterTree }) => afterTree)) {
    const offset = start + alignUp(fit!.tree.stored.size, BOOT_FORMATS[kind].afterTree!);
    const rest = withoutPending(file.slice(Math.min(offset, file.size)));
    const image = formatsLike(rest).includes(kind) &&
      (await loadFormat(kind)).read(rest, name, false);
    if (image) return { image, offset };
  }
}

/** Those between a FIT's tree and its external data, where no search for images looks. */
async function signaturesInFit(part: Part, around: Surroundings): Promise<readonly RomSignature[]> {
  const end = around.offset + (optional(() => fitEnd(part.fit!)) ?? 0);
  const { image, offset = end } = await imageAfterTree(part, around) ?? {};
  return offset < end && await image!.romSignatures?.({ ...around, offset }) || [];
}

export function surroundingsOf(part: Part): Surroundings {
  return part.indirect
    ? { file: part.contents, offset: 0 }
    : { file: rootOf(part).source, offset: part.contentsOffset };
}

/** The image of a FIT that `part` is, or is the start of. */
export function imageAround(part: Part): Part | undefined {
  const { image, parent, offset } = part;
  if (image) return part;
  return parent && !parent.bootImage && offset === parent.contentsOffset
    ? imageAround(parent)
    : undefined;
}

function isNested({ kind, parent }: Part): boolean {
  for (let outer = parent; outer; outer = outer.parent) if (outer.kind === kind) return true;
  return false;
}

async function signaturesOf(part: Part): Promise<PlacedSignature[]> {
  const frame = part.indirect ? part : rootOf(part);
  const around = {
    ...surroundingsOf(part),
    image: imageAround(part)?.image,
    nested: isNested(part),
  };
  if (!isSettled(around.file)) return [];
  const read = await attemptAsync(async () =>
    await (part.fit ? signaturesInFit(part, around) : part.bootImage!.romSignatures!(around))
  );
  const signatures = read instanceof FitsealError
    ? [{
      scheme: part.format?.title ?? "FIT",
      fault: read.reason,
      details: [],
      signed: [],
      loaded: [],
    }]
    : read;
  return signatures.map((signature) => ({ part, frame, signature }));
}

/** In file order. Every part must be open. */
export async function romSignaturesIn(file: Part): Promise<PlacedSignature[]> {
  const holders = [...walkParts(file)].filter(({ fit, bootImage }) =>
    fit ?? bootImage?.romSignatures
  );
  return (await Promise.all(holders.map((part) => found.getOrInsertComputed(part, signaturesOf))))
    .flat();
}

/** The bytes that make up a part, without padding, counted in its file. */
export function extentOf(part: Part): Range[] {
  const { fit, tree, bootImage, contents, contentsOffset: start } = part;
  const size = (fit?.tree ?? tree)?.stored?.size ?? bootImage?.size ?? contents.size;
  const images = fit ? part.children : [];
  return [
    { start, end: start + size },
    ...images.map(({ offset, source }) => ({ start: offset, end: offset + source.size })),
  ];
}

/** Whether a signature covers all of `part`. */
export function romCovers({ frame, signature }: PlacedSignature, part: Part): boolean {
  const covers = (ranges: Range[]): boolean => rangesWithout(ranges, signature.signed).length === 0;
  if (!part.indirect) return rootOf(part) === frame && covers(extentOf(part));
  // What a file holds in another form is as good as the part that holds it.
  const { parent } = part;
  if (parent !== frame || !frame.indirect) {
    return !!parent && romCovers({ frame, part, signature }, parent);
  }
  const start = part.offset - frame.contentsOffset;
  return covers([{ start, end: start + part.source.size }]);
}
