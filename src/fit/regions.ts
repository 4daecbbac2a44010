/** The bytes that a configuration's signature covers. */
import { utf8 } from "../bytes/encoding.ts";
import { Source } from "../bytes/source.ts";
import type { Node, Tree } from "../fdt/tree.ts";
import { TagWriter } from "../fdt/write.ts";
import { DATA_PROPERTIES, hashesOf, referencedImages } from "./fit.ts";

const MAX_NODES = 100;
const MAX_PATH_BYTES = 4096;

/** The nodes that U-Boot hashes for a configuration, in its order and with its repeats. */
export function signedNodes(configuration: Node): Node[] {
  return [
    configuration.root,
    configuration,
    ...referencedImages(configuration).flatMap((image) => [
      image,
      ...hashesOf(image),
      ...["cipher", "dm-verity"].flatMap((name) => image.child(name) ?? []),
    ]),
  ];
}

/** The root's properties that every configuration's signature covers. */
export function signedRoot(root: Node): Map<string, Source> {
  const covered = [...root.properties].filter(([name]) => !DATA_PROPERTIES.includes(name));
  return new Map(covered.map(([name, { value }]) => [name, value]));
}

/** A node's place among its siblings, found without a pass over them for each configuration. */
function fileOrder(a: Node, b: Node): number {
  if (a.stored && b.stored) return a.stored.offset - b.stored.offset;
  const siblings = a.parent!.list();
  return siblings.indexOf(a) - siblings.indexOf(b);
}

/**
 * The covered tags, in file order: all of each listed node except its data properties, the begin
 * and end tags of its children, and the final tag. `gaps` counts, from above, the breaks between them.
 */
function signedTags(tree: Tree, nodes: readonly Node[]): { tags: Source; gaps: number } {
  const listed = new Set(nodes);
  const leadsOn = new Map<Node, Set<Node>>();
  for (let node of listed) {
    for (; node.parent; node = node.parent) leadsOn.getOrInsert(node.parent, new Set()).add(node);
  }
  const writer = new TagWriter(tree.strings);
  let gaps = 0;

  function visit(node: Node, parentListed: boolean): void {
    const whole = listed.has(node);
    if (parentListed) writer.nops(node.stored?.nopsBefore);
    if (whole || parentListed) writer.begin(node);
    if (!parentListed || (!whole && node.properties.size + node.children.size > 0)) gaps++;
    if (whole) {
      for (const [name, property] of node.properties) {
        writer.nops(property.stored?.nopsBefore);
        if (DATA_PROPERTIES.includes(name)) gaps++;
        else writer.property(name, property);
      }
    }
    const children = whole ? node.list() : [...leadsOn.get(node) ?? []].sort(fileOrder);
    for (const child of children) visit(child, whole);
    if (whole) writer.nops(node.stored?.nopsAtEnd);
    if (whole || parentListed) writer.end();
  }

  visit(tree.root, false);
  writer.finish();
  return { tags: writer.out.finish(), gaps };
}

/** The covered tags, then the first `stringsSize` bytes of the string table. */
export function configurationMessage(
  tree: Tree,
  nodes: readonly Node[],
  stringsSize: number,
): Source {
  return Source.join([signedTags(tree, nodes).tags, tree.strings.bytes.subarray(0, stringsSize)]);
}

/** How much of the string table a signature says that it covers. */
export function hashedStringsSize(tree: Tree, signature: Node): number {
  const value = signature.get("hashed-strings");
  if (!value) return 0;
  if (value.size !== 8) signature.fail("hashed-strings must be two cells");
  const size = Number(signature.bigint("hashed-strings")! & 0xffffffffn);
  if (size > tree.strings.bytes.length) signature.fail("hashed-strings is past the string table");
  return size;
}

/** Why U-Boot's fixed buffers cannot hold what a configuration's signature covers, if so. */
export function limitExceeded(tree: Tree, nodes: readonly Node[]): string | undefined {
  if (nodes.length > MAX_NODES) {
    return `its signature would cover ${nodes.length} nodes, and U-Boot's limit is ${MAX_NODES}`;
  }
  const bytes = nodes.reduce((sum, node) => sum + utf8(node.path).length + 1, 0);
  if (bytes > MAX_PATH_BYTES) {
    return `its signed paths take ${bytes} bytes, and U-Boot's limit is ${MAX_PATH_BYTES}`;
  }
  const room = 18 + nodes.length * 7;
  const crowded = nodes.some((node) => node.children.size > 4);
  if (crowded && signedTags(tree, nodes).gaps > room) {
    return `its signed nodes have too many subnodes for U-Boot's ${room} regions`;
  }
}
