/** Whether an image's bytes are what its `type` and `compression` say. */
import { detectCompression, statedSize } from "../bytes/compress/mod.ts";
import { isSettled } from "../bytes/deferred.ts";
import type { Source } from "../bytes/source.ts";
import { isTree } from "../fdt/read.ts";
import type { Node } from "../fdt/tree.ts";
import { imageCompressionOf, imageTypeOf } from "./fit.ts";

/** Types that U-Boot runs or reads once it has expanded them as `compression` says. */
const USED_AS_LOADED = ["kernel", "kernel_noload", "flat_dt"];

const HEAD = 16;

function isReadable(data: Source): boolean {
  return data.size > 0 && isSettled(data.slice(0, Math.min(data.size, HEAD)));
}

/** Why a board could not use `data`, which is not encrypted, as this image. */
export function formObjection(image: Node, data: Source): string | undefined {
  const type = imageTypeOf(image);
  if (!USED_AS_LOADED.includes(type) || !isReadable(data)) return undefined;
  const stated = imageCompressionOf(image);
  const detected = detectCompression(data);
  // LZMA has no magic number: raw data can start like it, and real LZMA data otherwise.
  const found = detected === "lzma" ? undefined : detected;
  if (found && found !== stated) {
    return `its data is compressed with ${found}, but its compression is "${stated}"`;
  }
  if (!found && stated !== "none" && stated !== "lzma") {
    return `its compression is "${stated}", but its data is not in that form`;
  }
  if (type === "flat_dt" && stated === "none" && !isTree(data)) {
    return "its type is flat_dt, but its data is not a device tree";
  }
}

/** The size that compressed data says it has in memory. U-Boot loads a ramdisk as it is stored. */
export function expandedSize(image: Node, data: Source): number | undefined {
  const format = imageCompressionOf(image);
  const expands = imageTypeOf(image) !== "ramdisk" && isSettled(data);
  return expands && format === detectCompression(data) ? statedSize(data) : undefined;
}
