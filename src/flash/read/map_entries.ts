/** The entries that an fdtmap or FMAP lists. */
import { attempt, attemptAsync, FitsealError, optional } from "../../base/errors.ts";
import { bothBases, hex } from "../../base/numbers.ts";
import { formatOfEntry } from "../../boot-image/table.ts";
import { COMPRESSORS } from "../../bytes/compress/mod.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { decode, isEncoded } from "../layout/compression.ts";
import { compressionOf, quantity, readFrame, typeOf } from "../layout/placement.ts";
import { type Fdtmap, findFdtmap, isMappedSection, mappedEntries } from "../maps/fdtmap.ts";
import { type Area, findFmap, type FoundFmap } from "../maps/fmap.ts";
import { type Budget, type Find, problemOf, type Reading } from "./reading.ts";
import { readAs, recognise } from "./recognise.ts";

const MAP_TYPES = ["fdtmap", "fmap", "image-header"];
const MAX_ENTRIES = 20_000;

function outside(offset: number, size: number, room: number): string | undefined {
  if (offset >= 0 && offset + size <= room) return undefined;
  return `the map puts its ${bothBases(size)} bytes at ${hex(offset)}, outside the ` +
    `${bothBases(room)} bytes that hold it`;
}

/** `body` is the section's bytes from its first offset on. */
function entryFind(node: Node, body: Source, skip: number): Find {
  const base = { name: node.name, entryType: typeOf(node), node };
  const found = attempt((): Find => {
    const [at, size] = ["offset", "size"].map((property) =>
      quantity(node, property) ?? node.fail(`the map gives it no ${property}`)
    );
    const offset = at - skip;
    const problem = outside(offset, size, body.size);
    if (problem) return { ...base, offset: Math.max(offset, 0), source: Source.EMPTY, problem };
    const [before = 0, after = 0, stated] = ["pad-before", "pad-after", "contents-size"]
      .map((property) => quantity(node, property));
    if (before + (stated ?? 0) + after > size) {
      node.fail(`its padding and contents exceed its ${size} bytes`);
    }
    const source = body.slice(offset, offset + size);
    const contents = source.slice(before, stated === undefined ? size - after : before + stated);
    return { ...base, offset, source, contents, contentsStart: before };
  });
  return found instanceof FitsealError
    ? { ...base, offset: 0, source: Source.EMPTY, problem: problemOf(found, node.path) }
    : found;
}

function markOverlaps(finds: readonly Find[]): Find[] {
  let last: Find | undefined;
  return finds.toSorted((a, b) => a.offset - b.offset).map((find) => {
    if (find.source.size === 0 || find.node!.has("overlap")) return find;
    const end = last ? last.offset + last.source.size : 0;
    if (find.offset >= end) return last = find;
    const problem = `the map puts it at ${hex(find.offset)}, inside ${last!.name}, which ends at ${
      hex(end)
    }`;
    return { ...find, problem };
  });
}

function sectionFinds(node: Node, body: Source): Find[] {
  const entries = mappedEntries(node);
  if (entries.length > MAX_ENTRIES) node.fail(`it has more than ${MAX_ENTRIES} entries`);
  const { skip } = readFrame(node);
  return markOverlaps(entries.map((child) => entryFind(child, body, skip)));
}

async function readSection(find: Find, contents: Source, budget: Budget): Promise<Reading> {
  const { node, source, contentsStart } = find;
  const format = compressionOf(node!);
  if (!format) {
    return {
      kind: "section",
      inside: () => sectionFinds(node!, source.slice(contentsStart ?? 0)),
    };
  }
  if (!COMPRESSORS.some((name) => name === format)) return { kind: "data" };
  const body = await attemptAsync(() => decode(node!, contents, budget.expandable));
  if (body instanceof FitsealError) return { kind: "section", problem: problemOf(body) };
  budget.expandable -= body.size;
  const inside = (): Find[] =>
    sectionFinds(node!, body).map((find) => ({ ...find, restarts: true }));
  return { kind: "section", expanded: body, inside };
}

/**
 * A FIT's image is a section in the map. Its entries are shown where there is more to them than
 * the image itself, and where they still fit it.
 */
function withImageEntries(image: Find, fit: Node): Find {
  const node = fit.child("images")?.child(image.name);
  if (!node?.has("offset") || image.problem) return image;
  const entries = mappedEntries(node).filter((entry) =>
    entry.has("offset") && typeOf(entry) !== "encrypted"
  );
  const telling = entries.length > 1 || entries.some(isEncoded);
  const plain = !isEncoded(node) && !image.image!.child("cipher");
  const finds = telling && plain ? optional(() => sectionFinds(node, image.source)) : undefined;
  const usable = finds?.every(({ problem }) => !problem);
  return { ...image, node, reading: usable ? { kind: "data", inside: () => finds! } : undefined };
}

