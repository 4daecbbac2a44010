/** `-l`, in the columns and words that scripts already parse. Times are UTC. */
import { fail, optional } from "../../base/errors.ts";
import type { BootImage } from "../../boot-image/format.ts";
import {
  type ListedRow,
  listedRows,
  listedSize,
  listedTime,
  listedTitle,
  listedWord,
  UNAVAILABLE,
} from "../../boot-image/listing.ts";
import { formatsLike, formatsWhere, loadFormat } from "../../boot-image/table.ts";
import { toHex } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import { isTree } from "../../fdt/read.ts";
import type { Node } from "../../fdt/tree.ts";
import { configurationsOf, type Fit, imagesOf, payloadOf, readFit } from "../../fit/fit.ts";

/** The types of image for which each row is shown. */
const SHOWN_FOR = {
  arch: ["kernel", "standalone", "ramdisk", "firmware", "flat_dt"],
  os: ["kernel", "ramdisk", "firmware"],
  load: ["kernel", "standalone", "ramdisk", "firmware", "fpga"],
  entry: ["kernel", "standalone", "ramdisk"],
};

function timeOf(node: Node): string {
  return listedTime(node.get("timestamp")?.size === 4 ? node.number("timestamp") : undefined);
}

function hexOf(node: Node, property: string): string | undefined {
  const value = node.get(property);
  return value && toHex(value.read(0, Math.min(value.size, 4096)));
}

function checkRows(node: Node): ListedRow[] {
  if (node.name === "dm-verity") {
    return [
      ["Verity algo", node.string("algo")],
      ["Verity hash", hexOf(node, "digest")],
      ["Verity salt", hexOf(node, "salt")],
    ];
  }
  const kind = node.name.startsWith("hash") ? "Hash" : node.name.startsWith("signature") && "Sign";
  if (!kind) return [];
  if (!node.has("algo")) return [[`${kind} algo`, "invalid/unsupported"]];
  const key = node.string("key-name-hint");
  const suffix = `${key === undefined ? "" : `:${key}`}${
    node.has("required") ? " (required)" : ""
  }`;
  return [
    [`${kind} algo`, node.string("algo") + suffix],
    [`${kind} padding`, node.string("padding")],
    [`${kind} value`, hexOf(node, "value") ?? UNAVAILABLE],
    ["Timestamp", key !== undefined && timeOf(node)],
  ];
}

function imageRows(fit: Fit, image: Node): ListedRow[] {
  const type = image.string("type")?.toLowerCase() ?? "";
  const shown = (row: keyof typeof SHOWN_FOR): boolean => SHOWN_FOR[row].includes(type);
  const address = (name: string): string => {
    const value = optional(() => image.bigint(name));
    return value === undefined ? UNAVAILABLE : `0x${listedWord(value)}`;
  };
  return [
    ["Description", image.string("description") ?? UNAVAILABLE],
    ["Created", timeOf(image.root)],
    ["Type", listedTitle("type", type)],
    ["Compression", listedTitle("compression", image.string("compression") ?? "none")],
    ["Data Size", listedSize(optional(() => payloadOf(fit, image).size))],
    ["Architecture", shown("arch") && listedTitle("arch", image.string("arch"))],
    ["OS", shown("os") && listedTitle("os", image.string("os"))],
    [
      "Load Address",
      (shown("load") || (type === "flat_dt" && image.has("load"))) && address("load"),
    ],
    ["Entry Point", shown("entry") && address("entry")],
    ...image.list().flatMap(checkRows),
  ];
}

function configurationRows(node: Node): ListedRow[] {
  const each = (label: string, property: string): ListedRow[] =>
    (node.stringsIfText(property) ?? []).map((value, i) => [i === 0 ? label : "", value]);
  return [
    ["Description", node.string("description") ?? UNAVAILABLE],
    ["Kernel", node.string("kernel") ?? UNAVAILABLE],
    ["Init Ramdisk", node.string("ramdisk")],
    ["Firmware", node.string("firmware")],
    ...each("FDT", "fdt"),
    ...each("Compatible", "compatible"),
    ["FPGA", node.string("fpga")],
    ...each("Loadables", "loadables"),
    ...node.list().flatMap(checkRows),
  ];
}

/** The lines for one of a FIT's images. */
export function listFitImage(fit: Fit, image: Node, index: number): string[] {
  return [` Image ${index} (${image.name})`, ...listedRows(imageRows(fit, image), "  ")];
}

function listFit(fit: Fit): string[] {
  const { root } = fit.tree;
  const preferred = root.child("configurations")?.string("default");
  return [
    `FIT description: ${root.string("description") ?? UNAVAILABLE}`,
    `Created:         ${timeOf(root)}`,
    ...imagesOf(root).flatMap((image, i) => listFitImage(fit, image, i)),
    ...preferred === undefined ? [] : [` Default Configuration: '${preferred}'`],
    ...configurationsOf(root).flatMap((node, i) => {
      return [` Configuration ${i} (${node.name})`, ...listedRows(configurationRows(node), "  ")];
    }),
  ];
}

/** `type` is that of -T, for an image that has no mark. */
async function listableImage(source: Source, name: string, type?: string): Promise<BootImage> {
  const named = formatsWhere(({ types }) => type && types?.includes(type.toLowerCase()));
  for (const candidate of new Set([...named, ...formatsLike(source)])) {
    const image = (await loadFormat(candidate)).read(source, name, named.includes(candidate));
    if (image?.listing) return image.problem ? fail(image.problem, { at: name }) : image;
  }
  fail('this is not a FIT, or an image of a type that "-T list" names', { at: name });
}

/** The boot image in `source`, undamaged. */
export async function soundImage(source: Source, name: string, type?: string): Promise<BootImage> {
  const image = await listableImage(source, name, type);
  const fault = image.checksumFault?.();
  return fault ? fail(fault, { at: name }) : image;
}

/** An image that was just made is listed without reading its payloads again. */
export async function listMade(source: Source, name: string, type: string): Promise<string[]> {
  if (isTree(source)) return listFit(readFit(source, name));
  return (await listableImage(source, name, type)).listing!();
}

export async function listImage(source: Source, name: string, type?: string): Promise<string[]> {
  if (isTree(source)) return listFit(readFit(source, name));
  return (await soundImage(source, name, type)).listing!();
}
