/** Finding FITs, device trees, boot images and mapped images in bytes that have no map. */
import { fail, optional } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { isBlank } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { FDTMAP_HEADER, readFdtmap } from "../maps/fdtmap.ts";
import { candidatesIn } from "./candidates.ts";
import { readFlash } from "./map_entries.ts";
import { APPENDED } from "./part.ts";
import type { Budget, Find, Reading } from "./reading.ts";
import { recognise } from "./recognise.ts";

/** A file full of marks must not cost a parse for each. */
const MAX_FALSE_STARTS = 10_000;

/** A tree in one of these is the payload's own business, and they are large. */
const NOT_SCANNED = ["kernel", "kernel_noload", "ramdisk", "filesystem", "fpga"];

function findAt(source: Source, offset: number, size: number): Find {
  return { name: hex(offset), offset, source: source.slice(offset, offset + size) };
}

/** The image whose map has its tree at `offset`. */
function imageAround(
  source: Source,
  searchable: Source,
  offset: number,
  budget: Budget,
): Find | undefined {
  const header = offset - FDTMAP_HEADER.length;
  const map = searchable.startsWith(FDTMAP_HEADER, header) &&
    optional(() => readFdtmap(source, header, budget.name));
  if (!map || map.base + map.size > source.size || map.base + map.size <= offset) return undefined;
  const find = findAt(source, map.base, map.size);
  return { ...find, reading: readFlash(find.source, map) };
}

/** A mark in the middle of other data proves little. */
function isConvincing({ size, bootImage }: Reading, budget: Budget): boolean {
  if (size === undefined || !bootImage || bootImage.certain) return !!size;
  budget.charge(size);
  return !!bootImage.checksumFault && optional(() => !bootImage.checksumFault!()) === true;
}

/** `image` is the node of a FIT whose payload this is. */
export async function scan(source: Source, budget: Budget, image?: Node): Promise<Find[]> {
  if (image && NOT_SCANNED.includes(image.string("type") ?? "")) return [];
  budget.charge(source.size);
  const searchable = withoutPending(source);
  const finds: Find[] = [];
  const end = (): number => finds.length > 0 ? finds.at(-1)!.offset + finds.at(-1)!.source.size : 0;
  const first = (await recognise(source, budget))?.size;
  if (first) finds.push(findAt(source, 0, first));
  let falseStarts = 0;
  for (const offset of candidatesIn(searchable, end)) {
    const reading = await recognise(source.slice(offset), budget);
    if (!reading || !isConvincing(reading, budget)) {
      if (++falseStarts <= MAX_FALSE_STARTS) continue;
      fail(`there are over ${MAX_FALSE_STARTS} damaged trees and headers in it`);
    }
    const mapped = !reading.bootImage && imageAround(source, searchable, offset, budget);
    while (mapped && end() > mapped.offset) finds.pop();
    const find = mapped || findAt(source, offset, reading.size!);
    const appended = !mapped && reading.tree && isBlank(searchable.slice(offset + reading.size!));
    finds.push(appended ? { ...find, name: APPENDED } : find);
  }
  return finds;
}
