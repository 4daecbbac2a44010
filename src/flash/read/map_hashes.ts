/** An fdtmap's nodes, matched with the parts that they describe. */
import { optional } from "../../base/errors.ts";
import { findMismatch } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { readTree } from "../../fdt/read.ts";
import type { Node, Tree } from "../../fdt/tree.ts";
import { fitEnd } from "../../fit/fit.ts";
import { hashHolds } from "../../fit/hash.ts";
import { byteOf } from "../layout/placement.ts";
import { FDTMAP_HEADER } from "../maps/fdtmap.ts";
import { isWithin, type Part } from "./part.ts";

/** Undefined for another kind of map, or a damaged one. */
export function readMap(bytes: Source): { tree: Tree; source: Source } | undefined {
  if (!bytes.startsWith(FDTMAP_HEADER)) return undefined;
  const source = bytes.slice(FDTMAP_HEADER.length);
  return optional(() => ({ tree: readTree(source, ""), source }));
}

/** A map's root stands for the section that holds the map. Nodes without a part are left out. */
export function locateEntries(map: Part, root: Node): Map<Node, Part> {
  const found = new Map([[root, map.parent!]]);
  for (const [node, part] of found) {
    const holder = part.fit ? node.child("images") : node;
    for (const child of part.children) {
      const inner = !child.misplaced && holder?.child(child.name);
      if (inner) found.set(inner, child);
    }
  }
  return found;
}

/** The sizes that an entry's contents can have, and whether there can be no other. */
function contentSizes(node: Node, { contents, fit, tree }: Part): [number[], boolean] {
  const { size } = contents;
  if (node.has("contents-size") || size === 0) return [[size], true];
  const [last] = contents.read(size - 1, size);
  const padded = [node, node.parent].some((one) =>
    one && optional(() => byteOf(one, "pad-byte")) === last
  );
  if (!padded) return [[size], true];
  const unpadded = (findMismatch(contents, Source.fill(size, last))?.last ?? -1) + 1;
  const ofFormat = fit ? optional(() => fitEnd(fit)) : tree?.stored?.size;
  return [[...new Set([size, Math.min(ofFormat ?? size, size), unpadded])], false];
}

/** Undefined where the map does not say how much of the entry is padding, and no guess fits. */
export function entryHashHolds(hash: Node, entry: Part): boolean | undefined {
  const [sizes, certain] = contentSizes(hash.parent!, entry);
  const holds = sizes.some((size) => {
    const data = size === entry.contents.size ? entry.contents : entry.contents.slice(0, size);
    return optional(() => hashHolds(hash, data));
  });
  return holds || (certain ? false : undefined);
}

/** The hashes in a part that is an fdtmap. One of an entry that holds the map can never be true. */
export function entryHashes(map: Part): { hash: Node; entry: Part }[] {
  const root = map.kind === "map" && readMap(map.contents)?.tree.root;
  return [...root ? locateEntries(map, root) : []].flatMap(([node, entry]) => {
    const hash = node.child("hash");
    const checkable = !entry.image && !isWithin(map, entry);
    return checkable && hash?.has("value") ? [{ hash, entry }] : [];
  });
}
