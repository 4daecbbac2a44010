/** A mapped flash image as a description in binman's vocabulary, with what goes into each entry. */
import { optionalAsync, type Warn } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { isFilledWith } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { fewestCells, Node } from "../../fdt/tree.ts";
import { fitEnd } from "../../fit/fit.ts";
import { ENTRY_KINDS } from "../../flash/entries/table.ts";
import { decode, isEncoded } from "../../flash/layout/compression.ts";
import {
  byteOf,
  isAnnotation,
  LEVEL_PROPERTY,
  readFrame,
  typeOf,
} from "../../flash/layout/placement.ts";
import { mappedEntries, placedEntries } from "../../flash/maps/fdtmap.ts";
import { fmapName, type FoundFmap, PRESERVE } from "../../flash/maps/fmap.ts";
import { readMap } from "../../flash/read/map_hashes.ts";
import { isCoveredBy, isSignedHeader, type Part, walkParts } from "../../flash/read/part.ts";
import { trail } from "../../flash/read/trail.ts";
import { Names } from "./payloads.ts";

/** What building adds to a description, and what a map says only of itself. */
const RECORDED = [
  ...["image-pos", "contents-size", "uncomp-size", "orig-offset", "orig-size", "image-node"],
];

/** What still holds of an entry that is now a file. */
const OF_ANY_ENTRY = [
  ...["offset", "size", "min-size", "align", "align-size", "align-end", "pad-before", "pad-after"],
  ...["extend-size", "overlap", "preserve", "phandle"],
];

/** Each is tried in turn, until one builds and moves no entry. */
export interface Approach {
  /** FITs are built again and compressed entries expanded, rather than kept as they are stored. */
  readonly rebuild: boolean;
  /** Entries whose size may change are held in place, even where the image may be repacked. */
  readonly hold: boolean;
}

interface Filling {
  readonly name: string;
  readonly data: Source;
  /** The entry, unless the data lay between entries. */
  readonly part?: Part;
  /** It is a FIT that is to be an output of its own. */
  readonly rebuilt?: boolean;
}

interface FlashLayout {
  /** Stands for the image. */
  readonly root: Node;
  readonly fillings: ReadonlyMap<Node, Filling>;
}

interface Context extends Approach {
  readonly image: Part;
  readonly fillings: Map<Node, Filling>;
  /** The map tells which offsets and sizes its description fixed. */
  readonly told: boolean;
  /** Without an fdtmap: an `fmap` entry would give the image's FMAP. */
  readonly regular: boolean;
  readonly warn: Warn;
}

/** An `image:` output records more than binman does. */
export function isFromBinman({ fdtmap }: Part): boolean {
  return !!fdtmap && !fdtmap.tree.root.has("contents-size");
}

function bodyOf({ source, node, expanded }: Part): Source {
  return expanded ?? source.slice(node?.number("pad-before") ?? 0);
}

function startOf(part: Part): number {
  const { parent } = part;
  const restarts = parent!.expanded !== undefined;
  const before = parent!.fdtmap?.tree.root.number("pad-before") ?? 0;
  return restarts ? part.offset : part.offset - parent!.contentsOffset - before;
}

/** The stretches of a section that are in no entry, with their offsets. */
function gapsIn(section: Part): [number, Source][] {
  const { fdtmap, source } = section;
  const body = fdtmap
    ? source.slice(fdtmap.tree.root.number("pad-before") ?? 0, fdtmap.size)
    : bodyOf(section);
  const after = section.expanded
    ? 0
    : (fdtmap?.tree.root ?? section.node)?.number("pad-after") ?? 0;
  const gaps: [number, Source][] = [];
  let end = 0;
  const extents = section.children.map((part) => [startOf(part), part.source.size]);
  for (const [start, size] of [...extents, [body.size - after, 0]]) {
    if (start > end) gaps.push([end, body.slice(end, start)]);
    end = Math.max(end, start + size);
  }
  return gaps;
}

