/** Where the second image cannot be read, or its map is wrong, its bytes are laid over the first. */
import { findMismatch, sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { DATA_PROPERTIES } from "../../fit/fit.ts";
import { entriesOfMap, type Part } from "../../flash/read/part.ts";
import { readImage } from "../../flash/read/read_image.ts";
import { trail } from "../../flash/read/trail.ts";
import { bodyOf, type Comparison, fileOffset } from "./comparison.ts";
import { describeBytes, type Difference, differs, type Scope } from "./difference.ts";
import { signedNodesOf } from "./fit_rules.ts";
import { compareGaps, gapsOf } from "./gaps.ts";
import { compareMaps } from "./maps.ts";
import { fieldAt } from "./tree_layout.ts";

/** Whether two images of one size differ in nothing but their maps. */
export function onlyMapsDiffer(a: Part, b: Part): boolean {
  const maps = a.kind === "flash"
    ? entriesOfMap(a).filter(({ kind, indirect }) => kind === "map" && !indirect)
    : [];
  const cleared = (source: Source): Source =>
    maps.reduce(
      (bytes, map) => bytes.patch(map.offset - a.offset, Source.fill(map.source.size)),
      source,
    );
  return maps.length > 0 && sameContent(cleared(a.source), cleared(b.source));
}

/** The node and property at an offset of a part, where a tree is there. */
function scopeAt(part: Part, offset: number, scope: Scope): Scope {
  const [tree, within] = [part.fit?.tree ?? part.tree, offset - bodyOf(part).start];
  if (!tree || within < 0 || within >= tree.stored!.size) return scope;
  const { label, node, property = "" } = fieldAt(tree, within);
  const covered = !!node && signedNodesOf(tree.root).has(node) &&
    !DATA_PROPERTIES.includes(property);
  return { place: trail(part, label), signed: scope.signed || covered };
}

/** `source` has the size of `a`. */
export async function overlay(
  a: Part,
  source: Source,
  comparison: Comparison,
): Promise<Difference[]> {
  if (sameContent(a.source, source)) return [];
  const scope = comparison.scopeOf(a);
  const inside = a.children.filter(({ indirect, problem }) => indirect === a.indirect && !problem);
  const extents = inside.map(({ name, offset, source }) => ({
    key: name,
    start: offset - a.offset,
    size: source.size,
  }));
  const found: Difference[][] = [];
  for (const [i, { start, size }] of extents.entries()) {
    const [child, bytes] = [inside[i], source.slice(start, start + size)];
    const bare = child.contents.size === size && !sameContent(child.source, bytes);
    if (bare && child.kind === "map") {
      found.push(compareMaps(child, bytes, comparison.scopeOf(child)));
    } else if (bare && (child.fit ?? child.tree)) {
      found.push(await comparison.compare(child, await readImage(bytes, child.name)));
    } else found.push(await overlay(child, bytes, comparison));
  }
  const gaps = gapsOf(a.source, extents);
  if (!a.fit && !a.tree && extents.length > 0) {
    return [...found, compareGaps(gaps, gapsOf(source, extents), scope, fileOffset(a))].flat();
  }
  for (const { start, bytes } of gaps.values()) {
    const other = source.slice(start, start + bytes.size);
    const first = findMismatch(bytes, other)?.first;
    if (first === undefined) continue;
    found.push([
      differs(scopeAt(a, start + first, scope), describeBytes(bytes, other, fileOffset(a, start))),
    ]);
  }
  return found.flat();
}
