/** The properties that say where an entry goes and how large it is. */
import { bothBases, isPowerOfTwo } from "../../base/numbers.ts";
import type { Node } from "../../fdt/tree.ts";

/** No flash is larger, and sums of such numbers stay exact. */
const MAX_QUANTITY = 2 ** 40;

const RENAMED = { "pos": "offset", "expand-size": "extend-size" } as const;

/** How an entry lies in its section. */
export interface Rules {
  readonly offset?: number;
  readonly size?: number;
  readonly minSize: number;
  readonly align: number;
  readonly alignSize: number;
  readonly alignEnd: number;
  readonly padBefore: number;
  readonly padAfter: number;
  /** It takes all the space up to the next entry. */
  readonly extend: boolean;
  /** It lies over earlier entries. */
  readonly overlap: boolean;
}

/** How a section holds its entries. */
export interface Frame {
  readonly padByte: number;
  /** The offset that stands for the section's first byte. */
  readonly skip: number;
  readonly sort: boolean;
  readonly alignDefault: number;
}

export function quantity(node: Node, property: string): number | undefined {
  const value = node.number(property);
  if (value === undefined || value <= MAX_QUANTITY) return value;
  node.fail(
    `${property} is ${bothBases(value)}, which is too large: the limit is ${
      bothBases(MAX_QUANTITY)
    }`,
    { property },
  );
}

export function alignment(node: Node, property: string): number | undefined {
  const value = quantity(node, property) || undefined;
  if (value === undefined || isPowerOfTwo(value)) return value;
  node.fail(`${property} is ${bothBases(value)}, which is not a power of two`, { property });
}

/** A byte, written as `[ff]` or as `<0xff>`. */
export function byteOf(node: Node, property: string): number {
  const value = node.get(property);
  const byte = value?.size === 1 ? value.read()[0] : node.number(property) ?? 0;
  return byte <= 0xff ? byte : node.fail(`${property} must be one byte`, { property });
}

/** binman has no levels. A map keeps this property, so an entry is compressed alike when replaced. */
export const LEVEL_PROPERTY = "fitseal,compress-level";

/** The format in `compress`, unless that is absent or "none". */
export function compressionOf(node: Node): string | undefined {
  const format = node.string("compress");
  return format === "none" ? undefined : format;
}

export function readRules(node: Node, alignDefault = 1): Rules {
  for (const [property, now] of Object.entries(RENAMED)) {
    if (node.has(property)) node.fail(`${property} is now called ${now}`, { property });
  }
  return {
    offset: quantity(node, "offset"),
    size: quantity(node, "size") || undefined,
    minSize: quantity(node, "min-size") ?? 0,
    align: node.has("align") ? alignment(node, "align") ?? 1 : alignDefault,
    alignSize: alignment(node, "align-size") ?? 1,
    alignEnd: alignment(node, "align-end") ?? 1,
    padBefore: quantity(node, "pad-before") ?? 0,
    padAfter: quantity(node, "pad-after") ?? 0,
    extend: node.has("extend-size"),
    overlap: node.has("overlap"),
  };
}

export function readFrame(node: Node): Frame {
  const mappedHigh = node.has("end-at-4gb") ? 2 ** 32 - (quantity(node, "size") ?? 0) : 0;
  return {
    padByte: byteOf(node, "pad-byte"),
    skip: quantity(node, "skip-at-start") ?? mappedHigh,
    sort: node.has("sort-by-offset"),
    alignDefault: alignment(node, "align-default") ?? 1,
  };
}

/** Whether a child node says something about its parent, as opposed to being an entry in it. */
export function isAnnotation({ name }: Node): boolean {
  return /^(cipher|hash|signature|template|dm-verity)/.test(name);
}

/** An entry's type: its `type`, or else its name without a unit address. */
export function typeOf(node: Node): string {
  return (node.string("type") ?? node.name).split("@")[0];
}