/** An FMAP does not record it. */
function likelyPadByte(section: Part): number {
  return gapsIn(section).some(([, gap]) => isFilledWith(gap, 0xff)) ? 0xff : 0;
}

function entryName(area: string): string {
  const name = area.toLowerCase().replace(/[^a-z\d]/g, "-");
  return isAnnotation(new Node(name)) ? `area-${name}` : name;
}

function sectionsOf(image: Part): Part[] {
  const isSection = (part: Part): boolean => part === image || part.kind === "section";
  return [...walkParts(image, isSection)].filter(isSection);
}

/** The areas that the FMAP lists inside a part. */
function areasIn({ areas }: FoundFmap, { offset, source }: Part): number {
  const end = offset + source.size;
  return areas.filter((area) =>
    area.offset > offset && area.offset + area.size <= end && area.size > 0
  )
    .length;
}

/** Whether an FMAP is what binman would write for its areas. */
function isRegular(image: Part, fmap: FoundFmap): boolean {
  const sections = sectionsOf(image);
  const maps = sections.flatMap(({ children }) => children).filter(({ kind }) => kind === "map");
  const isWhole = (section: Part): boolean =>
    new Set(section.children.map(({ name }) => name)).size === section.children.length &&
    gapsIn(section).every(([, gap]) => isFilledWith(gap, likelyPadByte(section)));
  return fmap.base === 0n && fmap.size === image.source.size && maps[0]?.name === fmap.name &&
    isFilledWith(image.source.slice(fmap.offset + 9, fmap.offset + 10), 0) &&
    fmap.areas.every(({ name, flags, offset }, i) =>
      fmapName(entryName(name)) === name && [0, PRESERVE].includes(flags) &&
      offset >= (fmap.areas[i - 1]?.offset ?? 0)
    ) && sections.every(isWhole);
}

function withoutRecords(mapped: Node, told: boolean): Node {
  const node = mapped.copy();
  for (const child of node.list()) if (child.name !== "hash") child.remove();
  node.child("hash")?.delete("value");
  for (const name of ["offset", "size"]) {
    if (told && node.has(`orig-${name}`)) node.set(name, node.get(`orig-${name}`)!);
    else if (told) node.delete(name);
  }
  for (const name of [...RECORDED, ...node.has("end-at-4gb") ? ["skip-at-start"] : []]) {
    node.delete(name);
  }
  // Its effect is in the offset.
  if (node.has("offset-from-elf")) node.set("offset", mapped.get("offset")!);
  node.delete("offset-from-elf");
  node.delete("insert-template");
  return node;
}

function makeBlob(node: Node, more: readonly string[] = []): void {
  for (const name of [...node.properties.keys()]) {
    if (!OF_ANY_ENTRY.includes(name) && !more.includes(name)) node.delete(name);
  }
  node.set("type", "blob");
}

/** Why a FIT must keep its bytes. */
function reasonToKeep(
  part: Part,
  padByte: number,
  { image, regular }: Context,
): string | undefined {
  const header = [...walkParts(image)].find((it) => isSignedHeader(it) && isCoveredBy(part, it));
  if (header) return `the signature in ${header.name} covers it`;
  for (let node = part.node; node; node = node.parent) {
    if (node.has("phandle")) return "another entry is made from it";
  }
  const rest = part.contents.slice(fitEnd(part.fit!));
  if (![0, 0xff, padByte].some((byte) => isFilledWith(rest, byte))) return "other data follows it";
  if (image.fmap && !regular && areasIn(image.fmap, part) > 0) return "the FMAP lists places in it";
}

/** Whether the entry's own properties give its bytes. */
function needsNoFile(node: Node, { contents }: Part): boolean {
  const type = typeOf(node);
  if (type === "fill") return isFilledWith(contents, byteOf(node, "fill-byte"));
  const text = type === "text" && node.string("text");
  return type === "null" || (!!text && contents.startsWith(utf8(text)));
}

