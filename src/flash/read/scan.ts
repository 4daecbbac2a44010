/** Finding FITs, device trees and mapped images in bytes that have no map. */
import { optional } from "../../base/errors.ts";
import { hex, MIB } from "../../base/numbers.ts";
import { PRE_LOAD_MAGIC, readPreLoad } from "../../boot-image/u-boot/pre_load.ts";
import { findAll, isBlank } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import { findTrees } from "../../fdt/appended.ts";
import type { Node } from "../../fdt/tree.ts";
import { FDTMAP_HEADER, readFdtmap } from "../maps/fdtmap.ts";
import { withoutPending } from "../pending.ts";
import { readFlash } from "./map_entries.ts";
import type { Dissection, Find } from "./reading.ts";
import { readFormat } from "./recognise.ts";

const MAX_PRE_LOAD_HEADER = MIB;

/** A tree in one of these is the payload's own business, and they are large. */
const NOT_SCANNED = ["kernel", "kernel_noload", "ramdisk", "filesystem", "fpga"];

function findAt(source: Source, offset: number, size: number): Find {
  return { name: hex(offset), offset, source: source.slice(offset, offset + size) };
}

/** The start of a pre-load header that ends at `offset`, or else `offset` itself. */
function withHeader(source: Source, from: number, offset: number): number {
  const start = Math.max(from, offset - MAX_PRE_LOAD_HEADER);
  for (const found of findAll(source.slice(start, offset), PRE_LOAD_MAGIC)) {
    const header = optional(() => readPreLoad(source.slice(start + found)).header);
    if (header && start + found + header.size === offset) return start + found;
  }
  return offset;
}

/** The image whose map has its tree at `offset`. */
function imageAround(
  source: Source,
  searchable: Source,
  offset: number,
  name: string,
): Find | undefined {
  const header = offset - FDTMAP_HEADER.length;
  const map = searchable.startsWith(FDTMAP_HEADER, header) &&
    optional(() => readFdtmap(source, header, name));
  if (!map || map.base + map.size > source.size || map.base + map.size <= offset) return undefined;
  const find = findAt(source, map.base, map.size);
  return { ...find, reading: readFlash(find.source, map) };
}

/** `image` is the node of a FIT whose payload this is. */
export function scan(source: Source, dissection: Dissection, image?: Node): Find[] {
  if (image && NOT_SCANNED.includes(image.string("type") ?? "")) return [];
  dissection.charge(source.size);
  const searchable = withoutPending(source);
  const finds: Find[] = [];
  const end = (): number => finds.length > 0 ? finds.at(-1)!.offset + finds.at(-1)!.source.size : 0;
  const first = readFormat(source, dissection)?.size;
  if (first) finds.push(findAt(source, 0, first));
  for (const { offset, tree } of findTrees(searchable, dissection.name)) {
    if (offset < end()) continue;
    const mapped = imageAround(source, searchable, offset, dissection.name);
    if (mapped) {
      while (end() > mapped.offset) finds.pop();
      finds.push(mapped);
      continue;
    }
    const start = tree.root.child("images") ? withHeader(searchable, end(), offset) : offset;
    const { kind, size = source.size - start } = readFormat(source.slice(start), dissection)!;
    const find = findAt(source, start, size);
    const appended = kind === "tree" && isBlank(searchable.slice(start + size));
    finds.push(appended ? { ...find, name: "dtb" } : find);
  }
  return finds;
}
