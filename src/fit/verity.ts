/** An image's `dm-verity` node, from which U-Boot makes the kernel's table. */
import { optional, type Warn } from "../base/errors.ts";
import { isPowerOfTwo } from "../base/numbers.ts";
import { namesOf, oneOf } from "../base/suggest.ts";
import { fromHex } from "../bytes/encoding.ts";
import { Source } from "../bytes/source.ts";
import type { Node } from "../fdt/tree.ts";
import {
  checkedBlockSize,
  geometryObjection,
  SECTOR,
  type Table,
  VERITY_HASHES,
} from "../verity/geometry.ts";
import { derivedSalt, hashTreeOf, treeFault } from "../verity/tree.ts";
import { imageCompressionOf, imagesOf, imageTypeOf } from "./fit.ts";
import type { ExternalLayout } from "./layout.ts";

const NUMBERS = ["data-block-size", "hash-block-size", "num-data-blocks", "hash-start-block"];
/** Of a digest or salt that is read. */
const MAX_VALUE = 4096;

/** The node, where U-Boot would use it. */
export function verityNodeOf(image: Node): Node | undefined {
  return imageTypeOf(image) === "filesystem" ? image.child("dm-verity") : undefined;
}

function numbersOf(node: Node): number[] {
  return NUMBERS.map((name) => optional(() => node.number(name)) ?? 0);
}

/** Why U-Boot refuses the node. */
export function verityObjection(node: Node): string | undefined {
  const lacking = [...NUMBERS, "algo", "digest", "salt"].find((name) => !node.get(name)?.size);
  if (lacking) return `it has no ${lacking}`;
  const [data, hash, count] = numbersOf(node);
  if (![data, hash].every((size) => size >= SECTOR && isPowerOfTwo(size))) {
    return "its block sizes must be powers of two from 512";
  }
  if (count === 0) return "it has no data blocks";
}

/** What the node says, where U-Boot takes it. */
export function tableOf(node: Node): Table | undefined {
  if (verityObjection(node)) return undefined;
  const [dataBlockSize, hashBlockSize, dataBlocks, hashStart] = numbersOf(node);
  const [root, salt] = [node.get("digest")!, node.get("salt")!]
    .map((value) => value.read(0, Math.min(value.size, MAX_VALUE)));
  const algo = node.string("algo")!;
  return { algo, dataBlockSize, hashBlockSize, dataBlocks, hashStart, root, salt };
}

/** The bytes of a digest or salt that is written as veritysetup prints it. */
function pastedBytes(text: string): Uint8Array | undefined {
  return text.trim() ? fromHex(text.replace(/^0x|\s/gi, "")) : undefined;
}

function blockSizeOf(node: Node, property: string, warn: Warn): number {
  const size = node.number(property) ?? node.fail(`the property ${property} is missing`);
  return checkedBlockSize(size, node.at(property), warn);
}

/** `data` with its tree, which the node then describes. A salt that the node has is kept. */
function withHashTree(node: Node, data: Source, warn: Warn): Source {
  const image = node.parent!;
  if (image.child("cipher") || imageCompressionOf(image) !== "none") {
    node.fail("Linux reads this image as it is stored, so it cannot be compressed or encrypted");
  }
  const algo = oneOf(node.requiredString("algo"), namesOf(VERITY_HASHES), "hash", node.at("algo"));
  const [dataBlockSize, hashBlockSize] = NUMBERS.slice(0, 2)
    .map((property) => blockSizeOf(node, property, warn));
  if (data.size % dataBlockSize) {
    node.fail(`the image's ${data.size} bytes are not whole blocks of ${dataBlockSize}`, {
      hint: `Pad the file system: truncate -s %${dataBlockSize} FILE`,
    });
  }
  const salt = node.get("salt")?.size ? node.get("salt")!.read() : derivedSalt(data);
  const dataBlocks = data.size / dataBlockSize;
  const geometry = { algo, dataBlockSize, hashBlockSize, dataBlocks, salt };
  const objection = geometryObjection(geometry);
  if (objection) node.fail(objection);
  const { levels, root } = hashTreeOf(data, geometry);
  const padded = data.alignTo(hashBlockSize);
  node.setAll({
    digest: root,
    salt,
    "num-data-blocks": dataBlocks,
    "hash-start-block": padded.size / hashBlockSize,
  });
  return Source.join([padded, levels]);
}

function verityNodesOf(root: Node): Node[] {
  return imagesOf(root).flatMap((image) => image.child("dm-verity") ?? []);
}

/** The nodes that ask for a tree to be computed. */
export function openVerityNodes(root: Node): Node[] {
  return verityNodesOf(root).filter((node) => !node.has("digest"));
}

/** Appends a tree to the `data` of each image whose node has no digest. */
export function completeVerity(root: Node, external: ExternalLayout | undefined, warn: Warn): void {
  for (const node of verityNodesOf(root)) {
    for (const name of ["digest", "salt"]) {
      const [text, second] = node.stringsIfText(name) ?? [];
      if (text && second === undefined) node.setAll({ [name]: pastedBytes(text) });
    }
  }
  for (const node of openVerityNodes(root)) {
    const image = node.parent!;
    if (!external) {
      return node.fail(
        "dm-verity needs external data, since Linux maps no image inside a FIT's tree",
        {
          hint: 'Give -E; in a release file, "external"; in binman, fit,external-offset.',
        },
      );
    }
    if (!verityNodeOf(image)) warn(node.describe('U-Boot uses it only for the type "filesystem"'));
    else if ((external.align ?? 0) < SECTOR) {
      warn(
        node.describe("Linux maps only an image that is aligned; align the FIT's data to 0x1000"),
      );
    }
    const given = NUMBERS.slice(2).map((name) => [name, node.number(name)] as const);
    image.set("data", withHashTree(node, image.get("data") ?? image.fail("it has no data"), warn));
    for (const [name, value] of given) {
      if (value === undefined || value === node.number(name)) continue;
      warn(node.describe(`${name} is computed, and becomes ${node.number(name)}`, name));
    }
  }
}

/** An image's new data, with a new tree unless it has the one that the node describes. */
export function renewVerity(image: Node, data: Source, warn: Warn): Source {
  const node = verityNodeOf(image);
  const table = node && tableOf(node);
  if (!table || (!geometryObjection(table) && !treeFault({ data, hashes: data }, table))) {
    return data;
  }
  warn(node.describe("the new data gets a hash tree of its own, and the node a new digest"));
  return withHashTree(node.set("salt", Source.EMPTY), data, warn);
}