/** Whether a map can follow a new FIT: each image that it places is filled by one plain entry. */
function canFollow({ node, entryType }: Part): boolean {
  const isPlain = (image: Node): boolean => {
    const [entry, second] = mappedEntries(image);
    return !!entry && !second && mappedEntries(entry).length === 0 &&
      !isEncoded(image) && !isEncoded(entry) && entry.number("size") === image.number("size");
  };
  return entryType === "fit" && placedEntries(node!).every(isPlain);
}

/** Gives `node` the description of a FIT that its map has. */
function describeFit(node: Node, mapped: Node): void {
  for (const inner of mapped.list()) if (!node.child(inner.name)) node.add(inner.copy());
  for (const placed of placedEntries(node).flatMap((image) => image.walk())) {
    for (const name of ["offset", "size", ...RECORDED]) placed.delete(name);
  }
}

async function fill(node: Node, part: Part, padByte: number, context: Context): Promise<void> {
  const { rebuild, hold, fillings, warn } = context;
  const type = typeOf(node);
  const name = part.path.replaceAll("/", "-").toLowerCase();
  const isFile = !!part.node && !!ENTRY_KINDS[type]?.takesFile && !ENTRY_KINDS[type].members;
  const asStored = isFromBinman(context.image) && isEncoded(node);
  const plain = rebuild && isFile && isEncoded(node) && !asStored
    ? await optionalAsync(() => decode(node, part.contents))
    : undefined;
  const reason = part.fit &&
    (rebuild ? reasonToKeep(part, padByte, context) : "no new one fits there");
  const rebuilt = !!part.fit && !reason;
  if (hold && (rebuilt || plain)) node.set("size", fewestCells(part.source.size));
  if (asStored) {
    node.setAll({ "uncomp-size": part.node!.get("uncomp-size") });
    for (const inner of part.node!.list()) if (!node.child(inner.name)) node.add(inner.copy());
    warn(`${trail(part)}: its file is compressed; with another, change uncomp-size too`);
  } else if (isEncoded(node) && !plain) {
    warn(`${trail(part)}: it is kept compressed, and the map no longer says that it is`);
    makeBlob(node);
  } else if (part.fit && isFromBinman(context.image) && canFollow(part)) {
    describeFit(node, part.node!);
  } else if (!isFile) {
    if (part.node && !part.fit) {
      warn(`${trail(part)}: this ${type} entry is kept as a file, and is not made again`);
    }
    makeBlob(node);
  }
  if (rebuilt && context.image.fmap && areasIn(context.image.fmap, part) > 0) {
    warn(`${trail(part)}: the FMAP will list this FIT, and no longer the places inside it`);
  }
  if (reason) warn(`${trail(part)}: this FIT is kept as a file, since ${reason}`);
  const inner = part.fit ? undefined : [...walkParts(part)].find(({ fit }) => fit);
  if (inner) warn(`${trail(inner)}: this FIT stays inside the file of its entry`);
  fillings.set(node, { name, part, data: plain ?? part.contents, rebuilt });
}

function nodeOfArea(part: Part, name: string, { image }: Context): Node {
  const { offset, source: { size } } = part;
  const node = new Node(name).setAll({ offset: startOf(part), size });
  const area = image.fmap!.areas.find((it) => it.offset === offset && it.name === part.name);
  if (area && area.flags & PRESERVE) node.set("preserve", Source.EMPTY);
  if (part.kind === "section") node.setAll({ "pad-byte": likelyPadByte(part) || undefined });
  return node.set(
    "type",
    part.kind === "section" ? "section" : part.kind === "map" ? "fmap" : "blob",
  );
}

