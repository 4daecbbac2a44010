/** Reading a FIT: its images, their payloads, and what each configuration names. */
import { fail, optional } from "../base/errors.ts";
import { alignUp, hex, largest } from "../base/numbers.ts";
import { choices } from "../base/suggest.ts";
import type { Range } from "../bytes/ranges.ts";
import type { Source } from "../bytes/source.ts";
import { isTree, readTree } from "../fdt/read.ts";
import type { Node, StoredBlob, Tree } from "../fdt/tree.ts";

/** Properties that say where a payload is. No signature covers them. */
export const DATA_PROPERTIES: readonly string[] = [
  "data",
  "data-size",
  "data-offset",
  "data-position",
];

/** Every other property of a configuration can name images. */
const NOT_REFERENCES = ["description", "compatible", "default"];

/** Properties of a configuration that must name images, with the types that bootm takes there. */
export const IMAGE_ROLES: Readonly<Record<string, readonly string[] | undefined>> = {
  kernel: ["kernel", "kernel_noload", "standalone", "firmware", "tee", "tfa-bl31"],
  ramdisk: ["ramdisk"],
  fdt: ["flat_dt"],
  script: ["script"],
  fpga: undefined,
  firmware: undefined,
  loadables: undefined,
  setup: undefined,
  standalone: undefined,
};

export interface Fit {
  readonly tree: Tree & { readonly stored: StoredBlob };
  /** The tree and all that follows it. */
  readonly source: Source;
}

/** `name` is the file's, for messages. */
export function readFit(source: Source, name: string): Fit {
  if (!isTree(source)) {
    fail("this is not a FIT: it does not start with a device tree", { at: name });
  }
  const tree = readTree(source, name);
  if (!tree.root.child("images")) {
    fail("this device tree is not a FIT: it has no /images node", { at: name });
  }
  return { tree, source };
}

/** The FIT at the start of `source`, where there is one whose tree is whole. */
export function tryReadFit(source: Source, name: string): Fit | undefined {
  return isTree(source) ? optional(() => readFit(source, name)) : undefined;
}

export function imagesOf(root: Node): Node[] {
  return root.child("images")?.list() ?? [];
}

/**
 * Whether a tree's images have data, as a FIT's do. A control tree can hold scripts in that way too,
 * with CONFIG_CONTROL_DTB_AS_FIT. It lacks the description that U-Boot demands of any other FIT.
 */
export function holdsPayloads(root: Node): boolean {
  const filled = imagesOf(root).filter((image) => image.has("data") || image.has("data-size"));
  const isControl = root.has("compatible") && !root.has("description") &&
    filled.every((image) => image.stringsIfText("type")?.[0] === "script");
  return filled.length > 0 && !isControl;
}

export function configurationsOf(root: Node): Node[] {
  return root.child("configurations")?.list() ?? [];
}

export function hashesOf(image: Node): Node[] {
  return image.list("hash");
}

export function signaturesOf(owner: Node): Node[] {
  return owner.list("signature");
}

/** Every signature node, those of images first. */
export function allSignatures(root: Node): Node[] {
  return [...imagesOf(root), ...configurationsOf(root)].flatMap(signaturesOf);
}

/** The signature nodes that have a value. */
export function madeSignatures(root: Node): Node[] {
  return allSignatures(root).filter((signature) => signature.has("value"));
}

/** Whether an image or configuration has a signature with a value. */
export function isSigned(owner: Node): boolean {
  return signaturesOf(owner).some((signature) => signature.has("value"));
}

/** Whether an image has both embedded and external data. */
export function hasDataTwice(image: Node): boolean {
  return image.has("data") && (image.has("data-offset") || image.has("data-position"));
}

export function isImage(node: Node): boolean {
  return node.parent?.path === "/images";
}

/** An image by its name or its path. */
export function findImage(root: Node, name: string): Node {
  const short = name.replace(/^\/?images\//, "");
  return root.child("images")?.child(short) ?? fail(`there is no image "${short}"`, {
    at: root.at(),
    hint: choices(short, imagesOf(root).map((image) => image.name)),
  });
}

/** The image that a configuration means by `name`. Like libfdt, it takes "kernel" for "kernel@1". */
export function namedImage(root: Node, name: string): Node | undefined {
  const images = root.child("images");
  return images?.child(name) ?? (name ? images?.list(`${name}@`)[0] : undefined);
}

/** Each name in a configuration that U-Boot looks up as an image, whether or not there is one. */
export function referencesOf(configuration: Node): { property: string; name: string }[] {
  return [...configuration.properties.keys()]
    .filter((property) => !NOT_REFERENCES.includes(property))
    .flatMap((property) =>
      (configuration.stringsIfText(property) ?? []).map((name) => ({ property, name }))
    );
}

/** The images of a configuration, once for each time that it names them. */
export function referencedImages(configuration: Node): Node[] {
  const images = configuration.root.child("images");
  return referencesOf(configuration).flatMap(({ name }) => images?.child(name) ?? []);
}

function cell(image: Node, name: string): number | undefined {
  if (image.has(name) && image.get(name)!.size !== 4) image.fail(`${name} must be one cell`);
  return image.number(name);
}

/** Where `data-offset` counts from. */
export function externalBase(treeSize: number): number {
  return alignUp(treeSize, 4);
}

/** Where an external payload claims to be. U-Boot prefers a position to an offset to `data`. */
export function externalRange(fit: Fit, image: Node): Range | undefined {
  const offset = cell(image, "data-offset");
  const start = cell(image, "data-position") ??
    (offset === undefined ? undefined : externalBase(fit.tree.stored.size) + offset);
  if (start === undefined) return undefined;
  const size = cell(image, "data-size") ?? image.fail("its external data has no data-size");
  return { start, end: start + size };
}

export function payloadOf(fit: Fit, image: Node): Source {
  const range = externalRange(fit, image);
  if (!range) return image.get("data") ?? image.fail("it has no data");
  if (range.end > fit.source.size) {
    image.fail(`its data ends at ${hex(range.end)}, but the FIT ends at ${hex(fit.source.size)}`, {
      hint: "The file may be cut off.",
    });
  }
  return fit.source.slice(range.start, range.end);
}

/** Where a payload lies in the FIT as it was read. */
export function payloadRange(fit: Fit, image: Node): Range | undefined {
  const data = image.properties.get("data");
  const start = data?.stored && data.stored.offset + 12;
  return externalRange(fit, image) ?? (start ? { start, end: start + data.value.size } : undefined);
}

/** Where the tree or its last payload ends. What follows is not part of the FIT. */
export function fitEnd(fit: Fit): number {
  const ends = imagesOf(fit.tree.root).map((image) => externalRange(fit, image)?.end ?? 0);
  return largest(ends, fit.tree.stored.size);
}

/** An image in one role of a configuration, such as "kernel" or "loadables". */
export interface ImageUse {
  readonly role: string;
  readonly image: Node;
}

/** U-Boot takes an image's type in any letter case. */
export function imageTypeOf(image: Node): string {
  return image.string("type")?.toLowerCase() ?? "";
}

export function imageCompressionOf(image: Node): string {
  return image.string("compression")?.toLowerCase() ?? "none";
}
