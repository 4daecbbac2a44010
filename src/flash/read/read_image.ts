/**
 * What a file holds, as one read-only tree: the one reading that listing, editing, comparing and
 * verifying share. Damage becomes a part's `problem`, never an error.
 */
import { attemptAsync, fail, FitsealError } from "../../base/errors.ts";
import { GIB, MIB } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { isBlank } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { readEntry, readMapped } from "./map_entries.ts";
import { MAX_ALIGNMENT, openParts, type Part } from "./part.ts";
import { type Budget, type Find, problemOf, type Reading } from "./reading.ts";
import { recognise } from "./recognise.ts";
import { scan } from "./scan.ts";
import { linkCovers } from "./signed_ranges.ts";

const MAX_DEPTH = 64;
const MAX_PARTS = 200_000;
/** Parts can overlap, so a small file could otherwise ask for endless reading. */
const MAX_READINGS = 16;
const MAX_EXPANDED = 2 * GIB;

/** Whether only padding follows a format's own bytes. A damaged one has no known end. */
function fills(source: Source, { size }: Reading): boolean {
  return size === undefined || isBlank(withoutPending(source.slice(size)));
}

function unknown(source: Source, budget: Budget, image?: Node): Reading {
  return { kind: "data", inside: () => scan(source, budget, image) };
}

async function readInner(find: Find, contents: Source, budget: Budget): Promise<Reading> {
  if (find.problem) return { kind: "data", problem: find.problem };
  if (find.reading) return find.reading;
  const mapped = find.node && !find.image && await readEntry(find, contents, budget);
  if (mapped) return mapped;
  const reading = await recognise(contents, budget);
  // A first stage is often joined to the next in one file, and that must not hide the next.
  const isJoined = reading?.bootImage && !reading.bootImage.signed && !fills(contents, reading);
  return reading && !isJoined ? reading : unknown(contents, budget, find.image);
}

/** A file that is one FIT or other image from end to end needs no search for a map. */
async function readFile(source: Source, budget: Budget): Promise<Reading> {
  const reading = await recognise(source, budget);
  const isAll = reading?.size !== undefined && source.size - reading.size <= MAX_ALIGNMENT &&
    fills(source, reading);
  // These can be the first entry of a mapped image, and reach to its end.
  const mayLead = reading?.format?.loader === "ROM" || reading?.bootImage?.signed?.precedes;
  if (isAll && !mayLead) return reading;
  return readMapped(source, budget) ??
    (reading && fills(source, reading) ? reading : unknown(source, budget));
}

async function findsIn({ inside }: Reading, contents: Source, budget: Budget): Promise<Find[]> {
  const found = await attemptAsync(async () => {
    const finds = await inside?.() ?? [];
    if ((budget.parts += finds.length) <= MAX_PARTS) return finds;
    return fail(`there are more than ${MAX_PARTS} parts`);
  });
  return found instanceof FitsealError
    ? [{ name: "?", offset: 0, source: contents, problem: problemOf(found) }]
    : found.toSorted((a, b) => a.offset - b.offset);
}

async function makePart(
  find: Find,
  parent: Part | undefined,
  depth: number,
  budget: Budget,
): Promise<Part> {
  const { name, source, contents = source, entryType, node, image } = find;
  const path = parent ? [parent.path, name].filter(Boolean).join("/") : "";
  const read = await attemptAsync(() => {
    if (depth > MAX_DEPTH) fail(`images are nested more than ${MAX_DEPTH} deep`);
    return parent || find.reading ? readInner(find, contents, budget) : readFile(source, budget);
  });
  const reading = read instanceof FitsealError ? { kind: "data", problem: problemOf(read) } : read;
  const { inside: _inside, size: _size, ...facts }: Reading = reading;
  const offset = find.offset + (find.restarts ? 0 : parent?.contentsOffset ?? 0);
  let children: Part[] | undefined;
  let opening: Promise<Part[]> | undefined;
  const findChildren = async (): Promise<Part[]> => {
    const made: Part[] = [];
    for (const child of await findsIn(reading, contents, budget)) {
      made.push(await makePart(child, part, depth + 1, budget));
    }
    return children = made;
  };
  const part: Part = {
    ...facts,
    ...{ name, path, parent, offset, source, contents, entryType, node, image },
    contentsOffset: offset + (find.contentsStart ?? 0),
    misplaced: !!find.problem,
    indirect: find.restarts || parent?.indirect,
    open: () => opening ??= findChildren(),
    get children(): readonly Part[] {
      if (!children) throw new Error(`the part "${path}" is not open`);
      return children;
    },
  };
  if (part.kind === "flash" || part.kind === "section") await part.open();
  if (part.kind === "flash") linkCovers(part);
  return part;
}

/**
 * A file with the entries of its map, for work on a few parts of it: `findPart` and `openParts`
 * open the rest as needed. `name` is the file's.
 */
export function openImage(source: Source, name: string, reading?: Reading): Promise<Part> {
  let read = 0;
  const budget: Budget = {
    name,
    parts: 0,
    expandable: MAX_EXPANDED,
    charge(bytes): void {
      const there = source.size + MAX_EXPANDED - budget.expandable;
      if ((read += bytes) <= MAX_READINGS * there + 64 * MIB) return;
      fail(`its parts overlap so much that its bytes would be read over ${MAX_READINGS} times`);
    },
  };
  return makePart({ name, offset: 0, source, reading }, undefined, 0, budget);
}

/** A file with every part open. */
export async function readImage(source: Source, name: string): Promise<Part> {
  return (await openParts(await openImage(source, name)))[0];
}

/** A file system as one part. The trees and images that it stores are no stages of a boot. */
export async function readFileSystem(source: Source, name: string): Promise<Part> {
  return (await openParts(await openImage(source, name, { kind: "data" })))[0];
}
