/** Two FITs: their payloads, their trees, and the gaps around external data. */
import { trustFor } from "../../fit/control.ts";
import { allSignatures, externalRange } from "../../fit/fit.ts";
import { verifyFit } from "../../fit/verify.ts";
import type { Part } from "../../flash/anatomy.ts";
import { trail } from "../place.ts";
import { bodyOffset, type Comparison, pairsOf } from "./comparison.ts";
import { type Difference, differs } from "./difference.ts";
import { fitRules, signedNodesOf } from "./fit_rules.ts";
import { compareGaps, type Gap, gapsOf } from "./gaps.ts";
import { compareTrees } from "./trees.ts";

function externalGaps({ fit, children }: Part): Map<string, Gap> {
  const extents = children.flatMap(({ image, problem, source }) => {
    const range = !problem && externalRange(fit!, image!);
    return range ? [{ key: image!.path, start: range.start, size: source.size }] : [];
  });
  return gapsOf(fit!.source, [
    { key: "the tree", start: 0, size: fit!.tree.stored.size },
    ...extents,
  ]);
}

export async function compareFits(a: Part, b: Part, comparison: Comparison): Promise<Difference[]> {
  const [own, other, scope] = [a.fit!, b.fit!, comparison.scopeOf(a)];
  const { keys, withoutSecrets = false } = comparison;
  const payloads = new Map<string, Difference[]>();
  for (const [image, twin] of pairsOf(a, b)) {
    if (!image?.image || !twin) continue;
    const skipped = withoutSecrets && image.image.child("cipher");
    payloads.set(image.name, skipped ? [] : await comparison.compare(image, twin));
  }
  const check = keys && await verifyFit(other, trustFor(other.tree.root, keys));
  const holding = check &&
    new Set(check.signatures.filter(({ holdsFor }) => holdsFor.length).map(({ node }) => node));
  const failing = allSignatures(other.tree.root)
    .filter((node) =>
      node.has("value") && keys?.has(node.string("key-name-hint") ?? "") && !holding?.has(node)
    )
    .map((node) =>
      differs({ place: trail(a, node), signed: false }, "this signature does not hold")
    );
  const rules = fitRules({
    other,
    signed: signedNodesOf(own.tree.root),
    payloads,
    holding,
    withoutSecrets,
  });
  return [
    [...payloads.values()].flat(),
    compareTrees(own, other, scope, rules),
    failing,
    compareGaps(externalGaps(a), externalGaps(b), scope, bodyOffset(a)),
  ].flat();
}
