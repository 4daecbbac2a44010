/** Following the entries that a map lists inside a FIT or a boot image, when that file changes. */
import { optional } from "../../base/errors.ts";
import { largest } from "../../base/numbers.ts";
import type { BootFormat } from "../../boot-image/format.ts";
import { formatOfEntry, loadFormat } from "../../boot-image/table.ts";
import { Source } from "../../bytes/source.ts";
import { payloadRange, tryReadFit } from "../../fit/fit.ts";
import type { Placed } from "../pack/entry.ts";
import type { Kept } from "./existing_entry.ts";

type Range = { readonly offset: number; readonly size: number };
type Locate = (inner: Kept) => Range | undefined;

function inFit(data: Source): Locate {
  const fit = tryReadFit(data, "");
  return ({ node }) => {
    const image = fit?.tree.root.child("images")?.child(node.name);
    const range = image && optional(() => payloadRange(fit!, image));
    return range && { offset: range.start, size: range.end - range.start };
  };
}

function inBootImage(format: BootFormat, data: Source): Locate {
  const parts = optional(() => format.read(data, "", true))?.parts ?? [];
  return ({ node }) => {
    const part = parts.find(({ name }) => name === optional(() => format.partOfEntry?.(node)));
    return part && { offset: part.offset, size: part.source.size };
  };
}

/** Entries stay where they were, and the last takes up the change in size. */
function inSection({ children, old }: Kept, data: Source): Locate {
  const end = largest(children.map(({ old }) => old.offset + old.size));
  const last = children.findLast(({ old }) => old.size > 0) ?? children.at(-1);
  return (inner) => {
    const offset = Math.min(inner.old.offset, data.size);
    const grows = inner === last && end === old.contentsSize;
    return {
      offset,
      size: grows ? data.size - offset : Math.min(inner.old.size, data.size - offset),
    };
  };
}

async function locator(entry: Kept, data: Source): Promise<Locate> {
  if (entry.type === "fit") return inFit(data);
  const format = formatOfEntry(entry.type);
  return format ? inBootImage(await loadFormat(format), data) : inSection(entry, data);
}

/** The entries inside `entry`. `changed` is its new contents, if it has any. */
export async function placeInner(entry: Kept, changed: Source | undefined): Promise<Placed[]> {
  const opaque = entry.old.uncompressedSize !== undefined || entry.type === "mkimage";
  const data = opaque ? undefined : changed;
  const locate = data && await locator(entry, data);
  const placed: Placed[] = [];
  for (const inner of entry.children) {
    const { offset, size } = (locate ? locate(inner) : inner.old) ?? { offset: 0, size: 0 };
    const bytes = data && offset + size <= data.size
      ? data.slice(offset, offset + size)
      : undefined;
    const built = {
      data: bytes ?? Source.fill(inner.old.contentsSize),
      children: await placeInner(inner, bytes),
      uncompressedSize: inner.old.uncompressedSize,
      unchanged: !bytes,
    };
    placed.push({ entry: inner, built, offset, size });
  }
  return placed;
}
