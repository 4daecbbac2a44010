/** Formats that are known by their first bytes. */
import { attempt, FitsealError, optional } from "../../base/errors.ts";
import { bothBases, KIB } from "../../base/numbers.ts";
import { isVblock, readVblock } from "../../boot-image/chromium/vblock.ts";
import { DEFAULT_SECOND_STAGE, readRockchip } from "../../boot-image/rockchip/idbloader.ts";
import { fipName, isFip, readFip } from "../../boot-image/trusted-firmware/fip.ts";
import { isLegacy, LEGACY_HEADER_SIZE, readLegacy } from "../../boot-image/u-boot/legacy.ts";
import { isPreLoad, readPreLoad } from "../../boot-image/u-boot/pre_load.ts";
import { isBlank } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { isTree, readTree } from "../../fdt/read.ts";
import type { Node } from "../../fdt/tree.ts";
import { type Fit, fitEnd, imagesOf, payloadOf, payloadRange } from "../../fit/fit.ts";
import type { PartKind } from "./part.ts";
import { type Dissection, type Find, problemOf, type Reading } from "./reading.ts";

/** A Rockchip header's size, and how much of each pair of such pages SPI flash holds. */
const ROCKCHIP_PAGE = 2 * KIB;
const MAX_ROCKCHIP_SIZE = 32 * KIB * KIB;

function imageFind(fit: Fit, image: Node): Find {
  const { name } = image;
  const source = attempt(() => payloadOf(fit, image));
  if (source instanceof FitsealError) {
    return { name, image, offset: 0, source: Source.EMPTY, problem: problemOf(source, image.path) };
  }
  return { name, image, offset: payloadRange(fit, image)!.start, source };
}

function treeOrFit(source: Source, { name, charge }: Dissection): Reading {
  const tree = readTree(source, name);
  const images = imagesOf(tree.root);
  const payloads = images.reduce((sum, image) => sum + (image.get("data")?.size ?? 0), 0);
  charge(tree.stored.size - payloads);
  // A control tree can have an /images node of its own.
  const isFit = tree.root.child("images") && !tree.root.has("compatible") ||
    images.some((image) => image.has("data") || image.has("data-size"));
  if (!isFit) return { kind: "tree", tree, size: tree.stored.size };
  const fit = { tree, source };
  const size = Math.min(optional(() => fitEnd(fit)) ?? Infinity, source.size);
  return { kind: "fit", fit, size, inside: () => images.map((image) => imageFind(fit, image)) };
}

function preLoad(source: Source, dissection: Dissection): Reading {
  const preLoad = readPreLoad(source, dissection.name);
  const { header, imageSize } = preLoad;
  const size = header.size + imageSize;
  if (size > source.size) {
    const problem = `the pre-load header covers ${bothBases(imageSize)} bytes, ` +
      `but ${bothBases(source.size - header.size)} follow it`;
    return { kind: "pre-load", preLoad, problem };
  }
  const covered = source.slice(header.size, size);
  const name = isTree(covered) ? "fit" : "data";
  const inside = (): Find[] => [{ name, offset: header.size, source: covered }];
  return { kind: "pre-load", preLoad, covered, size, inside };
}

function fip(source: Source, { name }: Dissection): Reading {
  const { files, size } = readFip(source, name);
  const inside = (): Find[] =>
    files.map(({ uuid, offset, data }) => ({ name: fipName(uuid), offset, source: data }));
  return { kind: "fip", size, inside };
}

function legacy(source: Source, { name }: Dissection): Reading {
  const { data, parts } = readLegacy(source, name);
  const finds = parts?.map(({ offset, data }, i) => ({ name: String(i), offset, source: data })) ??
    [{ name: "data", offset: LEGACY_HEADER_SIZE, source: data }];
  return { kind: "legacy", size: LEGACY_HEADER_SIZE + data.size, inside: () => finds };
}

export function vblock(source: Source, { name }: Dissection): Reading {
  const vblock = readVblock(source, name);
  return { kind: "vblock", vblock, size: vblock.size };
}

function gathered(source: Source): Source {
  const count = Math.floor(Math.min(source.size, 2 * MAX_ROCKCHIP_SIZE) / (2 * ROCKCHIP_PAGE));
  return Source.join(Array.from({ length: count }, (_, i) => {
    return source.slice(2 * i * ROCKCHIP_PAGE, (2 * i + 1) * ROCKCHIP_PAGE);
  }));
}

function rockchip(source: Source): Reading | undefined {
  const header = optional(() => readRockchip(source));
  if (!header) return undefined;
  const spread = header.old ? header.old.type === "rkspi" : source.size > 2 * ROCKCHIP_PAGE &&
    isBlank(source.slice(ROCKCHIP_PAGE, 2 * ROCKCHIP_PAGE));
  const bytes = spread ? gathered(source) : source;
  const middle = ROCKCHIP_PAGE + header.firstSize;
  if (middle > bytes.size) return { kind: "rockchip", problem: "its first stage is cut off" };
  // With one stage, the old header claims a fixed size for a second that is stored elsewhere.
  const hasSecond = header.secondSize > 0 && middle + header.secondSize <= bytes.size &&
    !(header.old && header.secondSize === DEFAULT_SECOND_STAGE);
  const end = hasSecond ? middle + header.secondSize : middle;
  const stage = (name: string, start: number, end: number): Find => {
    return { name, offset: start, source: bytes.slice(start, end), restarts: spread };
  };
  const inside = (): Find[] =>
    hasSecond
      ? [stage("tpl", ROCKCHIP_PAGE, middle), stage("spl", middle, end)]
      : [stage("spl", ROCKCHIP_PAGE, middle)];
  return { kind: "rockchip", size: spread ? 2 * end : end, inside };
}

type Read = (source: Source, dissection: Dissection) => Reading | undefined;

const FORMATS: readonly (readonly [PartKind, (source: Source) => boolean, Read])[] = [
  ["tree", isTree, treeOrFit],
  ["pre-load", isPreLoad, preLoad],
  ["fip", isFip, fip],
  ["legacy", isLegacy, legacy],
  // A kernel's vblock and a bare key block start alike, and are not damaged for differing later.
  ["vblock", isVblock, (source, dissection) => optional(() => vblock(source, dissection))],
];

/** The format that `source` starts with, if it is a known one. */
export function readFormat(source: Source, dissection: Dissection): Reading | undefined {
  const [kind, , read] = FORMATS.find(([, test]) => test(source)) ?? ["rockchip", , rockchip];
  const reading = attempt(() => read(source, dissection));
  if (reading instanceof FitsealError) return { kind, problem: problemOf(reading) };
  return reading && { ...reading, isPadded: () => isBlank(source.slice(reading.size ?? 0)) };
}
