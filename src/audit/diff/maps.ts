/** Trees that record a flash image's layout: its fdtmap, and /binman in a control tree. */
import { optional } from "../../base/errors.ts";
import { sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { readTree } from "../../fdt/read.ts";
import type { Part } from "../../flash/anatomy.ts";
import { FDTMAP_HEADER } from "../../flash/fdtmap.ts";
import { bodyOffset, type Comparison } from "./comparison.ts";
import { describeBytes, type Difference, differs, type Scope } from "./difference.ts";
import { compareGap } from "./gaps.ts";
import { compareTrees, type TreeRules } from "./trees.ts";

const POSITIONS = ["offset", "size", "image-pos", "contents-size", "uncomp-size"];

/** Positions under /binman are harmless where they are the second image's true ones. */
export function controlRules({ second, withoutSecrets }: Comparison): TreeRules {
  const map = second.fdtmap?.tree.root;
  return {
    judge(a, b, property) {
      if (withoutSecrets && a.parent?.path === "/cipher") return "skip";
      if (!POSITIONS.includes(property) || !/^\/binman(\/|$)/.test(a.path)) return undefined;
      // With several images, the first name below /binman is the image's.
      const names = a.path.split("/").slice(2);
      const truths = [names, names.slice(1)].map((path) =>
        map?.find(path.join("/"))?.get(property)
      );
      const value = b.get(property);
      return {
        harmless: !!value && truths.some((truth) => truth && sameContent(truth, value)),
        cause: "layout",
      };
    },
  };
}

/** `shifted` tells whether a harmless difference elsewhere can have moved the image's entries. */
export function compareMaps(a: Part, b: Source, shifted: boolean, scope: Scope): Difference[] {
  const [own, other] = [a.contents, b].map((bytes) => {
    const source = bytes.startsWith(FDTMAP_HEADER)
      ? bytes.slice(FDTMAP_HEADER.length)
      : Source.EMPTY;
    const tree = optional(() => readTree(source, ""));
    return tree &&
      { tree, source, rest: { start: tree.stored.size, bytes: source.slice(tree.stored.size) } };
  });
  if (!own || !other) return [differs(scope, describeBytes(a.contents, b, bodyOffset(a)))];
  const judge: TreeRules["judge"] = (node, twin, property) => {
    const follows = POSITIONS.includes(property) || (node.name === "hash" && property === "value");
    const fits = node.get(property)?.size === twin.get(property)?.size;
    return follows ? { harmless: shifted && fits, cause: "the map follows the layout" } : undefined;
  };
  return [
    ...compareTrees(own, other, scope, { judge }),
    ...compareGap(own.rest, other.rest, scope, undefined),
  ];
}
