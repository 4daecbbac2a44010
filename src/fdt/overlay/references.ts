/** The cells of an overlay that hold phandles, as its two tables of fixups list them. */
import { humanSize } from "../../base/numbers.ts";
import { fromUtf8, viewOf, wordAt } from "../../bytes/encoding.ts";
import type { Node } from "../tree.ts";
import { FIXUPS, LOCAL_FIXUPS, MAX_TABLES } from "./format.ts";
import type { Lookup } from "./lookup.ts";

export interface Cell {
  readonly node: Node;
  readonly property: string;
  value: number;
}

export const DAMAGED = "The overlay is damaged. Compile it again from its source.";

/** Writing to one of its cells changes the overlay. */
export class References {
  /** Phandles of the overlay's own nodes. */
  readonly local: Cell[] = [];
  /** Phandles of the base's nodes, by label. */
  readonly external: Map<string, Cell[]> = new Map();
  readonly #views = new Map<Node, Map<string, DataView>>();
  #size = 0;

  constructor(private readonly root: Node, private readonly lookup: Lookup) {
    const [local, external] = [LOCAL_FIXUPS, FIXUPS].map((name) => lookup.child(root, name));
    if (local) this.#readLocal(local, root);
    for (const label of external?.properties.keys() ?? []) this.#readExternal(external!, label);
  }

  #read(node: Node, property: string): Uint8Array {
    const value = node.get(property)!;
    if ((this.#size += value.size) <= MAX_TABLES) return value.read();
    node.fail(`the fixups and what they change are over the limit of ${humanSize(MAX_TABLES)}`);
  }

  /** Undefined where the property has no four bytes at `offset`. */
  cell(node: Node, property: string, offset: number): Cell | undefined {
    if (offset + 4 > (node.get(property)?.size ?? 0)) return undefined;
    const views = this.#views.getOrInsertComputed(node, () => new Map());
    const view = views.getOrInsertComputed(property, () => {
      const bytes = Uint8Array.from(this.#read(node, property));
      node.set(property, bytes);
      return viewOf(bytes);
    });
    return {
      node,
      property,
      get value(): number {
        return view.getUint32(offset);
      },
      set value(phandle: number) {
        view.setUint32(offset, phandle);
      },
    };
  }

  #readLocal(table: Node, node: Node): void {
    const refuse = (reason: string): never => table.fail(reason, { hint: DAMAGED });
    for (const property of table.properties.keys()) {
      const offsets = this.#read(table, property);
      if (offsets.length % 4) refuse(`${property} is not a list of offsets`);
      if (!node.has(property)) refuse(`${node.path} has no property ${property}`);
      for (let i = 0; i < offsets.length; i += 4) {
        const offset = wordAt(offsets, i);
        this.local.push(
          this.cell(node, property, offset) ??
            refuse(`${property} of ${node.path} has no cell at offset ${offset}`),
        );
      }
    }
    for (const child of table.list()) {
      const twin = this.lookup.child(node, child.name);
      this.#readLocal(child, twin ?? refuse(`${node.path} has no node "${child.name}"`));
    }
  }

  #readExternal(table: Node, label: string): void {
    const refuse = (reason: string): never =>
      table.fail(`the fixup of "${label}" ${reason}`, { property: label, hint: DAMAGED });
    const text = fromUtf8(this.#read(table, label));
    if (!text.endsWith("\0")) refuse("is not text");
    const cells = text.slice(0, -1).split("\0").map((entry) => {
      const [, path, property, offset] = /^([^:]*):([^:]+):(\d+)$/.exec(entry) ??
        refuse("is not of the form PATH:PROPERTY:OFFSET");
      const node = this.lookup.find(this.root, path);
      return (node && this.cell(node, property, Number(offset))) ??
        refuse(`names ${entry}, and there is no such cell`);
    });
    this.external.set(label, cells);
  }
}
