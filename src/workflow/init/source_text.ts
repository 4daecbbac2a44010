/** A tree that came from an image, as device-tree source. */
import { KIB } from "../../base/numbers.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { printNode } from "../../fdt/dts/print.ts";
import type { Node } from "../../fdt/tree.ts";

/** A larger value goes to a file of its own. */
export const MAX_INLINE = 4 * KIB;

/** Any other character could end the name, and what follows would be read as source. */
export function checkNames(root: Node): void {
  const hint = "Device-tree source has no way to write it.";
  for (const node of root.walk()) {
    if (node.parent && !/^[\w,.+@-]+$/.test(node.name)) {
      node.fail("this cannot name a node", { hint });
    }
    const odd = [...node.properties.keys()].find((name) => !/^[\w,.+*#?@-]+$/.test(name));
    if (odd !== undefined) node.fail(`"${odd}" cannot name a property`, { hint });
  }
}

/** `fileOf` gives the path of a value that is not to be written out. */
export function sourceText(
  root: Node,
  fileOf: (node: Node, property: string) => string | undefined,
): Source {
  checkNames(root);
  return Source.of(utf8(`/dts-v1/;\n\n${printNode(root, "/", "", fileOf)}`));
}
