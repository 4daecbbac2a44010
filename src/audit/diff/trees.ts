/** Two device trees, node by node. */
import { sameContent } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { MOST_SHOWN, showValue } from "../../fit/show.ts";
import { type Difference, differs, type Scope } from "./difference.ts";
import { type Blob, compareLayouts } from "./tree_layout.ts";

/** What is known of one property's difference. "skip" leaves it to another comparison. */
export type Judgement = "skip" | Partial<Pick<Difference, "harmless" | "cause">> | undefined;

export interface TreeRules {
  /** `a` and `b` are the nodes that hold the property, or lack it. */
  judge(a: Node, b: Node, property: string): Judgement;
  /** Whether a signature within the tree covers a node's property, or without one, the node. */
  isSigned?(node: Node, property?: string): boolean;
}

/** Nodes that libfdt puts first, where their order means nothing. */
const KEY_NODES = ["signature", "cipher"];

function orderOf(node: Node, other: Node): string {
  if (node.parent && !node.parent.parent && KEY_NODES.includes(node.name)) return "";
  const names = [...node.children.keys()].filter((name) => other.child(name));
  return names.filter((name) => node.parent || !KEY_NODES.includes(name)).join(", ");
}

/** A SHA-256 fits whole. */
const MOST_CHARACTERS = 72;
const CONTEXT = 16;

/** Of a long value, only the stretch in which the two first differ. */
function showChange(name: string, ...values: (Source | undefined)[]): string {
  const texts = values.map((value) => value ? showValue(name, value) : "(absent)");
  let common = 0;
  while (common < texts[0].length && texts[0][common] === texts[1][common]) common++;
  return texts.map((text, i) => {
    const size = values[i]?.size ?? 0;
    if (text.length <= MOST_CHARACTERS || size > MOST_SHOWN) return text;
    const start = Math.max(common - CONTEXT, 0);
    const end = start + 3 * CONTEXT;
    const shown = `${start > 0 ? "..." : ""}${text.slice(start, end)}`;
    return `${shown}${end < text.length ? "..." : ""} (${size} bytes)`;
  }).join(" -> ");
}

function compareNodes(a: Node, b: Node, outer: Scope, rules: TreeRules, found: Difference[]): void {
  const scopeOf = (node: Node, property?: string): Scope => ({
    place: `${outer.place} > ${a.path}`,
    signed: outer.signed || (rules.isSigned?.(node, property) ?? false),
  });
  for (const name of new Set([...a.properties.keys(), ...b.properties.keys()])) {
    const [own, other] = [a.get(name), b.get(name)];
    if (own && other && name !== "data" && sameContent(own, other)) continue;
    const judgement = rules.judge(a, b, name);
    if (judgement === "skip" || (own && other && sameContent(own, other))) continue;
    found.push({
      ...differs(scopeOf(a, name), `${name} ${showChange(name, own, other)}`),
      ...judgement,
    });
  }
  for (const name of new Set([...a.children.keys(), ...b.children.keys()])) {
    const [own, other] = [a.child(name), b.child(name)];
    if (own && other) compareNodes(own, other, outer, rules, found);
    else found.push(differs(scopeOf(own ?? a), `the node ${name} is ${own ? "gone" : "new"}`));
  }
  const [own, other] = [orderOf(a, b), orderOf(b, a)];
  if (own !== other) found.push(differs(scopeOf(a), `the order of nodes: ${own} -> ${other}`));
}

export function compareTrees(a: Blob, b: Blob, scope: Scope, rules: TreeRules): Difference[] {
  const found: Difference[] = [];
  compareNodes(a.tree.root, b.tree.root, scope, rules, found);
  const signed = scope.signed || (rules.isSigned?.(a.tree.root) ?? false);
  // Padding and string offsets are signed along with the nodes; free space is not.
  const layout = compareLayouts(a, b, scope).map((one) => one.harmless ? { ...one, signed } : one);
  return [...found, ...layout];
}
