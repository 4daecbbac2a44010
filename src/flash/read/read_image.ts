/** What a file holds, as one read-only tree. Damage becomes a part's `problem`, never an error. */
import { attempt, fail, FitsealError } from "../../base/errors.ts";
import { GIB, MIB } from "../../base/numbers.ts";
import type { Source } from "../../bytes/source.ts";
import { decode } from "../layout/compression.ts";
import { compressionOf } from "../layout/placement.ts";
import { readEntry, readMapped } from "./map_entries.ts";
import { entriesOfMap, MAX_ALIGNMENT, type Part } from "./part.ts";
import { type Dissection, type Find, problemOf, type Reading } from "./reading.ts";
import { readFormat } from "./recognise.ts";
import { scan } from "./scan.ts";
import { linkCovers } from "./signed_ranges.ts";

const MAX_DEPTH = 64;
const MAX_PARTS = 200_000;
/** Parts can overlap, so a small file could otherwise ask for endless reading. */
const MAX_READINGS = 16;
const MAX_EXPANDED = 2 * GIB;

function read(find: Find, contents: Source, dissection: Dissection): Reading {
  if (find.problem) return { kind: "data", problem: find.problem };
  if (find.reading) return find.reading;
  const format = (): Reading | undefined => readFormat(contents, dissection);
  const unknown: Reading = { kind: "data", inside: () => scan(contents, dissection, find.image) };
  return (find.node && !find.image ? readEntry(find, contents, format, dissection) : format()) ??
    unknown;
}

/** A file that is one FIT or other image from end to end needs no search for a map. */
function readFile(source: Source, dissection: Dissection): Reading {
  const format = readFormat(source, dissection);
  const isAll = format?.size !== undefined && source.size - format.size <= MAX_ALIGNMENT &&
    format.isPadded?.();
  // These two can be the first entries of a mapped image, and reach to its end.
  if (isAll && format.kind !== "rockchip" && format.kind !== "pre-load") return format;
  const mapped = readMapped(source, dissection);
  if (mapped) return mapped;
  if (format && (format.size === undefined || format.isPadded?.())) return format;
  return { kind: "data", inside: () => scan(source, dissection) };
}

function makePart(
  find: Find,
  parent: Part | undefined,
  depth: number,
  dissection: Dissection,
): Part {
  const { name, source, contents = source, entryType, node, image } = find;
  const path = parent ? [parent.path, name].filter(Boolean).join("/") : "";
  const reading = attempt((): Reading => {
    if (depth > MAX_DEPTH) fail(`images are nested more than ${MAX_DEPTH} deep`);
    return parent ? read(find, contents, dissection) : readFile(source, dissection);
  });
  const { inside, size: _size, isPadded: _isPadded, ...facts }: Reading =
    reading instanceof FitsealError ? { kind: "data", problem: problemOf(reading) } : reading;
  const offset = find.offset + (find.restarts ? 0 : parent?.contentsOffset ?? 0);
  let children: Part[] | undefined;
  const findChildren = (): Find[] => {
    const found = attempt(() => {
      const finds = inside?.() ?? [];
      if ((dissection.parts += finds.length) <= MAX_PARTS) return finds;
      return fail(`there are more than ${MAX_PARTS} parts`);
    });
    if (found instanceof FitsealError) {
      return [{ name: "?", offset: 0, source: contents, problem: problemOf(found) }];
    }
    return found.toSorted((a, b) => a.offset - b.offset);
  };
  const part: Part = {
    ...facts,
    ...{ name, path, parent, offset, source, contents, entryType, node, image },
    contentsOffset: offset + (find.contentsStart ?? 0),
    misplaced: !!find.problem,
    indirect: find.restarts || parent?.indirect,
    get children(): readonly Part[] {
      return children ??= findChildren().map((child) =>
        makePart(child, part, depth + 1, dissection)
      );
    },
  };
  if (part.kind === "flash") linkCovers(part);
  return part;
}

/** `name` is the file's. Compressed sections have no children; `dissectExpanded` gives them. */
export function dissect(
  source: Source,
  name: string,
  expanded: Dissection["expanded"] = new Map(),
): Part {
  let left = MAX_READINGS * source.size + 64 * MIB + (expanded.size > 0 ? MAX_EXPANDED : 0);
  const charge = (bytes: number): void => {
    if ((left -= bytes) < 0) fail("its parts overlap too much to be read");
  };
  return makePart({ name, offset: 0, source }, undefined, 0, { name, expanded, parts: 0, charge });
}

/** As `dissect`, with the entries of the file's compressed sections too. */
export async function dissectExpanded(source: Source, name: string): Promise<Part> {
  const expanded = new Map<string, Source | FitsealError>();
  let left = MAX_EXPANDED;
  for (;;) {
    const root = dissect(source, name, expanded);
    const closed = (root.fdtmap ? entriesOfMap(root) : []).filter(({ kind, node, problem }) =>
      kind === "section" && !problem && compressionOf(node!) && !expanded.has(node!.path)
    );
    if (closed.length === 0) return root;
    for (const { node, contents } of closed) {
      const data = await decode(node!, contents, left).catch((error) => {
        if (error instanceof FitsealError) return error;
        throw error;
      });
      expanded.set(node!.path, data);
      if (!(data instanceof FitsealError)) left -= data.size;
    }
  }
}
