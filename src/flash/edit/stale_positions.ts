/** What an edit makes out of date, and cannot make again from the image alone. */
import { optional, type Warn } from "../../base/errors.ts";
import { isEncoded } from "../layout/compression.ts";
import { phandleOf, phandlesIn } from "../layout/templates.ts";
import type { Entry, Position } from "../pack/entry.ts";
import { isWithin, type Part, placeOf } from "../read/part.ts";
import { type Kept, keptIn } from "./existing_entry.ts";

/** Where a program keeps its symbols is known only to its ELF file. */
function mayHoldSymbols({ type, node, parent, children }: Kept): boolean {
  if (node.has("no-write-symbols") || parent?.node.has("no-write-symbols")) return false;
  return node.has("write-symbols") ||
    (/^u-boot-[stv]pl(-nodtb|-elf|-with-ucode-ptr)?$/.test(type) && children.length === 0);
}

/** A tree that is compressed, or inside a FIT or another file, is not brought up to date. */
function isSealedTree({ type, node, part }: Kept): boolean {
  return type.endsWith("-dtb") && !node.has("contents-size") && (!part || isEncoded(node));
}

export function warnOfOldPositions(
  image: Kept,
  positions: ReadonlyMap<Entry, Position>,
  warn: Warn,
): void {
  const entries = keptIn(image);
  const moved = entries.find((entry) => {
    const { start, size } = positions.get(entry) ?? entry.old;
    const resized = size !== entry.old.size && entry.type.startsWith("u-boot");
    return entry.part && entry.part.kind !== "map" && (start !== entry.old.start || resized);
  });
  const holders = entries.filter((entry) => mayHoldSymbols(entry) || isSealedTree(entry));
  if (!moved || holders.length === 0) return;
  const names = holders.map(({ node }) => node.path.slice(1)).join(", ");
  warn(
    `${
      placeOf(moved.part!)
    }: its place or size changed; positions built into ${names} are as they were`,
  );
}

export function warnOfOldCopies(image: Kept, changed: readonly Part[], warn: Warn): void {
  const entries = keptIn(image);
  const byPhandle = new Map(entries.map(({ node, part }) => [phandleOf(node), part]));
  for (const { part, node } of entries.filter(({ type, part }) => part && type === "collection")) {
    const phandles = optional(() => phandlesIn(node, "content")) ?? [];
    const originals = phandles.flatMap((phandle) => byPhandle.get(phandle) ?? []);
    const stale = changed.find((each) => originals.some((it) => isWithin(each, it)));
    if (stale && !changed.includes(part!)) {
      warn(`${placeOf(part!)}: it keeps its copy of the old ${stale.path}`);
    }
  }
}
