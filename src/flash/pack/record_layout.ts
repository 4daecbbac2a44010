/** Writing positions and hashes into a device tree that describes the image. */
import { namesOf, oneOf } from "../../base/suggest.ts";
import { DIGEST_SIZES, digestField, type DigestName } from "../../crypto/digest.ts";
import { fewestCells, type Node } from "../../fdt/tree.ts";
import { type Entry, type Pass, shownChildren } from "./entry.ts";
import { CycleError, unknownPosition } from "./passes.ts";

/** The hash that an entry asks for. That of a FIT's image is the FIT's business. */
export function hashAlgoOf({ node, parent }: Entry): DigestName | undefined {
  const hash = parent?.type === "fit" ? undefined : node.child("hash");
  return hash && oneOf(hash.requiredString("algo"), namesOf(DIGEST_SIZES), "hash", hash.at("algo"));
}

/** A new property goes first, as libfdt puts it, so that trees come out as binman's do. */
function setFirst(node: Node, name: string, value: Uint8Array): void {
  const later = node.has(name) ? [] : [...node.properties];
  for (const [other] of later) node.delete(other);
  node.set(name, value);
  for (const [other, property] of later) node.properties.set(other, property);
}

async function recordHash(entry: Entry, hash: Node, algo: DigestName, pass: Pass): Promise<void> {
  try {
    const { data, unchanged } = await pass.build(entry);
    if (!unchanged) hash.set("value", digestField(algo, data));
  } catch (error) {
    if (!(error instanceof CycleError)) throw error;
    pass.options.warn(entry.node.describe("a copy of its hash inside it can have no true value"));
  }
}

function shownIn(entry: Entry): Entry[] {
  return [entry, ...shownChildren(entry).flatMap(shownIn)];
}

/**
 * `add` writes every property, `update` changes those that are there, and `blank` writes zeros in
 * those that the description does not declare.
 */
type Recording = "add" | "update" | "blank";

/** Records an image's entries in the nodes that `nodeOf` finds for them. */
export async function recordLayout(
  image: Entry,
  nodeOf: (entry: Entry) => Node | undefined,
  pass: Pass,
  how: Recording = "add",
): Promise<void> {
  const existingOnly = how === "update";
  for (const entry of shownIn(image)) {
    const node = nodeOf(entry);
    if (!node) continue;
    const position = how === "blank" ? unknownPosition(entry) : pass.position(entry);
    const values = {
      "offset": position.offset,
      "size": position.size,
      "image-pos": position.imagePos,
      "contents-size": pass.options.exact ? position.contentsSize : undefined,
      "uncomp-size": position.uncompressedSize,
      "skip-at-start": entry.node.has("end-at-4gb") ? entry.frame.skip : undefined,
    };
    for (const [name, value] of Object.entries(values)) {
      const stays = value === undefined ||
        (node.has(name) ? how === "blank" || node.number(name) === value : existingOnly);
      if (!stays) setFirst(node, name, fewestCells(value));
    }
    const hash = node.child("hash");
    const algo = hash && (hash.has("value") || !existingOnly) ? hashAlgoOf(entry) : undefined;
    if (algo && how === "blank") hash!.set("value", new Uint8Array(DIGEST_SIZES[algo]));
    else if (algo) await recordHash(entry, hash!, algo, pass);
  }
}

/** The node below `copy` that stands where `node` does below `original`. */
export function counterpart(node: Node, original: Node, copy: Node): Node | undefined {
  if (node === original) return copy;
  return node.parent && counterpart(node.parent, original, copy)?.child(node.name);
}
