/** `-l`, in the columns and words that scripts already parse. Times are UTC. */
import { fail, optional } from "../../base/errors.ts";
import { KIB, MIB } from "../../base/numbers.ts";
import {
  DEFAULT_SECOND_STAGE,
  readRockchip,
  type RockchipImage,
} from "../../boot-image/rockchip/idbloader.ts";
import { isLegacy, legacyFault, readLegacy } from "../../boot-image/u-boot/legacy.ts";
import { toHex } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import { isTree } from "../../fdt/read.ts";
import type { Node } from "../../fdt/tree.ts";
import { configurationsOf, type Fit, imagesOf, payloadOf, readFit } from "../../fit/fit.ts";
import { IMAGE_TYPES, lookupName, NAMED_PROPERTIES, nameOfCode } from "../../fit/names.ts";

const NONE = "unavailable";
const UNKNOWN = {
  type: "Unknown Image",
  arch: "Unknown Architecture",
  os: "Unknown OS",
  compression: "Unknown Compression",
} as const;

/** The types of image for which each row is shown. */
const SHOWN_FOR = {
  arch: ["kernel", "standalone", "ramdisk", "firmware", "flat_dt"],
  os: ["kernel", "ramdisk", "firmware"],
  load: ["kernel", "standalone", "ramdisk", "firmware", "fpga"],
  entry: ["kernel", "standalone", "ramdisk"],
};

/** A label and its value. A row without a value is left out. */
type Row = readonly [string, string | undefined | false];

function lines(rows: readonly Row[], indent = ""): string[] {
  return rows.filter(([, value]) => typeof value === "string")
    .map(([label, value]) => `${indent}${(label && `${label}: `).padEnd(14)}${value}`);
}

function title(property: keyof typeof UNKNOWN, name: string | undefined): string {
  return lookupName(NAMED_PROPERTIES[property], name)?.title ?? UNKNOWN[property];
}

function time(seconds: number | undefined): string {
  if (seconds === undefined) return NONE;
  const [weekday, day, month, year, clock] = new Date(seconds * 1000).toUTCString().split(/,? /);
  return `${weekday} ${month} ${day.replace(/^0/, " ")} ${clock} ${year}`;
}

/** C's printf rounds an exact half to the even digit. */
function twoPlaces(value: number): string {
  const half = (value * 100) % 1 === 0.5;
  return (half ? Math.round(value * 50) / 50 : value).toFixed(2);
}

function size(bytes: number | undefined): string {
  if (bytes === undefined) return NONE;
  return `${bytes} Bytes = ${twoPlaces(bytes / KIB)} KiB = ${twoPlaces(bytes / MIB)} MiB`;
}

function digits(value: number | bigint): string {
  return value.toString(16).padStart(8, "0");
}

function timeOf(node: Node): string {
  return time(node.get("timestamp")?.size === 4 ? node.number("timestamp") : undefined);
}

function hexOf(node: Node, property: string): string | undefined {
  const value = node.get(property);
  return value && toHex(value.read(0, Math.min(value.size, 4096)));
}

function checkRows(node: Node): Row[] {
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
    [`${kind} value`, hexOf(node, "value") ?? NONE],
    ["Timestamp", key !== undefined && timeOf(node)],
  ];
}

function imageRows(fit: Fit, image: Node): Row[] {
  const type = image.string("type")?.toLowerCase() ?? "";
  const shown = (row: keyof typeof SHOWN_FOR): boolean => SHOWN_FOR[row].includes(type);
  const address = (name: string): string => {
    const value = optional(() => image.bigint(name));
    return value === undefined ? NONE : `0x${digits(value)}`;
  };
  return [
    ["Description", image.string("description") ?? NONE],
    ["Created", timeOf(image.root)],
    ["Type", title("type", type)],
    ["Compression", title("compression", image.string("compression") ?? "none")],
    ["Data Size", size(optional(() => payloadOf(fit, image).size))],
    ["Architecture", shown("arch") && title("arch", image.string("arch"))],
    ["OS", shown("os") && title("os", image.string("os"))],
    [
      "Load Address",
      (shown("load") || (type === "flat_dt" && image.has("load"))) && address("load"),
    ],
    ["Entry Point", shown("entry") && address("entry")],
    ...image.list().flatMap(checkRows),
  ];
}

function configurationRows(node: Node): Row[] {
  const each = (label: string, property: string): Row[] =>
    (node.stringsIfText(property) ?? []).map((value, i) => [i === 0 ? label : "", value]);
  return [
    ["Description", node.string("description") ?? NONE],
    ["Kernel", node.string("kernel") ?? NONE],
    ["Init Ramdisk", node.string("ramdisk")],
    ["Firmware", node.string("firmware")],
    ...each("FDT", "fdt"),
    ...each("Compatible", "compatible"),
    ["FPGA", node.string("fpga")],
    ...each("Loadables", "loadables"),
    ...node.list().flatMap(checkRows),
  ];
}

function listFit(fit: Fit): string[] {
  const { root } = fit.tree;
  const preferred = root.child("configurations")?.string("default");
  return [
    `FIT description: ${root.string("description") ?? NONE}`,
    `Created:         ${timeOf(root)}`,
    ...imagesOf(root).flatMap((image, i) => {
      return [` Image ${i} (${image.name})`, ...lines(imageRows(fit, image), "  ")];
    }),
    ...preferred === undefined ? [] : [` Default Configuration: '${preferred}'`],
    ...configurationsOf(root).flatMap((node, i) => {
      return [` Configuration ${i} (${node.name})`, ...lines(configurationRows(node), "  ")];
    }),
  ];
}

function listLegacy(source: Source, name: string): string[] {
  const image = readLegacy(source, name);
  const fault = legacyFault(source, image);
  if (fault) fail(fault, { at: name });
  const [arch, os, type, compression] = (["arch", "os", "type", "compression"] as const)
    .map((key) => title(key, nameOfCode(NAMED_PROPERTIES[key], image[key])));
  const parts = image.parts?.flatMap(({ offset, data }, i) => [
    `   Image ${i}: ${size(data.size)}`,
    ...image.type === IMAGE_TYPES.script.code && i > 0 ? [`    Offset = 0x${digits(offset)}`] : [],
  ]);
  return lines([
    ["Image Name", image.name],
    ["Created", time(image.timestamp)],
    ["Image Type", `${arch} ${os} ${type} (${compression})`],
    ["Data Size", size(image.data.size)],
    ["Load Address", digits(image.load)],
    ["Entry Point", digits(image.entry)],
  ]).concat(parts ? ["Contents:", ...parts] : []);
}

function listRockchip({ old, firstSize, secondSize }: RockchipImage): string[] {
  const medium = old?.type === "rksd" ? "SD/MMC" : "SPI";
  return lines([
    ["Image Type", `Rockchip ${old ? `${old.tag} (${medium})` : "RK35"} boot image`],
    ["Init Data Size", `${firstSize} bytes`],
    ["Boot Data Size", secondSize !== DEFAULT_SECOND_STAGE && `${secondSize} bytes`],
  ]);
}

export function listImage(source: Source, name: string): string[] {
  if (isTree(source)) return listFit(readFit(source, name));
  if (isLegacy(source)) return listLegacy(source, name);
  return listRockchip(
    readRockchip(source) ?? fail("this is not a FIT, legacy or Rockchip image", { at: name }),
  );
}
