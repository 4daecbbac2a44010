/** Writing a FIT: a new one in a chosen layout, or an edited one in the layout that it had. */
import { fail, type Warn } from "../base/errors.ts";
import { alignUp, bothBases, hex, isPowerOfTwo, KIB } from "../base/numbers.ts";
import { Source } from "../bytes/source.ts";
import type { Node, Tree } from "../fdt/tree.ts";
import { writeTree } from "../fdt/write.ts";
import { externalBase, externalRange, type Fit, imagesOf, payloadOf } from "./fit.ts";

/** libfdt refuses a tree at any other address. */
export const TREE_ALIGNMENT = 8;
const MAX_INFERRED_ALIGNMENT = 64 * KIB;

/** Payloads after the tree instead of inside it. */
export interface ExternalLayout {
  /** For the tree's size and each payload. By default 4 bytes, and 8 for device trees. */
  readonly align?: number;
  /** Where the first payload starts. With it, images get `data-position`, not `data-offset`. */
  readonly position?: number;
}

function place(image: Node, property: string, value: number): void {
  if (value >= 2 ** 32) image.fail(`its ${property} would be ${hex(value)}, past a FIT's 4 GiB`);
  image.set(property, value);
}

function refuseOverlap(root: Node, treeSize: number, position: number): never {
  fail(
    `the FIT's tree needs ${bothBases(treeSize)} bytes, but its data starts at ${hex(position)}`,
    { at: root.at(), hint: "Build it with a larger data position, or with data offsets." },
  );
}

/** Writes a tree whose images have `data`, and moves that data out. */
export function writeExternal(tree: Tree, layout: ExternalLayout, warn: Warn): Source {
  const { align = 4, position } = layout;
  if (!isPowerOfTwo(align)) {
    fail(`the alignment ${bothBases(align)} is not a power of two`, { at: tree.root.at() });
  }
  const base = position ?? 0;
  const parts: Source[] = [];
  let end = 0;
  for (const image of imagesOf(tree.root)) {
    const data = image.get("data");
    if (!data) continue;
    const isTree = image.string("type") === "flat_dt";
    let start = alignUp(end, Math.max(align, 4));
    if (isTree && end > 0) start = alignUp(base + start, TREE_ALIGNMENT) - base;
    if (isTree && (base + start) % TREE_ALIGNMENT) {
      warn(image.describe(`a device tree at ${hex(base)} is not aligned to 8 bytes`));
    }
    image.delete("data");
    place(image, position === undefined ? "data-offset" : "data-position", base + start);
    place(image, "data-size", data.size);
    parts.push(Source.fill(start - end), data);
    end = start + data.size;
  }
  const unit = Math.max(position === undefined ? align : 0, TREE_ALIGNMENT);
  const blob = writeTree(tree, (needed) => alignUp(needed, unit));
  if (position !== undefined && blob.size > position) refuseOverlap(tree.root, blob.size, position);
  return Source.join([blob.padTo(base), Source.join(parts).alignTo(Math.max(align, 4))]);
}

/** Moves every payload into the tree. The FIT's signatures stay valid. */
export function embedPayloads(fit: Fit): void {
  for (const image of imagesOf(fit.tree.root)) {
    const payload = payloadOf(fit, image);
    for (const name of ["data-offset", "data-position", "data-size"]) image.delete(name);
    image.set("data", payload);
  }
}

interface Slot {
  readonly image: Node;
  start: number;
  size: number;
}

/** A FIT does not record its alignment, so take the coarsest that all payloads have. */
function inferAlignment(slots: readonly Slot[]): number {
  let unit = MAX_INFERRED_ALIGNMENT;
  while (unit > TREE_ALIGNMENT && slots.some(({ start }) => start % unit)) unit /= 2;
  return unit;
}

/** Puts `data` in one slot and moves the later ones by whole units. */
function splice(file: Source, slots: Slot[], slot: Slot, data: Source, unit: number): Source {
  const end = slot.start + slot.size;
  const others = slots.filter((other) => other !== slot);
  const shared = others.find(({ start, size }) => start < end && start + size > slot.start);
  if (shared) slot.image.fail(`its data overlaps that of ${shared.image.path}`);
  const later = others.filter(({ start }) => start >= end);
  const next = later.reduce((next, { start }) => Math.min(next, start), file.size);
  const room = Math.min(alignUp(end, unit), next) - slot.start;
  const exact = later.length === 0 && room === slot.size;
  const growth = exact ? data.size - room : alignUp(data.size - room, unit);
  for (const other of later) other.start += growth;
  slot.size = data.size;
  const rest = file.slice(slot.start + room);
  return Source.join([file.slice(0, slot.start), data.padTo(room + growth), rest]);
}

/**
 * Writes a FIT whose tree was edited, with new payloads for some images. Embedded data stays
 * embedded; external data keeps its order, its alignment and, where it has them, its positions.
 */
export function rewriteFit(fit: Fit, payloads: ReadonlyMap<Node, Source> = new Map()): Source {
  const { tree } = fit;
  const oldSize = tree.stored.size;
  const slots: Slot[] = [];
  let resized = false;
  for (const image of imagesOf(tree.root)) {
    const range = externalRange(fit, image);
    const data = payloads.get(image);
    if (range) {
      if (range.start < oldSize) image.fail("its external data lies inside the FIT's own tree");
      slots.push({ image, start: range.start, size: payloadOf(fit, image).size });
    } else if (data) {
      resized ||= data.size < (image.get("data")?.size ?? 0);
      image.set("data", data);
    }
  }
  if (slots.length === 0) {
    const keepFreeSpace = (needed: number): number => needed + tree.stored.tail.size;
    const blob = writeTree(tree, resized ? keepFreeSpace : undefined);
    return Source.join([blob, fit.source.slice(oldSize)]);
  }

  const unit = inferAlignment(slots);
  let file = fit.source;
  for (const slot of slots) {
    const data = payloads.get(slot.image);
    if (data) file = splice(file, slots, slot, data, unit);
  }
  const fixed = slots.some(({ image }) => image.has("data-position"));
  const base = externalBase(oldSize);
  const needed = writeTree(tree).size;
  const growth = fixed || needed === oldSize ? 0 : alignUp(needed - base, unit);
  const size = needed === oldSize ? oldSize : fixed ? externalBase(needed) : base + growth;
  const first = slots.reduce((first, { start }) => Math.min(first, start), Infinity);
  if (fixed && size > first) refuseOverlap(tree.root, size, first);
  for (const { image, start, size: dataSize } of slots) {
    if (image.has("data-position")) place(image, "data-position", start);
    else place(image, "data-offset", start + growth - externalBase(size));
    place(image, "data-size", dataSize);
  }
  return Source.join([writeTree(tree, () => size), file.slice(size - growth)]);
}
