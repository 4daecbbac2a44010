/** Applying an overlay to a base tree, with the result that fdtoverlay and U-Boot give. */
import { hex, humanSize, largest } from "../../base/numbers.ts";
import { nearest } from "../../base/suggest.ts";
import { MAX_DEPTH, type Node } from "../tree.ts";
import {
  CONTENT,
  fragmentsOf,
  MAX_TABLES,
  PHANDLE_NAMES,
  phandleOf,
  SYMBOLS,
  UNRESOLVED,
} from "./format.ts";
import { Lookup } from "./lookup.ts";
import { type Cell, DAMAGED, References } from "./references.ts";

const NEEDS_SYMBOLS =
  'Compile the base tree with dtc -@, or with "symbols: true" in a release file.';
const WRONG_BASE = "Use the base tree that the overlay was written for, " +
  "and list first any overlay that it builds on.";

/** libfdt puts each new property or node before those that are there. */
function moveNewToFront<T>(items: Map<string, T>, oldCount: number): void {
  const all = [...items];
  items.clear();
  for (const [name, item] of [...all.slice(oldCount).reverse(), ...all.slice(0, oldCount)]) {
    items.set(name, item);
  }
}

class Application {
  readonly #lookup = new Lookup();
  readonly #byPhandle = new Map<number, Node>();
  /** How many properties and children each changed node had. */
  readonly #counts = new Map<Node, readonly [number, number]>();
  readonly #references: References;

  constructor(private readonly base: Node, private readonly overlay: Node) {
    for (const node of base.walk().reverse()) this.#notePhandle(node);
    this.#references = new References(overlay, this.#lookup);
  }

