/** An image's entries as its fdtmap gives them, in the form that the packer lays out. */
import { alignUp } from "../../base/numbers.ts";
import type { Node } from "../../fdt/tree.ts";
import { quantity, readFrame, readRules, type Rules, typeOf } from "../layout/placement.ts";
import { mappedEntries, placedEntries } from "../maps/fdtmap.ts";
import type { Built, Entry, EntryKind, Pass, Position } from "../pack/entry.ts";
import type { Part } from "../read/part.ts";

const CONTAINERS = ["fit", "mkimage"];

export interface Kept extends Entry {
  readonly parent: Kept | undefined;
  readonly children: Kept[];
  /** Undefined for an entry inside a FIT or another file, which the packer does not place. */
  readonly part: Part | undefined;
  readonly old: Position;
  /** The map's image-pos less the packer's. Older binman leaves skip-at-start out of it. */
  readonly bias: number;
}

export interface Keeping {
  /** Whether the map tells which offsets and sizes the description fixed. */
  readonly knowsRules: boolean;
  readonly mayMove: boolean;
  /** Whether a section's entries are laid out again. */
  opens(part: Part): boolean;
  build(entry: Kept, pass: Pass): Built | Promise<Built>;
  check(entry: Kept, pass: Pass): void;
}

/** `cursor` is where the entry before it ended. */
function rulesOf(node: Node, parent: Kept | undefined, cursor: number, keeping: Keeping): Rules {
  const now = readRules(node, parent?.frame.alignDefault);
  const size = keeping.knowsRules
    ? quantity(node, "orig-size") || undefined
    : parent
    ? undefined
    : now.size;
  const minSize = keeping.knowsRules ? now.minSize : now.size ?? 0;
  // An offset that the rules do not explain came from elsewhere, such as an ELF file, and stays.
  const floats = keeping.mayMove && parent && !node.has("orig-offset") &&
    now.offset === alignUp(cursor, now.align) &&
    !(typeOf(node) === "image-header" && parent.rules.size !== undefined);
  // extend-size can give a size that align-size would not, and then that is all that is known of it.
  const exempt = now.extend && !node.has("contents-size") && (now.size ?? 0) % now.alignSize > 0;
  const alignSize = exempt ? 1 : now.alignSize;
  return { ...now, offset: floats ? undefined : now.offset, size, minSize, alignSize };
}

function oldPosition(node: Node, part: Part | undefined, parent: Kept | undefined): Position {
  const [offset = 0, size = 0, before = 0] = ["offset", "size", "pad-before"].map((name) =>
    quantity(node, name)
  );
  const base = parent ? parent.old.imagePos : 0;
  return {
    offset,
    size,
    imagePos: base === undefined || parent?.old.uncompressedSize !== undefined
      ? undefined
      : base + offset,
    start: (parent ? parent.old.start - parent.frame.skip + offset : 0) + before,
    contentsSize: part?.contents.size ?? quantity(node, "contents-size") ?? size,
    uncompressedSize: quantity(node, "uncomp-size"),
  };
}

function keep(
  node: Node,
  part: Part | undefined,
  parent: Kept | undefined,
  cursor: number,
  keeping: Keeping,
): Kept {
  const type = !parent || parent.type === "fit" ? "section" : typeOf(node);
  const isSection = !parent || part?.kind === "section";
  const kind: EntryKind = {
    members: isSection || CONTAINERS.includes(type) || part?.format?.partOfEntry
      ? () => []
      : undefined,
    build: (_, pass) => keeping.build(entry, pass),
    check: (_, pass) => keeping.check(entry, pass),
  };
  const old = oldPosition(node, part, parent);
  const entry: Kept = {
    ...{ node, type, kind, parent, part, old },
    name: (parent?.node.string("name-prefix") ?? "") + node.name,
    rules: rulesOf(node, parent, cursor, keeping),
    frame: readFrame(node),
    children: [],
    bias: (quantity(node, "image-pos") ?? 0) - (old.imagePos ?? 0),
  };
  const opened = part && isSection && keeping.opens(part);
  const parts = new Map(opened ? part.children.map((child) => [child.node, child]) : []);
  let end = entry.frame.skip;
  for (const inner of opened ? mappedEntries(node) : placedEntries(node)) {
    const child = keep(inner, parts.get(inner), entry, end, keeping);
    entry.children.push(child);
    if (!child.rules.overlap) {
      end = alignUp(child.old.offset + child.old.size, child.rules.alignEnd);
    }
  }
  return entry;
}

export function keepImage(flash: Part, keeping: Keeping): Kept {
  return keep(flash.fdtmap!.tree.root, flash, undefined, 0, keeping);
}

export function keptIn(entry: Kept): Kept[] {
  return [entry, ...entry.children.flatMap(keptIn)];
}
