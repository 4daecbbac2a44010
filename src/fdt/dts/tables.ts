/** The nodes that a compiler adds for overlays: symbols and fixups. */
import { fail } from "../../base/errors.ts";
import { humanSize } from "../../base/numbers.ts";
import { utf8, words } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { FIXUPS, LOCAL_FIXUPS, MAX_TABLES, SYMBOLS } from "../overlay/format.ts";
import { MAX_DEPTH, type Node } from "../tree.ts";

/** A cell that holds a phandle. */
export interface Site {
  readonly node: Node;
  readonly property: string;
  readonly offset: number;
  readonly at: string;
}

export class Tables {
  readonly #values = new Map<Node, Map<string, Uint8Array[]>>();
  #size = 0;

  constructor(private readonly root: Node) {}

  #append(node: Node, name: string, bytes: Uint8Array, at: string | undefined): void {
    if ((this.#size += bytes.length) > MAX_TABLES) {
      fail(`the symbols and fixups are over the limit of ${humanSize(MAX_TABLES)}`, { at });
    }
    this.#values.getOrInsertComputed(node, () => new Map()).getOrInsert(name, []).push(bytes);
  }

  /** A symbol that the source spells out is kept. */
  addSymbols(node: Node, labels: readonly string[]): void {
    const symbols = this.root.ensure(SYMBOLS);
    for (const label of labels.filter((label) => !symbols.has(label))) {
      this.#append(symbols, label, utf8(`${node.path}\0`), node.at());
    }
  }

  addFixup(label: string, { node, property, offset, at }: Site): void {
    this.#append(this.root.ensure(FIXUPS), label, utf8(`${node.path}:${property}:${offset}\0`), at);
  }

  addLocalFixup({ node, property, offset, at }: Site): void {
    const names = [LOCAL_FIXUPS, ...node.path.split("/").filter(Boolean)];
    if (names.length >= MAX_DEPTH) {
      fail(`with its fixup, this is nested more than ${MAX_DEPTH} deep`, { at });
    }
    const twin = names.reduce((parent, name) => parent.ensure(name), this.root);
    this.#append(twin, property, words(offset), at);
  }

  finish(): void {
    for (const [node, values] of this.#values) {
      for (const [name, parts] of values) {
        node.set(name, Source.join([node.get(name) ?? Source.EMPTY, ...parts]));
      }
    }
  }
}
