/**
 * Two images, part by part. At every level the parts and the gaps between them make up all the
 * bytes, and what no finer comparison explains is reported as bytes. So none goes unaccounted for.
 */
import { sameContent } from "../../bytes/search.ts";
import type { Part } from "../../flash/read/part.ts";
import {
  bodyOf,
  bodyOffset,
  comparePadding,
  type Comparison,
  type DiffOptions,
  fileOffset,
  scopesIn,
} from "./comparison.ts";
import { compareContainers } from "./containers.ts";
import { describeBytes, type Difference, differs } from "./difference.ts";
import { compareFits } from "./fits.ts";
import { compareData } from "./leaves.ts";
import { onlyMapsDiffer, overlay } from "./overlay.ts";

/** For two parts of one kind, both whole. */
function compareBodies(
  a: Part,
  b: Part,
  comparison: Comparison,
): Promise<Difference[]> | Difference[] {
  if (sameContent(bodyOf(a).bytes, bodyOf(b).bytes)) return [];
  if (a.fit) return compareFits(a, b, comparison);
  const isLeaf = (a.kind === "data" || a.kind === "map") && a.children.length === 0;
  if (isLeaf) return compareData(a.contents, b.contents, comparison.scopeOf(a), bodyOffset(a));
  return compareContainers(a, b, comparison);
}

async function explain(a: Part, b: Part, comparison: Comparison): Promise<Difference[]> {
  const scope = comparison.scopeOf(a);
  const unlike = a.kind !== b.kind || !!a.problem || !!b.problem ||
    (a.kind === "data" && a.children.length !== b.children.length);
  const damage = b.problem && !a.problem ? [differs(scope, `it cannot be read: ${b.problem}`)] : [];
  if (a.source.size === b.source.size && (unlike || onlyMapsDiffer(a, b))) {
    const found = await overlay(a, b.source, comparison);
    return found.concat(
      damage.map((one) => ({ ...one, signed: found.some(({ signed }) => signed) })),
    );
  }
  if (unlike) return [...await compareData(a.source, b.source, scope, fileOffset(a)), ...damage];
  return [await compareBodies(a, b, comparison), comparePadding(a, b, scope)].flat();
}

/** Empty exactly where the two have the same bytes. Places are those of the first. */
export async function diffImages(
  first: Part,
  second: Part,
  options: DiffOptions = {},
): Promise<Difference[]> {
  const comparison: Comparison = {
    ...options,
    second,
    scopeOf: await scopesIn(first),
    async compare(a, b): Promise<Difference[]> {
      if (sameContent(a.source, b.source)) return [];
      const found = await explain(a, b, comparison);
      if (found.length > 0 || options.withoutSecrets) return found;
      return [differs(comparison.scopeOf(a), describeBytes(a.source, b.source, fileOffset(a)))];
    },
  };
  return comparison.compare(first, second);
}