/** A part of a boot image goes by the name of its entry, where the map has one at its place. */
function withOwnEntry(file: Find, holder: Node): Find {
  const node = mappedEntries(holder).find((entry) =>
    quantity(entry, "offset") === file.offset && quantity(entry, "size") === file.source.size
  );
  return node && file.source.size > 0
    ? { ...file, name: node.name, node, entryType: typeOf(node) }
    : file;
}

/** An entry of an fdtmap, where its type there tells what it is. */
export async function readEntry(
  find: Find,
  contents: Source,
  budget: Budget,
): Promise<Reading | undefined> {
  const [node, type] = [find.node!, find.entryType!];
  if (isMappedSection(node)) return await readSection(find, contents, budget);
  if (MAP_TYPES.includes(type)) return { kind: "map" };
  if (isEncoded(node)) return { kind: "data" };
  const kind = type === "fit" ? type : formatOfEntry(type);
  if (!kind) return undefined;
  const reading =
    await (kind === "fit" ? recognise(contents, budget) : readAs(kind, contents, budget, true));
  if (reading?.kind !== kind) {
    return { kind, problem: reading?.problem ?? `the map calls it a ${type}, and it is none` };
  }
  const refine = reading.fit ? withImageEntries : reading.format?.partOfEntry && withOwnEntry;
  if (!refine) return reading;
  return {
    ...reading,
    inside: async () => (await reading.inside!()).map((one) => refine(one, node)),
  };
}

/** The image that a map describes. `source` starts where the image does. */
export function readFlash(source: Source, fdtmap: Fdtmap): Reading {
  const { tree: { root }, size } = fdtmap;
  if (size > source.size) {
    const sizes = `${bothBases(size)} bytes, but there are ${bothBases(source.size)}`;
    return { kind: "flash", fdtmap, problem: `its map describes ${sizes}` };
  }
  const inside = (): Find[] => {
    const start = quantity(root, "pad-before") ?? 0;
    return sectionFinds(root, source.slice(start, size))
      .map((find) => ({ ...find, offset: find.offset + start }));
  };
  return { kind: "flash", fdtmap, size, inside };
}

interface Nest {
  readonly area: Area;
  readonly inner: Nest[];
}

/** An FMAP is flat, and an area that lies within another is a part of it. */
function nested(areas: readonly Area[]): Nest[] {
  const top: Nest[] = [];
  const open: Nest[] = [];
  const end = ({ offset, size }: Area): number => offset + size;
  for (const area of areas.toSorted((a, b) => a.offset - b.offset || b.size - a.size)) {
    while (open.length > 0 && end(open.at(-1)!.area) < end(area) + Number(area.size === 0)) {
      open.pop();
    }
    const nest = { area, inner: [] };
    (open.at(-1)?.inner ?? top).push(nest);
    open.push(nest);
  }
  return top;
}

function fmapFinds(
  { areas, offset: mapAt }: FoundFmap,
  file: Source,
  budget: Budget,
): Promise<Find[]> {
  async function readingOf({ area, inner }: Nest, source: Source): Promise<Reading | undefined> {
    if (inner.length === 0) {
      return area.offset === mapAt && area.size > 0 ? { kind: "map" } : undefined;
    }
    // binman also lists what is inside a FIT or boot image, which cannot be changed as if it stood alone.
    const format = inner[0].area.offset > area.offset ? await recognise(source, budget) : undefined;
    return format ?? { kind: "section", inside: () => finds(inner, area.offset) };
  }
  async function finds(nests: readonly Nest[], origin: number): Promise<Find[]> {
    const found: Find[] = [];
    for (const nest of nests) {
      const { name, offset, size } = nest.area;
      const problem = outside(offset, size, file.size);
      const source = problem ? Source.EMPTY : file.slice(offset, offset + size);
      const reading = await readingOf(nest, source);
      found.push({ name, offset: offset - origin, source, problem, reading });
    }
    return found;
  }
  return finds(nested(areas), 0);
}

/** A whole file by its fdtmap or, failing that, its FMAP. */
export function readMapped(source: Source, budget: Budget): Reading | undefined {
  const fdtmap = attempt(() => findFdtmap(source, budget.name));
  if (fdtmap instanceof FitsealError) {
    return { kind: "flash", problem: `its map is damaged: ${problemOf(fdtmap)}` };
  }
  if (fdtmap) return readFlash(source, fdtmap);
  const fmap = findFmap(withoutPending(source));
  return fmap &&
    { kind: "flash", fmap, inside: () => fmapFinds(fmap, source, budget) };
}
