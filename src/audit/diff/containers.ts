/** Two parts that are a header, children and gaps: flash images, sections and boot images. */
import { optional } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import type { Part } from "../../flash/read/part.ts";
import { bodyOf, bodyOffset, comparePadding, type Comparison, pairsOf } from "./comparison.ts";
import { describeBytes, type Difference, differs, harmless } from "./difference.ts";
import { compareGaps, type Extent, gapsOf } from "./gaps.ts";
import { compareHeaders } from "./headers.ts";
import { compareMaps, controlRules } from "./maps.ts";
import { compareTrees } from "./trees.ts";

/** How much of a part is a header or tree with a comparison of its own. */
function ownSize({ bootImage, tree }: Part): number {
  return bootImage?.headerSize ?? tree?.stored?.size ?? 0;
}

async function compareOwnBytes(a: Part, b: Part, comparison: Comparison): Promise<Difference[]> {
  const scope = comparison.scopeOf(a);
  if (a.bootImage) return await compareHeaders(a, b, scope, comparison.keys ?? new Map());
  if (!a.tree) return [];
  const [own, other] = [a, b].map(({ tree, contents }) => ({ tree: tree!, source: contents }));
  return compareTrees(own, other, scope, controlRules(comparison));
}

function startIn(parent: Part, child: Part): number {
  return child.offset - parent.offset - bodyOf(parent).start;
}

/** A part that moved is harmless only where it still follows on from one that changed size. */
function compareOffsets(
  pairs: readonly [Part, Part][],
  a: Part,
  b: Part,
  comparison: Comparison,
): Difference[] {
  let [ownEnd, otherEnd] = [0, 0];
  return pairs.flatMap(([child, twin]) => {
    const [own, other] = [startIn(a, child), startIn(b, twin)];
    const align = optional(() => child.node?.number("align")) || 1;
    const follows = own - ownEnd === other - otherEnd ||
      (own === alignUp(ownEnd, align) && other === alignUp(otherEnd, align));
    [ownEnd, otherEnd] = [own + child.source.size, other + twin.source.size];
    if (own === other) return [];
    const [scope, what] = [comparison.scopeOf(child), `offset ${hex(own)} -> ${hex(other)}`];
    return [
      follows ? harmless(scope, what, "the part before it has another size") : differs(scope, what),
    ];
  });
}

export async function compareContainers(
  a: Part,
  b: Part,
  comparison: Comparison,
): Promise<Difference[]> {
  const [scope, pairs] = [comparison.scopeOf(a), pairsOf(a, b)];
  const both = pairs.filter((pair): pair is [Part, Part] => !!pair[0] && !!pair[1]);
  const found = [await compareOwnBytes(a, b, comparison)];
  for (const [child, twin] of pairs) {
    if (!child || !twin) {
      found.push([differs(scope, `${(child ?? twin)!.name} is ${child ? "gone" : "new"}`)]);
    } else if (child.kind !== "map") found.push(await comparison.compare(child, twin));
  }
  if ([a, b].some((part) => part.children.some(({ indirect }) => indirect && !part.indirect))) {
    return [
      ...found.flat(),
      differs(scope, `as stored, ${describeBytes(a.contents, b.contents, bodyOffset(a))}`),
    ];
  }
  for (const [map, twin] of both.filter(([{ kind }]) => kind === "map")) {
    const inner = comparison.scopeOf(map);
    found.push(compareMaps(map, twin.contents, inner, twin), comparePadding(map, twin, inner));
  }
  const [own, other] = [a, b].map((part, side) => {
    const extents = pairs.flatMap((pair): Extent[] => {
      const child = pair[side];
      return child
        ? [{ key: (pair[0] ?? child).name, start: startIn(part, child), size: child.source.size }]
        : [];
    });
    return gapsOf(bodyOf(part).bytes, [
      { key: "its own bytes", start: 0, size: ownSize(part) },
      ...extents,
    ]);
  });
  return [
    ...found,
    compareOffsets(both, a, b, comparison),
    compareGaps(own, other, scope, bodyOffset(a)),
  ].flat();
}
