/** The nodes by which an overlay and its base tree refer to each other. */
import { MIB } from "../../base/numbers.ts";
import type { Node } from "../tree.ts";

/** In any tree: each label, with the path of its node. */
export const SYMBOLS = "__symbols__";
/** In an overlay: each label of the base, with the cells that must get its phandle. */
export const FIXUPS = "__fixups__";
/** In an overlay: the cells that hold phandles of its own nodes, in a copy of its hierarchy. */
export const LOCAL_FIXUPS = "__local_fixups__";
/** In a fragment: what is merged into its target. */
export const CONTENT = "__overlay__";

/** Stands in a cell until a label of the base is looked up. */
export const UNRESOLVED = 0xffffffff;

export const PHANDLE_NAMES: readonly string[] = ["phandle", "linux,phandle"];

/** Each symbol and fixup repeats a path, so a small input could make a huge table. */
export const MAX_TABLES = 16 * MIB;

export function phandleOf(node: Node): number | undefined {
  const name = PHANDLE_NAMES.find((name) => node.get(name)?.size === 4);
  return name === undefined ? undefined : node.number(name);
}

export function fragmentsOf(root: Node): Node[] {
  return root.list().filter((node) => node.child(CONTENT));
}

/** Whether a tree has fragments, and nothing else but tables such as `__fixups__`. */
export function isOverlay(root: Node): boolean {
  const nodes = root.list().filter(({ name }) => !name.startsWith("__"));
  return nodes.length > 0 &&
    nodes.every((node) => node.child(CONTENT) ?? node.child("__dormant__"));
}