/** binman makes the entries of some types itself. Now they are listed, and so need a plain section. */
function makeSection(node: Node): void {
  if (["section", "u-boot"].includes(typeOf(node))) return;
  const kept = [
    "pad-byte",
    "compress",
    LEVEL_PROPERTY,
    "name-prefix",
    "sort-by-offset",
    "align-default",
  ];
  makeBlob(node, kept);
  node.set("type", "section");
}

async function addEntries(parent: Node, section: Part, context: Context): Promise<void> {
  const { told, hold, regular, fillings, warn } = context;
  const { padByte, skip } = readFrame(parent);
  const names = new Names(section.children.flatMap(({ node }) => node?.name ?? []));
  const order = (section.fdtmap?.tree.root ?? section.node)?.list() ?? [];
  const parts = section.children.toSorted((a, b) =>
    order.indexOf(a.node!) - order.indexOf(b.node!)
  );
  const gaps = gapsIn(section).filter(([, data]) => !isFilledWith(data, padByte));
  for (const [i, part] of parts.entries()) {
    const node = parent.add(
      part.node
        ? withoutRecords(part.node, told)
        : nodeOfArea(part, names.take(entryName(part.name)), context),
    );
    if (part.node && (gaps.length > 0 || (hold && parts[i - 1]?.kind === "map"))) {
      node.set("offset", part.node.get("offset")!);
    }
    if (part.kind === "section" && !(part.expanded && isFromBinman(context.image))) {
      makeSection(node);
      await addEntries(node, part, context);
    } else if (part.kind === "map" && (part.node || regular)) {
      // A map is as long as its description, which may have changed.
      if (!told && typeOf(node) === "fdtmap" && !isPadded(part)) node.delete("size");
    } else if (!part.node || !needsNoFile(node, part)) await fill(node, part, padByte, context);
  }
  for (const [offset, data] of gaps) {
    const name = names.take(`gap-${hex(skip + offset)}`);
    warn(
      `${trail(section)}: the data at ${hex(offset)} is in no entry, and becomes the entry ${name}`,
    );
    const node = new Node(name).setAll({ type: "blob", offset: fewestCells(skip + offset) });
    fillings.set(parent.add(node), { name, data });
    parent.set("sort-by-offset", Source.EMPTY);
  }
}

function isPadded({ contents }: Part): boolean {
  const map = readMap(contents);
  return !map || map.source.size > map.tree.stored!.size;
}

/** Where an image ends with its maps, they and its size follow the length of the new fdtmap. */
function loosenEnd(root: Node, { children, fdtmap }: Part): void {
  const last = children.slice(children.findLastIndex(({ entryType }) => entryType === "fdtmap"));
  const isTight = last.every(({ kind, offset, source }, i) =>
    kind === "map" && offset + source.size === (last[i + 1]?.offset ?? fdtmap!.size)
  );
  if (!isTight) return;
  root.delete("size");
  for (const { node, entryType } of last.slice(1)) {
    if (entryType !== "image-header" || node!.has("location")) {
      root.child(node!.name)!.delete("offset");
    }
  }
}

export async function flashLayout(
  image: Part,
  approach: Approach,
  warn: Warn,
): Promise<FlashLayout> {
  const mapped = image.fdtmap?.tree.root;
  const told = !!mapped && (mapped.has("allow-repack") || mapped.has("contents-size"));
  const regular = !!image.fmap && isRegular(image, image.fmap);
  const root = mapped ? withoutRecords(mapped, told) : new Node().setAll({
    "size": fewestCells(image.source.size),
    "pad-byte": likelyPadByte(image) || undefined,
  });
  if (image.fmap && !regular) {
    warn(
      `${trail(image)}: its FMAP is kept as it is, so it will not follow an entry that you move`,
    );
  }
  const fillings = new Map<Node, Filling>();
  await addEntries(root, image, { ...approach, image, fillings, told, regular, warn });
  if (mapped && !told && !root.has("end-at-4gb")) loosenEnd(root, image);
  return { root, fillings };
}
