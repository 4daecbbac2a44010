/** The small device tree that one of U-Boot's early phases gets, as U-Boot's fdtgrep makes it. */
import { indexOfBytes, joinBytes, utf8, words } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import { StringTable } from "./strings.ts";
import { newTree, Node, type Tree } from "./tree.ts";
import { writeTree } from "./write.ts";

/** The property that marks a node as needed in each phase. */
export const PHASE_TAGS = {
  tpl: "bootph-pre-sram",
  vpl: "bootph-verify",
  spl: "bootph-pre-ram",
} as const;
const EVERY_PHASE = "bootph-all";
const ALWAYS_KEPT = ["chosen", "config"];
/** What fdtgrep's header claims to be compatible with. With it, a FIT's hashes are binman's too. */
const OLDEST_VERSION = 2;
const OLDEST_VERSION_FIELD = 24;

/** As in libfdt, a name without a unit address finds the first node that has one. */
function nodeAt(root: Node, path: string): Node | undefined {
  return path.split("/").filter(Boolean).reduce<Node | undefined>(
    (node, name) =>
      node?.list(name).find((child) => child.name === name || child.name.split("@")[0] === name),
    root,
  );
}

function neededNodes(root: Node, tags: readonly string[]): Set<Node> {
  const needed = new Set([root, ...ALWAYS_KEPT.flatMap((name) => root.child(name) ?? [])]);
  for (const node of root.walk().filter((node) => tags.some((tag) => node.has(tag)))) {
    for (let up: Node | undefined = node; up && !needed.has(up); up = up.parent) needed.add(up);
  }
  return needed;
}

/** Each name once, and none that ends an earlier one, since every byte counts in on-chip memory. */
function smallestNames(root: Node): StringTable {
  let table: Uint8Array = new Uint8Array();
  for (const name of new Set(root.walk().flatMap((node) => [...node.properties.keys()]))) {
    const entry = utf8(`${name}\0`);
    if (indexOfBytes(table, entry) < 0) table = joinBytes(table, entry);
  }
  return new StringTable(table);
}

/**
 * The nodes that are marked for `phase`, those above them, and the aliases that still lead
 * somewhere. The marks are left out, and so are the properties named in `unwanted`.
 */
export function treeForPhase(
  { root, reservations }: Tree,
  phase: keyof typeof PHASE_TAGS,
  unwanted: readonly string[],
): Source {
  const needed = neededNodes(root, [EVERY_PHASE, PHASE_TAGS[phase]]);
  const dropped = new Set([EVERY_PHASE, ...Object.values(PHASE_TAGS), ...unwanted]);
  const aliases = root.child("aliases");
  const keptAliases = [...aliases?.properties.keys() ?? []].filter((name) => {
    const path = aliases!.stringsIfText(name)?.[0];
    const target = path?.startsWith("/") ? nodeAt(root, path) : undefined;
    return !target || needed.has(target);
  });
  const copy = (from: Node): Node => {
    const node = new Node(from.name, from.at());
    for (const name of needed.has(from) ? from.properties.keys() : keptAliases) {
      if (!dropped.has(name)) node.set(name, from.get(name)!);
    }
    for (const child of from.list()) {
      if (needed.has(child) || (child === aliases && keptAliases.length > 0)) node.add(copy(child));
    }
    return node;
  };
  const small = copy(root);
  return writeTree({ ...newTree(small, reservations), strings: smallestNames(small) })
    .patch(OLDEST_VERSION_FIELD, words(OLDEST_VERSION));
}
