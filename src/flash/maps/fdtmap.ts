/** binman's map of an image: its description with every position, and the header that finds it. */
import { attempt, fail, FitsealError } from "../../base/errors.ts";
import { hex, MIB } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { fixedWidth, joinBytes, littleEndian, utf8, viewOf } from "../../bytes/encoding.ts";
import { findAll } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { readTree } from "../../fdt/read.ts";
import type { Node, Tree } from "../../fdt/tree.ts";
import { writeTree } from "../../fdt/write.ts";
import { isAnnotation, quantity, readFrame, typeOf } from "../layout/placement.ts";

export const FDTMAP_HEADER: Uint8Array = fixedWidth(utf8("_FDTMAP_"), 16);
const IMAGE_HEADER_MAGIC = utf8("BinM");
export const IMAGE_HEADER_SIZE = 8;
const SEARCH_STEP = 4 * MIB;
const MAX_CANDIDATES = 100;

/** The types whose children are entries laid out by offset. */
const SECTION_TYPES = /^(section|files|u-boot(-[stv]pl)?(-expanded)?)$/;

export function writeFdtmap(tree: Tree): Source {
  return Source.join([FDTMAP_HEADER, writeTree(tree)]);
}

/** `offset` counts from the image's start or, where it is negative, from its end. */
export function writeImageHeader(offset: number): Uint8Array {
  return joinBytes(IMAGE_HEADER_MAGIC, littleEndian(offset, 4));
}

export interface Fdtmap {
  /** Its root stands for the image. */
  readonly tree: Tree;
  /** Where the image starts in the bytes that were searched, and its size. */
  readonly base: number;
  readonly size: number;
}

/** The children of a node in a map that are entries. */
export function mappedEntries(node: Node): Node[] {
  return node.list().filter((child) => child.has("offset") || !isAnnotation(child));
}

/** The entries with positions in any entry, be it a section, a FIT or of a type not known here. */
export function placedEntries(node: Node): Node[] {
  const isFit = typeOf(node) === "fit" && node.parent?.name !== "images";
  const holder = isFit ? node.child("images") : node;
  return (holder?.list() ?? []).filter((inner) =>
    inner.has("offset") && !inner.name.startsWith("@")
  );
}

export function isMappedSection(node: Node): boolean {
  if (!node.parent) return true;
  const type = typeOf(node);
  return SECTION_TYPES.test(type) && (!type.startsWith("u-boot") || mappedEntries(node).length > 0);
}

/** Where a map says that it is. It describes the section that holds it. */
function ownPlaces(root: Node): number[] {
  const origin = (quantity(root, "pad-before") ?? 0) - readFrame(root).skip;
  return mappedEntries(root).filter((node) => typeOf(node) === "fdtmap")
    .map((node) =>
      origin + (quantity(node, "offset") ?? NaN) + (quantity(node, "pad-before") ?? 0)
    );
}

/** The map whose header is at `offset`; undefined for one that was built without positions. */
export function readFdtmap(source: Source, offset: number, name: string): Fdtmap | undefined {
  const at = `${name}: the map at ${hex(offset)}`;
  const tree = readTree(source.slice(offset + FDTMAP_HEADER.length), at);
  const { root } = tree;
  root.origin = name;
  if (!root.has("image-pos")) return undefined;
  const size = quantity(root, "size") ?? fail("it gives the image no size", { at });
  const places = ownPlaces(root);
  const place = places.includes(offset) ? offset : places.find((place) => place < offset);
  if (place === undefined) fail("it does not list the place where it is", { at });
  return { tree, base: offset - place, size };
}

function* pointedAt(source: Source): Generator<number> {
  for (const at of [0, source.size - IMAGE_HEADER_SIZE]) {
    if (source.size < IMAGE_HEADER_SIZE || !source.startsWith(IMAGE_HEADER_MAGIC, at)) continue;
    const value = viewOf(source.read(at + 4, at + IMAGE_HEADER_SIZE)).getUint32(0, true);
    // In an image that ends at 4 GiB, binman's distance from the end is one image too long.
    const offset = at === 0 ? value : source.size - (2 ** 32 - value) % source.size;
    if (source.startsWith(FDTMAP_HEADER, offset)) yield offset;
  }
}

/** Maps are mostly near one end of an image, so the search closes in from both. */
function* candidates(source: Source): Generator<number> {
  yield* pointedAt(source);
  const count = Math.ceil(source.size / SEARCH_STEP);
  for (let i = 0; i < count; i++) {
    const start = (i % 2 ? count - (i + 1) / 2 : i / 2) * SEARCH_STEP;
    const end = Math.min(start + SEARCH_STEP + FDTMAP_HEADER.length - 1, source.size);
    for (const found of findAll(source.slice(start, end), FDTMAP_HEADER)) yield start + found;
  }
}

/**
 * The map of the image that starts the file, if it has one. A map for another start belongs to an
 * image packed inside. Fails where the only maps are damaged.
 */
export function findFdtmap(source: Source, name: string): Fdtmap | undefined {
  let best: Fdtmap | undefined;
  let damage: FitsealError | undefined;
  let tries = 0;
  for (const offset of candidates(withoutPending(source))) {
    if (++tries > MAX_CANDIDATES) break;
    const map = attempt(() => readFdtmap(source, offset, name));
    if (map instanceof FitsealError) damage ??= map;
    else if (map?.base === 0 && map.size === source.size) return map;
    else if (map?.base === 0 && map.size > (best?.size ?? 0)) best = map;
  }
  if (!best && damage) throw damage;
  return best;
}