  #notePhandle(node: Node): void {
    const phandle = phandleOf(node);
    if (phandle) this.#byPhandle.set(phandle, node);
  }

  #changing(node: Node): Node {
    this.#counts.getOrInsert(node, [node.properties.size, node.children.size]);
    return node;
  }

  #ensure(parent: Node, name: string): Node {
    return this.#lookup.child(parent, name) ?? this.#lookup.add(this.#changing(parent), name);
  }

  #phandleCells(node: Node): Cell[] {
    return PHANDLE_NAMES.filter((name) => node.has(name)).map((property) => {
      if (node.get(property)!.size === 4) return this.#references.cell(node, property, 0)!;
      return node.fail(`${property} must be one cell`, { property });
    });
  }

  /** Moves the overlay's own phandles above all of the base's. */
  #renumber(): void {
    const shift = largest(this.#byPhandle.keys());
    for (const cell of this.overlay.walk().flatMap((node) => this.#phandleCells(node))) {
      if (cell.value + shift >= UNRESOLVED) {
        cell.node.fail(`its phandle does not fit above the base tree's highest, ${hex(shift)}`);
      }
      cell.value += shift;
    }
    for (const cell of this.#references.local) cell.value += shift;
  }

  #phandleFor(label: string, { node, property }: Cell): number {
    const refuse = (reason: string, hint: string): never =>
      node.fail(`${property} refers to the label "${label}", ${reason}`, { property, hint });
    const symbols = this.#lookup.child(this.base, SYMBOLS) ??
      refuse(`and the base tree has no /${SYMBOLS}`, NEEDS_SYMBOLS);
    const path = symbols.string(label);
    if (path === undefined) {
      const near = nearest(label, symbols.properties.keys());
      const hint = near ? `Did you mean "${near}"? ${WRONG_BASE}` : WRONG_BASE;
      return refuse("which the base tree does not have", hint);
    }
    const target = this.#lookup.find(this.base, path) ??
      refuse(`whose node ${path} is not in the base tree`, WRONG_BASE);
    return phandleOf(target) || refuse(`whose node ${path} has no phandle`, NEEDS_SYMBOLS);
  }

  /** The phandle or path by which a fragment names its target. */
  #addressOf(fragment: Node): number | string {
    const phandle = fragment.get("target")?.size === 4 ? fragment.number("target") : undefined;
    if (fragment.has("target") && (phandle ?? UNRESOLVED) === UNRESOLVED) {
      fragment.fail("its target is not a phandle, or no fixup gives it one", {
        property: "target",
        hint: 'Write target = <&label>; in source that has "/plugin/;".',
      });
    }
    return phandle || (fragment.string("target-path") ??
      fragment.fail("it has neither target nor target-path", { hint: "Give it one of them." }));
  }

  #find(address: number | string): Node | undefined {
    if (typeof address === "string") return this.#lookup.find(this.base, address);
    const node = this.#byPhandle.get(address);
    return node && phandleOf(node) === address ? node : undefined;
  }

  #targetOf(fragment: Node): Node {
    const address = this.#addressOf(fragment);
    const what = typeof address === "string" ? address : `with the phandle ${hex(address)}`;
    return this.#find(address) ??
      fragment.fail(`the base tree has no node ${what}`, { hint: WRONG_BASE });
  }

  /** Where both trees give one node a phandle, the base's stays, since the base refers to it. */
  #keepPhandles(): void {
    const cells = Map.groupBy(this.#references.local, ({ value }) => value);
    const visit = (node: Node, target: Node | undefined): void => {
      if (!target) return;
      const [own, kept] = [phandleOf(node), phandleOf(target)];
      if (own && kept) {
        for (const cell of [...this.#phandleCells(node), ...cells.get(own) ?? []]) {
          cell.value = kept;
        }
        cells.delete(own);
      }
      for (const child of node.list()) visit(child, this.#lookup.child(target, child.name));
    };
    for (const fragment of fragmentsOf(this.overlay)) {
      visit(fragment.child(CONTENT)!, this.#find(this.#addressOf(fragment)));
    }
  }

  #merge(node: Node, target: Node, depth: number): void {
    if (depth > MAX_DEPTH) node.fail(`it would be nested more than ${MAX_DEPTH} deep`);
    for (const [name, { value, origin }] of node.properties) {
      this.#changing(target).set(name, value, origin);
    }
    this.#notePhandle(target);
    for (const child of node.list()) {
      this.#merge(child, this.#ensure(target, child.name), depth + 1);
    }
  }

  /** The overlay's labels become the base's, for the overlays after it. */
  #addSymbols(own: Node): void {
    const symbols = this.#changing(this.#ensure(this.base, SYMBOLS));
    let size = 0;
    for (const label of own.properties.keys()) {
      const refuse = (reason: string): never =>
        own.fail(`the symbol "${label}" ${reason}`, { property: label, hint: DAMAGED });
      const paths = own.stringsIfText(label);
      if (paths?.length !== 1 || !paths[0].startsWith("/")) refuse("is not a path");
      const [, name, content, ...rest] = paths![0].split("/");
      if (content !== CONTENT) continue;
      const fragment = this.#lookup.child(this.overlay, name);
      if (!fragment?.child(CONTENT)) refuse(`is in /${name}, and there is no such fragment`);
      const address = this.#addressOf(fragment!);
      const start = typeof address === "string" ? address : this.#targetOf(fragment!).path;
      const path = `${start === "/" ? "" : start}/${rest.join("/")}`;
      if ((size += path.length) > MAX_TABLES) {
        own.fail(`the symbols are over the limit of ${humanSize(MAX_TABLES)}`);
      }
      symbols.set(label, path);
    }
  }

  run(): void {
    this.#renumber();
    for (const [label, cells] of this.#references.external) {
      const phandle = this.#phandleFor(label, cells[0]);
      for (const cell of cells) cell.value = phandle;
    }
    this.#keepPhandles();
    for (const fragment of fragmentsOf(this.overlay)) {
      const target = this.#targetOf(fragment);
      this.#merge(fragment.child(CONTENT)!, target, target.depth);
    }
    const symbols = this.#lookup.child(this.overlay, SYMBOLS);
    if (symbols) this.#addSymbols(symbols);
    for (const [node, [properties, children]] of this.#counts) {
      moveNewToFront(node.properties, properties);
      moveNewToFront(node.children, children);
    }
  }
}

/** Changes `base`, and leaves `overlay` as it is. After an error, `base` is of no use. */
export function applyOverlay(base: Node, overlay: Node): void {
  new Application(base, overlay.copy()).run();
}
