/** Where a configuration's images lie in memory, and which of them collide there. */
import { optional } from "../base/errors.ts";
import { hex } from "../base/numbers.ts";
import type { Node } from "../fdt/tree.ts";
import { imageTypeOf, type ImageUse } from "./fit.ts";

/** Loaded for another processor, or used up before the next image is loaded. */
const SELDOM_CLASH = ["fpga", "copro", "script", "filesystem"];

/** Rockchip's U-Boot puts an address from its environment in the place of each of these. */
export function isMarker(address: bigint | undefined): boolean {
  return address !== undefined && address >> 8n === 0xffffffn;
}

interface LoadRange {
  readonly image: Node;
  readonly start: bigint;
  readonly end: bigint;
}

interface Overlap {
  readonly message: string;
  /** Why a board may boot all the same. */
  readonly excuse?: "markers" | "seldom together";
}

/** Undefined for an image that stays where it is, or that the loader finds a place for. */
export function loadRangeOf(image: Node, sizeOf: (image: Node) => number): LoadRange | undefined {
  const [start, type] = [optional(() => image.bigint("load")), imageTypeOf(image)];
  if (start === undefined || type === "kernel_noload" || (type === "ramdisk" && !start)) {
    return undefined;
  }
  const size = sizeOf(image);
  return size > 0 ? { image, start, end: start + BigInt(size) } : undefined;
}

export function describeRange({ image, start, end }: LoadRange): string {
  return `${image.name} (${hex(start)} to ${hex(end)})`;
}

function differ(a: Node, b: Node, property: string): boolean {
  return a.has(property) && b.has(property) && a.string(property) !== b.string(property);
}

/** `sizeOf` gives an image's size in memory. */
export function overlapsIn(uses: readonly ImageUse[], sizeOf: (image: Node) => number): Overlap[] {
  const trees = uses.filter(({ role }) => role === "fdt").map(({ image }) => image);
  const overlays = new Set(trees.slice(1));
  const loaded = [...new Set(uses.map(({ image }) => image))]
    .flatMap((image) => loadRangeOf(image, sizeOf) ?? []).sort((a, b) => Number(a.start - b.start));
  const overlaps: Overlap[] = [];
  for (const [i, a] of loaded.entries()) {
    for (let j = i + 1; j < loaded.length && loaded[j].start < a.end; j++) {
      const b = loaded[j];
      // Overlays are loaded and applied one at a time.
      if (overlays.has(a.image) && overlays.has(b.image) || differ(a.image, b.image, "phase")) {
        continue;
      }
      const mayBoot = differ(a.image, b.image, "arch") ||
        [a, b].some(({ image }) =>
          SELDOM_CLASH.includes(imageTypeOf(image)) || overlays.has(image)
        );
      const excuse = mayBoot
        ? "seldom together"
        : isMarker(a.start) && isMarker(b.start)
        ? "markers"
        : undefined;
      overlaps.push({
        message: `${describeRange(a)} overlaps ${describeRange(b)} in memory`,
        excuse,
      });
      break;
    }
  }
  return overlaps;
}
