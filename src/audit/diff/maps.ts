/** Trees that record a flash image's layout: its fdtmap, and /binman in a control tree. */
import { optional } from "../../base/errors.ts";
import { sameContent } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { entryHashHolds, locateEntries, readMap } from "../../flash/read/map_hashes.ts";
import type { Part } from "../../flash/read/part.ts";
import { bodyOffset, type Comparison } from "./comparison.ts";
import { describeBytes, type Difference, differs, type Scope } from "./difference.ts";
import { compareGap } from "./gaps.ts";
import { compareTrees, type TreeRules } from "./trees.ts";

/** Each position as a part really has it, but for a constant that is the map's own convention. */
const MEASURES: Readonly<Record<string, (part: Part, image: Part) => number>> = {
  "offset": (part, image) => part === image ? 0 : part.offset - part.parent!.offset,
  "size": ({ source }) => source.size,
  "image-pos": ({ offset }) => offset,
  "contents-size": ({ contents }) => contents.size,
};

const POSITIONS = [...Object.keys(MEASURES), "uncomp-size"];

/** Positions under /binman are harmless where they are the second image's true ones. */
export function controlRules({ second, withoutSecrets }: Comparison): TreeRules {
  const map = second.fdtmap?.tree.root;
  return {
    judge(a, b, property) {
      if (withoutSecrets && a.parent?.path === "/cipher") return "skip";
      if (!POSITIONS.includes(property) || !/^\/binman(\/|$)/.test(a.path)) return undefined;
      // With several images, the first name below /binman is the image's.
      const names = a.path.split("/").slice(a.root.child("binman")!.has("multiple-images") ? 3 : 2);
      const [truth, value] = [map?.find(names.join("/"))?.get(property), b.get(property)];
      return { harmless: !!value && !!truth && sameContent(truth, value), cause: "layout" };
    },
  };
}

type Entries = ReadonlyMap<Node, Part>;

/** A node that has no part of its own moves with the one around it, and grows if it fills that. */
function measure(node: Node, property: string, entries: Entries): number | undefined {
  const part = entries.get(node);
  if (part) return MEASURES[property](part, entries.get(node.root)!);
  const fills = (): boolean =>
    optional(() => node.number("size") === node.parent!.number("size")) === true;
  const follows = property === "image-pos" || (property !== "offset" && fills());
  return follows ? measure(node.parent!, property, entries) : undefined;
}

/** How far a position is from the part's real one. Two true maps have the same excess. */
function excess(node: Node, property: string, entries: Entries): number | undefined {
  if (!Object.hasOwn(MEASURES, property)) return undefined;
  const [stated, real] = [optional(() => node.number(property)), measure(node, property, entries)];
  return stated === undefined || real === undefined ? undefined : stated - real;
}

/** The positions that are the same in both maps, though their parts' are not. */
function stalePositions(own: Entries, other: Entries, scope: Scope): Difference[] {
  const twins = new Map([...other.keys()].map((node) => [node.path, node]));
  return [...own.keys()].flatMap((node) => {
    const twin = twins.get(node.path);
    const isStale = (property: string): boolean => {
      const [before, now] = [node.get(property), twin?.get(property)];
      return !!before && !!now && sameContent(before, now) &&
        excess(node, property, own) !== excess(twin!, property, other);
    };
    return Object.keys(MEASURES).filter(isStale).map((property) =>
      differs(
        { ...scope, place: `${scope.place} > ${node.path}` },
        `${property} has not followed the part that it describes`,
      )
    );
  });
}

/** `twin` is the part that `b` is the contents of. Without it, no change of the map is harmless. */
export function compareMaps(a: Part, b: Source, scope: Scope, twin?: Part): Difference[] {
  const [own, other] = [a.contents, b].map(readMap);
  if (!own || !other) {
    const what = describeBytes(a.contents, b, bodyOffset(a));
    return what ? [differs(scope, what)] : [];
  }
  const entries = twin && [locateEntries(a, own.tree.root), locateEntries(twin, other.tree.root)];
  const isTrue = (before: Node, now: Node, property: string): boolean => {
    if (!entries || before.get(property)?.size !== now.get(property)?.size) return false;
    if (property === "value") {
      const entry = entries[1].get(now.parent!);
      return !!entry && entryHashHolds(now, entry) === true;
    }
    const expected = excess(before, property, entries[0]);
    return expected !== undefined && expected === excess(now, property, entries[1]);
  };
  const judge: TreeRules["judge"] = (before, now, property) => {
    const isHash = before.name === "hash" && property === "value";
    if (!isHash && !POSITIONS.includes(property)) return undefined;
    return isTrue(before, now, property)
      ? { harmless: true, cause: "the map follows the layout" }
      : { cause: "the map does not match its entry" };
  };
  const [ownRest, otherRest] = [own, other].map(({ tree, source }) => {
    return { start: tree.stored!.size, bytes: source.slice(tree.stored!.size) };
  });
  return [
    ...compareTrees(own, other, scope, { judge }),
    ...entries ? stalePositions(entries[0], entries[1], scope) : [],
    ...compareGap(ownRest, otherRest, scope, undefined),
  ];
}
