/** Finding nodes as libfdt does, where "serial" also names "serial@1000". */
import { Node } from "../tree.ts";

/** It remembers what it has seen, so children must be added through it. */
export class Lookup {
  readonly #names = new Map<Node, Map<string, Node>>();

  #note(names: Map<string, Node>, child: Node): void {
    names.set(child.name, child).set(child.name.split("@")[0], child);
  }

  #namesIn(parent: Node): Map<string, Node> {
    return this.#names.getOrInsertComputed(parent, () => {
      const names = new Map<string, Node>();
      for (const child of parent.list().reverse()) this.#note(names, child);
      return names;
    });
  }

  /** The first child that has this name, with or without a unit address. */
  child(parent: Node, name: string): Node | undefined {
    return this.#namesIn(parent).get(name);
  }

  /** Adds a child, which is found before all that are there. */
  add(parent: Node, name: string): Node {
    const names = this.#namesIn(parent);
    const child = parent.add(new Node(name));
    this.#note(names, child);
    return child;
  }

  /** A path may start with an alias. */
  find(root: Node, path: string): Node | undefined {
    const [alias, ...names] = path.split("/");
    const start = path.startsWith("/") ? "/" : this.child(root, "aliases")?.string(alias);
    if (!start?.startsWith("/")) return undefined;
    return [...start.split("/"), ...names].filter(Boolean)
      .reduce<Node | undefined>((node, name) => node && this.child(node, name), root);
  }
}
