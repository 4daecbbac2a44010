import { fail } from "../../base/errors.ts";
import { choices } from "../../base/suggest.ts";
import { utf8, words } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { Node, type Property } from "../tree.ts";
import type { Reference, ValuePart } from "./value.ts";

type Kind = "property" | "node";

/**
 * A tree while its source is read. Deletions and references take effect at the end: as in dtc,
 * what is deleted and defined again keeps its first place, and a label may be used before it is set.
 */
export class Draft {
  readonly root: Node;
  readonly #labels = new Map<string, { node: Node; at: string }[]>();
  readonly #labelsOf = new Map<Node, string[]>();
  readonly #deleted = new Set<Node | Property>();
  readonly #unresolved = new Map<Property, readonly ValuePart[]>();
  /** Nodes to omit, with the place that asks for it where dtc would not listen. */
  readonly #unused = new Map<Node, string | undefined>();
  readonly #earlyDeletions: { node: Node; kind: Kind; name: string; at: string }[] = [];

  /** `differs` hears of each place where dtc makes another tree. */
  constructor(origin: string, private readonly differs: (reason: string, at: string) => void) {
    this.root = new Node("", origin);
  }

  label(node: Node, labels: readonly string[], at: string): void {
    for (const label of labels) {
      const holders = this.#labels.getOrInsert(label, []);
      if (holders.some((holder) => holder.node === node)) continue;
      holders.push({ node, at });
      this.#labelsOf.getOrInsert(node, []).push(label);
    }
  }

  /** The child of that name, made or brought back if need be. */
  open(parent: Node, name: string, at: string): Node {
    const node = parent.ensure(name, at);
    this.#deleted.delete(node);
    return node;
  }

  define(node: Node, name: string, parts: readonly ValuePart[], origin: string): void {
    const known = parts.filter((part) => part instanceof Source);
    const property = { value: known.length === 1 ? known[0] : Source.join(known), origin };
    node.properties.set(name, property);
    if (known.length < parts.length) this.#unresolved.set(property, parts);
  }

  deleteProperty(node: Node, name: string): void {
    const property = node.properties.get(name);
    if (property) this.#deleted.add(property);
  }

  deleteNode(top: Node | undefined): void {
    for (const node of top?.walk() ?? []) {
      this.#deleted.add(node);
      for (const property of node.properties.values()) this.#deleted.add(property);
      for (const label of this.#labelsOf.get(node) ?? []) {
        this.#labels.set(label, this.#labels.get(label)!.filter((held) => held.node !== node));
      }
      this.#labelsOf.delete(node);
    }
  }

  /**
   * In a node's first definition, dtc deletes nothing. It keeps the deletion as an item, which a
   * later definition of that name takes the place of.
   */
  noteEarlyDeletion(node: Node, kind: Kind, name: string, at: string): void {
    this.#earlyDeletions.push({ node, kind, name, at });
  }

  /** `late` is the place, where that is a second definition of the node. */
  omitIfUnused(node: Node, late?: string): void {
    if (late === undefined || !this.#unused.has(node)) this.#unused.set(node, late);
  }

  resolve({ target, at }: Reference): Node {
    const [label, ...path] = target.split("/");
    if ((this.#labels.get(label)?.length ?? 0) > 1) {
      this.differs(`two nodes have the label "${label}" here, and dtc may take the other`, at);
    }
    const node = (label ? this.#labels.get(label)?.[0]?.node : this.root)?.find(path.join("/"));
    if (node && !this.#deleted.has(node)) return node;
    if (path.length > 0) fail(`there is no node ${target}`, { at });
    const known = [...this.#labels].filter(([, holders]) => holders.length).map(([name]) => name);
    fail(`there is no label "${label}"`, { at, hint: choices(label, known) });
  }

  #dropDeleted(): void {
    for (const node of this.root.walk()) {
      if (this.#deleted.has(node)) node.remove();
      for (const [name, property] of node.properties) {
        if (this.#deleted.has(property)) node.delete(name);
      }
    }
  }

  #resolveValues(): void {
    const nodes = this.root.walk();
    const given = (node: Node): number | undefined => {
      const name = ["phandle", "linux,phandle"].find((name) => node.get(name)?.size === 4);
      return name === undefined ? undefined : node.number(name);
    };
    const taken = new Set(nodes.map(given));
    let next = 1;
    const phandleOf = (node: Node): number => {
      const known = given(node);
      if (known !== undefined) return known;
      while (taken.has(next)) next++;
      node.set("phandle", next);
      return next++;
    };
    for (const node of nodes) {
      for (const [name, property] of [...node.properties]) {
        const parts = this.#unresolved.get(property)?.map((part) => {
          if (part instanceof Source) return part;
          const target = this.resolve(part);
          this.#unused.delete(target);
          return part.as ? words(phandleOf(target)) : utf8(`${target.path}\0`);
        });
        if (parts) node.set(name, Source.join(parts));
      }
    }
  }

  #reportEarlyDeletions(): void {
    for (const { node, kind, name, at } of this.#earlyDeletions) {
      if (kind === "node" ? !node.child(name) : !node.has(name)) continue;
      const what = `dtc does not apply /delete-${kind}/ in the first definition of ${node.path}`;
      this.differs(`${what}, so its tree may differ in "${name}". Delete it in a later one.`, at);
    }
  }

  #reportNames(): void {
    for (const node of this.root.walk()) {
      if (node.stringsIfText("name")?.join() !== node.name.split("@")[0]) continue;
      this.differs(
        'dtc drops a property "name" that repeats its node\'s name; it is kept here',
        node.at("name")!,
      );
    }
  }

  finish(): Node {
    this.#reportEarlyDeletions();
    this.#dropDeleted();
    for (const [label, [first, second]] of this.#labels) {
      if (second) fail(`the label "${label}" is already on ${first.node.path}`, { at: second.at });
    }
    this.#resolveValues();
    for (const [node, late] of this.#unused) {
      if (late && !this.#deleted.has(node)) {
        const what =
          `${node.path} is omitted, but dtc ignores /omit-if-no-ref/ on a second definition`;
        this.differs(`${what}. Write /omit-if-no-ref/ &{${node.path}};`, late);
      }
      node.remove();
    }
    this.#reportNames();
    return this.root;
  }
}
