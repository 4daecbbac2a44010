import { fail } from "../../base/errors.ts";
import { choices } from "../../base/suggest.ts";
import { utf8, words } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { CONTENT, PHANDLE_NAMES, phandleOf, UNRESOLVED } from "../overlay/format.ts";
import { Node, type Property } from "../tree.ts";
import { type Site, Tables } from "./tables.ts";
import type { Reference, ValuePart } from "./value.ts";

type Kind = "property" | "node";

/** `target` is undefined for a label that an overlay leaves to its base tree. */
interface PhandleUse extends Site {
  readonly reference: Reference;
  readonly target: Node | undefined;
}

/** Gives nodes the lowest free phandles, in the order that they are asked for. */
class Phandles {
  #taken = new Set<number | undefined>();
  #next = 1;

  avoid(nodes: readonly Node[]): void {
    this.#taken = new Set(nodes.map(phandleOf));
  }

  of(node: Node): number {
    const known = phandleOf(node);
    if (known !== undefined) return known;
    while (this.#taken.has(this.#next)) this.#next++;
    node.set("phandle", this.#next);
    return this.#next++;
  }
}

/**
 * A tree while its source is read. Deletions and references take effect at the end: as in dtc,
 * what is deleted and defined again keeps its first place, and a label may be used before it is set.
 */
export class Draft {
  readonly root: Node;
  readonly #labels = new Map<string, { node: Node; at: string }[]>();
  readonly #labelsOf = new Map<Node, string[]>();
  /** Every label that a node has had. dtc lists them as symbols from the last to the first. */
  readonly #labelOrder = new Map<Node, Set<string>>();
  readonly #phandles = new Phandles();
  #fragments = 0;
  /** Set by `/plugin/`. */
  isOverlay = false;
  readonly #deleted = new Set<Node | Property>();
  readonly #unresolved = new Map<Property, readonly ValuePart[]>();
  /** Nodes to omit, with the place that asks for it where dtc would not listen. */
  readonly #unused = new Map<Node, string | undefined>();
  readonly #earlyDeletions: { node: Node; kind: Kind; name: string; at: string }[] = [];

  /** `differs` hears of each place where dtc makes another tree. */
  constructor(origin: string, private readonly differs: (reason: string, at: string) => void) {
    this.root = new Node("", origin);
  }

  /** `first` is set in a node's first definition. */
  label(node: Node, labels: readonly string[], at: string, first: boolean): void {
    const backwards = [...new Set(labels.toReversed())];
    for (const label of first ? backwards : backwards.toReversed()) {
      this.#labelOrder.getOrInsertComputed(node, () => new Set()).add(label);
    }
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

  /** Whether an overlay means a label of its base tree. */
  isExternal({ target }: Reference): boolean {
    return this.isOverlay && !target.includes("/") && !this.#labels.get(target)?.length;
  }

  /** Adds a fragment for a node of the base tree, and gives the node that takes its content. */
  addFragment(reference: Reference): Node {
    const { target, at } = reference;
    const fragment = this.root.add(new Node(`fragment@${this.#fragments++}`, at));
    if (target.startsWith("/")) fragment.set("target-path", target, at);
    else this.define(fragment, "target", [{ ...reference, as: "phandle" }], at);
    return fragment.ensure(CONTENT, at);
  }

  resolve({ target, at }: Reference): Node {
    const [label, ...path] = target.split("/");
    if ((this.#labels.get(label)?.length ?? 0) > 1) {
      this.differs(`two nodes have the label "${label}" here, and dtc may take the other`, at);
    }
    const node = (label ? this.#labels.get(label)?.[0]?.node : this.root)?.find(path.join("/"));
    if (node && !this.#deleted.has(node)) return node;
    const hint = this.isOverlay
      ? "An overlay can name a node of its base tree only as <&label>, &label { } or &{/path} { }."
      : undefined;
    if (path.length > 0) fail(`there is no node ${target}`, { at, hint });
    const known = [...this.#labels].filter(([, holders]) => holders.length).map(([name]) => name);
    fail(`there is no label "${label}"`, { at, hint: hint ?? choices(label, known) });
  }

  #dropDeleted(): void {
    for (const node of this.root.walk()) {
      if (this.#deleted.has(node)) node.remove();
      for (const [name, property] of node.properties) {
        if (this.#deleted.has(property)) node.delete(name);
      }
    }
  }

  #resolveValues(): PhandleUse[] {
    const nodes = this.root.walk();
    this.#phandles.avoid(nodes);
    const uses: PhandleUse[] = [];
    for (const node of nodes) {
      for (const [name, property] of [...node.properties]) {
        const parts = this.#unresolved.get(property);
        if (parts) node.set(name, this.#resolveValue(node, name, parts, uses));
      }
    }
    return uses;
  }

  #resolveValue(
    node: Node,
    property: string,
    parts: readonly ValuePart[],
    uses: PhandleUse[],
  ): Source {
    let offset = 0;
    const bytesOf = (reference: Reference): Uint8Array => {
      const open = reference.as && this.isExternal(reference) && !PHANDLE_NAMES.includes(property);
      const target = open ? undefined : this.resolve(reference);
      if (target) this.#unused.delete(target);
      if (!reference.as) return utf8(`${target!.path}\0`);
      uses.push({ node, property, offset, at: reference.at, reference, target });
      return words(target ? this.#phandles.of(target) : UNRESOLVED);
    };
    return Source.join(parts.map((part) => {
      const value = part instanceof Source ? part : Source.of(bytesOf(part));
      offset += value.size;
      return value;
    }));
  }

  #addTables(uses: readonly PhandleUse[], symbols: boolean): void {
    const nodes = this.root.walk();
    const tables = new Tables(this.root);
    this.#phandles.avoid(nodes);
    for (const node of symbols ? nodes.filter((node) => this.#labelOrder.has(node)) : []) {
      const live = new Set(this.#labelsOf.get(node));
      const labels = [...this.#labelOrder.get(node)!].filter((label) => live.has(label));
      tables.addSymbols(node, labels.reverse());
      this.#phandles.of(node);
    }
    const kept = new Set<Node | undefined>(nodes);
    const sites = this.isOverlay ? uses.filter(({ node }) => kept.has(node)) : [];
    for (const site of sites.filter(({ target }) => !kept.has(target))) {
      const { target, at } = site.reference;
      if (target.includes("/")) fail(`${target} is in a node that is omitted`, { at });
      tables.addFixup(target, site);
    }
    for (const site of sites.filter(({ target }) => kept.has(target))) tables.addLocalFixup(site);
    tables.finish();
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

  /** `symbols` stands for dtc's `-@`. */
  finish(symbols: boolean): Node {
    this.#reportEarlyDeletions();
    this.#dropDeleted();
    for (const [label, [first, second]] of this.#labels) {
      if (second) fail(`the label "${label}" is already on ${first.node.path}`, { at: second.at });
    }
    const uses = this.#resolveValues();
    for (const [node, late] of this.#unused) {
      // An overlay may yet refer to it.
      if (symbols && this.#labelOrder.has(node)) continue;
      if (late && !this.#deleted.has(node)) {
        const what =
          `${node.path} is omitted, but dtc ignores /omit-if-no-ref/ on a second definition`;
        this.differs(`${what}. Write /omit-if-no-ref/ &{${node.path}};`, late);
      }
      node.remove();
    }
    this.#reportNames();
    if (symbols || this.isOverlay) this.#addTables(uses, symbols);
    return this.root;
  }
}
