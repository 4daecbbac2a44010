/** `insert-template`, and the references between nodes that it and other properties use. */
import { wordAt } from "../../bytes/encoding.ts";
import { MAX_DEPTH, Node } from "../../fdt/tree.ts";

/** Templates that insert each other could otherwise multiply without bound. */
const MAX_COPIES = 100_000;
const MAX_REFERENCES = 4096;

/** Not `linux,phandle`: as in binman, that is copied from a template to each node that inserts it. */
export function phandleOf(node: Node): number | undefined {
  return node.get("phandle")?.size === 4 ? node.number("phandle") : undefined;
}

/** The node with a phandle. A template's copies share theirs, so the nearest one is meant. */
export function nodeWithPhandle(from: Node, phandle: number): Node | undefined {
  return from.walk().find((node) => phandleOf(node) === phandle) ??
    (from.parent && nodeWithPhandle(from.parent, phandle));
}

/** The phandles in a property such as `content = <&a &b>`. */
export function phandlesIn(node: Node, property: string): number[] {
  const value = node.get(property);
  if (!value) return [];
  if (value.size % 4 || value.size > MAX_REFERENCES * 4) {
    node.fail(`${property} must be a list of up to ${MAX_REFERENCES} references such as <&label>`, {
      property,
    });
  }
  const bytes = value.read();
  return Array.from({ length: value.size / 4 }, (_, i) => wordAt(bytes, i * 4));
}

export function referencedNodes(node: Node, property: string): Node[] {
  return phandlesIn(node, property).map((phandle) =>
    nodeWithPhandle(node, phandle) ??
      node.fail(`${property} refers to a node that does not exist`, { property })
  );
}

/** Puts a template's nodes before those of `target`, whose own properties win. */
function merge(target: Node, template: Node, depth: number, budget: { left: number }): void {
  if (--budget.left < 0) target.fail(`its templates expand to over ${MAX_COPIES} nodes`);
  for (const [name, { value, origin }] of template.properties) {
    // As in binman, a label on a template or on one of its children stays with the template.
    if (!target.has(name) && (name !== "phandle" || depth > 1)) target.set(name, value, origin);
  }
  const own = new Map(target.children);
  target.children.clear();
  for (const child of template.list()) {
    const copy = target.add(own.get(child.name) ?? new Node(child.name, child.at()));
    merge(copy, child, depth + 1, budget);
    own.delete(child.name);
  }
  for (const child of own.values()) target.add(child);
}

/** Fills in every `insert-template` below the binman node, and removes the templates. */
export function applyTemplates(binman: Node): void {
  const budget = { left: MAX_COPIES };
  const visit = (node: Node, depth: number): void => {
    const property = "insert-template";
    for (const template of depth > 0 ? referencedNodes(node, property).toReversed() : []) {
      if (template.walk().includes(node)) {
        node.fail("it inserts a template that holds it", { property });
      }
      merge(node, template, 0, budget);
    }
    if (depth >= MAX_DEPTH - 2) node.fail("its templates insert each other without end");
    for (const child of node.list()) visit(child, depth + 1);
  };
  visit(binman, 0);
  if (budget.left < MAX_COPIES) {
    for (const template of binman.list("template")) {
      template.remove();
    }
  }
}

/** The properties by which a node names the entries that it copies or signs. */
export function contentProperties(node: Node): string[] {
  return [...node.properties.keys()].filter((name) => /^content(-|$)/.test(name));
}
