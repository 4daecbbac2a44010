/** The `compress` property, with the length that `prepend` puts before a device tree. */
import { bothBases } from "../../base/numbers.ts";
import { checkLevel } from "../../bytes/compress/levels.ts";
import { compress, type Compressor, COMPRESSORS, decompress } from "../../bytes/compress/mod.ts";
import { littleEndian, viewOf } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import type { Built } from "../pack/entry.ts";
import { compressionOf, LEVEL_PROPERTY } from "./placement.ts";

const LENGTH_SIZE = 4;

function formatOf(node: Node): Compressor | undefined {
  const format = compressionOf(node);
  return format === undefined ? undefined : COMPRESSORS.find((name) => name === format) ??
    node.fail(`the compression "${format}" is not supported`, {
      property: "compress",
      hint: `Use one of ${COMPRESSORS.join(", ")}, or pack a file that is already compressed.`,
    });
}

function hasLength(node: Node): boolean {
  const prepend = node.string("prepend");
  if (prepend && prepend !== "length") {
    node.fail('prepend can only be "length"', { property: "prepend" });
  }
  return !!prepend;
}

/** Whether an entry's stored bytes differ from its data. */
export function isEncoded(node: Node): boolean {
  return !!compressionOf(node) || node.has("prepend");
}

/** `data` as the entry stores it. */
export async function encode(
  node: Node,
  data: Source,
): Promise<Pick<Built, "data" | "uncompressedSize">> {
  const format = formatOf(node);
  const level = format && node.number(LEVEL_PROPERTY);
  if (level !== undefined) checkLevel(level, format, "compress", node.at(LEVEL_PROPERTY));
  const packed = format ? await compress(format, data, level) : data;
  return {
    data: hasLength(node) ? Source.join([littleEndian(packed.size, LENGTH_SIZE), packed]) : packed,
    uncompressedSize: format && data.size,
  };
}

function withoutLength(node: Node, stored: Source): Source {
  const length = stored.size < LENGTH_SIZE
    ? 0
    : viewOf(stored.read(0, LENGTH_SIZE)).getUint32(0, true);
  if (LENGTH_SIZE + length <= stored.size) return stored.slice(LENGTH_SIZE, LENGTH_SIZE + length);
  node.fail(
    `its length field says ${bothBases(length)}, but it has ${bothBases(stored.size)} bytes`,
  );
}

/** The data of an entry that stores `stored`. */
export async function decode(node: Node, stored: Source, limit?: number): Promise<Source> {
  const format = formatOf(node);
  const packed = hasLength(node) ? withoutLength(node, stored) : stored;
  return format
    ? await decompress(format, packed, { at: `${node.at()}: ${node.path}`, limit })
    : packed;
}
