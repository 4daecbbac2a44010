/** Following the entries that a map lists inside a FIT or FIP, when that file changes. */
import { optional } from "../../base/errors.ts";
import { largest } from "../../base/numbers.ts";
import { readFip } from "../../boot-image/trusted-firmware/fip.ts";
import { Source } from "../../bytes/source.ts";
import { payloadRange, tryReadFit } from "../../fit/fit.ts";
import { uuidOf } from "../entries/atf_fip.ts";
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

function inFip(data: Source): Locate {
  const files = optional(() => readFip(data).files) ?? [];
  return ({ node }) => {
    const file = files.find(({ uuid }) => uuid === optional(() => uuidOf(node)));
    return file && { offset: file.offset, size: file.data.size };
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

/** The entries inside `entry`. `changed` is its new contents, if it has any. */
export function placeInner(entry: Kept, changed: Source | undefined): Placed[] {
  const opaque = entry.old.uncompressedSize !== undefined || entry.type === "mkimage";
  const data = opaque ? undefined : changed;
  const locate = data &&
    (entry.type === "fit"
      ? inFit(data)
      : entry.type === "atf-fip"
      ? inFip(data)
      : inSection(entry, data));
  return entry.children.map((inner) => {
    const found = locate ? locate(inner) : inner.old;
    const { offset, size } = found ?? { offset: 0, size: 0 };
    const bytes = data && offset + size <= data.size
      ? data.slice(offset, offset + size)
      : undefined;
    const built = {
      data: bytes ?? Source.fill(inner.old.contentsSize),
      children: placeInner(inner, bytes),
      uncompressedSize: inner.old.uncompressedSize,
      unchanged: !bytes,
    };
    return { entry: inner, built, offset, size };
  });
}
