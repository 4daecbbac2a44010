/** Two FITs: their payloads, their trees, and the gaps around external data. */
import { holdingSignatures } from "../../chain/signatures.ts";
import { externalRange } from "../../fit/fit.ts";
import type { Part } from "../../flash/read/part.ts";
import { bodyOffset, type Comparison, pairsOf } from "./comparison.ts";
import type { Difference } from "./difference.ts";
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
  const holding = keys && await holdingSignatures(other, keys);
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
    compareGaps(externalGaps(a), externalGaps(b), scope, bodyOffset(a)),
  ].flat();
}
