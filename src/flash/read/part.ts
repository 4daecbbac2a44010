/** One thing that a file holds, and finding it by its path. */
import { fail } from "../../base/errors.ts";
import { hex, KIB, parseQuantity } from "../../base/numbers.ts";
import { choices } from "../../base/suggest.ts";
import type { BootFormat, BootImage } from "../../boot-image/format.ts";
import type { Source } from "../../bytes/source.ts";
import type { Node, Tree } from "../../fdt/tree.ts";
import type { Fit } from "../../fit/fit.ts";
import { type Fdtmap, mappedEntries } from "../maps/fdtmap.ts";
import type { FoundFmap } from "../maps/fmap.ts";

/** Zeros after an image, up to this many, are its own alignment and not the flash around it. */
export const MAX_ALIGNMENT = 64 * KIB;

/** The name of a device tree after which its holder has only padding. */
export const APPENDED = "dtb";

/**
 * What the bytes are. `flash` has an fdtmap or FMAP, and `map` is such a map or its image-header.
 * `data` is anything else, an image without a map included; its children are found by scanning.
 */
export type PartKind = "flash" | "section" | "map" | "fit" | "tree" | "data" | FormatName;

/** A key of the table of boot formats. */
type FormatName = string & Record<never, never>;

export interface Part {
  /** For the root, the file's name. One found by scanning has its offset, or "dtb" if appended. */
  readonly name: string;
  /** The names from the root down, joined by "/". It is empty for the root. */
  readonly path: string;
  readonly kind: PartKind;
  readonly parent: Part | undefined;
  /** In the file, unless the part is `indirect`. */
  readonly offset: number;
  /** All its bytes. */
  readonly source: Source;
  /** Its bytes without the padding that a map tells of. They may be compressed. */
  readonly contents: Source;
  readonly contentsOffset: number;
  /** In file order. Only a part that is open has them. */
  readonly children: readonly Part[];
  /** Finds the children, which may read the whole part and load the code of their formats. */
  open(): Promise<readonly Part[]>;
  /** Why it cannot be read, or cannot be what its map says. */
  readonly problem?: string;
  /** The problem is with its place, so that its bytes are not known. */
  readonly misplaced?: boolean;
  /** It is in a compressed section or spread over SPI pages, and `offset` counts within that. */
  readonly indirect?: boolean;

  /** Where it is an entry of an fdtmap: its type there, and its node. */
  readonly entryType?: string;
  readonly node?: Node;
  /** Where it is an image of a FIT: its node there. `kind` then tells of its payload. */
  readonly image?: Node;

  /** By kind, where the part could be read. */
  readonly fdtmap?: Fdtmap;
  readonly fmap?: FoundFmap;
  readonly fit?: Fit;
  readonly tree?: Tree;
  readonly format?: BootFormat;
  readonly bootImage?: BootImage;
  /** A compressed section's contents, where they were expanded. */
  readonly expanded?: Source;
  /** For a signed header: the bytes to verify it against, where they are known. */
  readonly covered?: Source;
  /** For one that is apart from those bytes: the parts that hold them. */
  readonly covers?: readonly Part[];
  /** For a header that no edit can renew, as an entry of its own: it and the bytes that it covers. */
  readonly sealed?: Source;
}

/** A part and all below it, in file order. `enter` can keep the walk out of a part. */
export function* walkParts(
  part: Part,
  enter: (part: Part) => boolean = () => true,
): Generator<Part> {
  yield part;
  for (const child of enter(part) ? part.children : []) yield* walkParts(child, enter);
}

/** As `walkParts`, and it opens each part that it enters. */
export async function openParts(
  part: Part,
  enter: (part: Part) => boolean = () => true,
  found: Part[] = [],
): Promise<Part[]> {
  found.push(part);
  for (const child of enter(part) ? await part.open() : []) await openParts(child, enter, found);
  return found;
}

export function isSignedHeader({ bootImage }: Part): boolean {
  return !!bootImage?.signed;
}

/** Whether a header's signature covers `part`. */
export function isCoveredBy(part: Part, header: Part): boolean {
  return isWithin(part.parent, header) || !!header.covers?.some((outer) => isWithin(part, outer));
}

export function rootOf(part: Part): Part {
  return part.parent ? rootOf(part.parent) : part;
}

export function isInside(part: Part, outer: Part): boolean {
  return !!part.parent && (part.parent === outer || isInside(part.parent, outer));
}

export function isWithin(part: Part | undefined, outer: Part): boolean {
  return !!part && (part === outer || isInside(part, outer));
}

/** The entries that one map lists, without what is inside its FITs and other files. */
export function entriesOfMap(flash: Part): Part[] {
  return [...walkParts(flash, (part) => part === flash || part.kind === "section")].slice(1);
}

/** The part's place for a message, such as `flash.bin: store/a`. */
export function placeOf(part: Part): string {
  return part.parent ? `${rootOf(part).name}: ${part.path}` : part.name;
}

export function refusePart(part: Part, reason: string, hint?: string): never {
  fail(reason, { at: placeOf(part), hint });
}

/** Fails where the part, or one that holds it, is damaged. */
export function checkWhole(part: Part): void {
  if (part.parent) checkWhole(part.parent);
  if (part.problem) refusePart(part, part.problem);
}

/** As `checkWhole`, but damage inside the part is allowed: it can still be taken out or replaced. */
export function checkPlaced(part: Part): void {
  checkWhole(part.misplaced ? part : part.parent ?? part);
}

/** What lies in a part's unmapped bytes and boot images, however deep. */
async function unmappedIn(part: Part): Promise<Part[]> {
  const isLoose = ({ kind, bootImage }: Part): boolean => kind === "data" || !!bootImage;
  return (await openParts(part, isLoose)).slice(1).filter(({ indirect }) =>
    indirect === part.indirect
  );
}

async function childNamed(part: Part, name: string): Promise<Part | undefined> {
  const offset = parseQuantity(name);
  const names = typeof offset === "string" ? [name] : [name, hex(offset)];
  const children = await part.open();
  const found = (part.fmap ? entriesOfMap(part) : children).filter(({ name }) =>
    names.includes(name)
  );
  if (found.length > 1) refusePart(part, `${found.length} of its entries are named "${name}"`);
  if (found[0]) return found[0];
  // A FIT's image that a map describes as one entry is that entry.
  const isAlias = part.image && part.node && mappedEntries(part.node)[0]?.name === name;
  if (isAlias || (part.fit && name === "images")) return part;
  // A path may leave out the headers on the way, so that it holds whichever formats fitseal knows.
  const deeper = await unmappedIn(part);
  if (typeof offset !== "string") {
    return deeper.findLast((inner) => inner.offset - part.contentsOffset === Number(offset));
  }
  const [only, second] = deeper.filter((inner) => inner.name === name);
  return name === APPENDED
    ? deeper.findLast((inner) => inner.name === name)
    : second
    ? undefined
    : only;
}

/** The part at a path such as `store/a` or `fit/kernel`. It opens the parts on the way. */
export async function findPart(root: Part, path: string): Promise<Part> {
  const names = path.split("/").filter(Boolean);
  if (names.length === 0) refusePart(root, "the entry's path is empty");
  let part = root;
  for (const name of names) {
    const child = await childNamed(part, name);
    if (!child) {
      checkWhole(part);
      const hint = choices(name, part.children.map(({ name }) => name));
      refusePart(part, `there is no entry "${name}"`, hint);
    }
    part = child;
  }
  return part;
}
