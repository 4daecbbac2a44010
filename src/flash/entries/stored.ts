/** Entries whose finished contents are given. Their nodes still describe them in the maps. */
import type { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { findImage, type Fit, imagesOf, payloadOf, payloadRange, readFit } from "../../fit/fit.ts";
import type { EntryKind } from "../pack/entry.ts";
import { childMembers } from "./section.ts";

function leaf(data: Source): EntryKind {
  return { compresses: true, build: () => ({ data }) };
}

/** A FIT's image, which its one entry fills. */
function storedImage(data: Source): EntryKind {
  return {
    members(node) {
      const members = childMembers(node);
      if (members.length > 1) {
        node.fail("a stored FIT does not tell where each of these entries is");
      }
      return members.map((member) => ({ ...member, kind: leaf(data), whole: true }));
    },
    build: ({ children }) => ({
      data,
      children: children.map((entry) => ({ entry, built: { data }, offset: 0, size: data.size })),
    }),
  };
}

function storedFit(fit: Fit): EntryKind {
  const imageFor = ({ name }: Node): Node => findImage(fit.tree.root, name);
  return {
    members: (node) =>
      imagesOf(node).filter(({ name }) => !name.startsWith("@")).map((node) => {
        return { node, type: "section", kind: storedImage(payloadOf(fit, imageFor(node))) };
      }),
    async build({ children }, pass) {
      const placed = [];
      for (const entry of children) {
        const { start, end } = payloadRange(fit, imageFor(entry.node))!;
        placed.push({ entry, built: await pass.build(entry), offset: start, size: end - start });
      }
      return { data: fit.source, children: placed };
    },
  };
}

export function storedKind(node: Node, type: string, data: Source): EntryKind {
  return type === "fit" ? storedFit(readFit(data, `${node.at()}: ${node.path}`)) : leaf(data);
}
