/** Writing the image that an i.MX8M ROM loads, from its configuration. */
import { fail } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { wordAt } from "../../bytes/encoding.ts";
import { isBlank } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { HEADER_SIZE as TREE_HEADER_SIZE } from "../../fdt/format.ts";
import { isTree } from "../../fdt/read.ts";
import { configChoice, configNumber, configValues, readConfig } from "../config_file.ts";
import type { BuildContext, BuildOrder } from "../format.ts";
import { checkFits } from "../header_fields.ts";
import { checkLoadable, IVT_SIZE, writeBootHeader, writeIvt } from "./hab.ts";

export const IVT_VERSION = 0x41;
export const HEADER_SIZE = 64;
export const SECTOR = 512;
/** The i.MX8MQ's ROM looks for its HDMI firmware first, and for the loader this much further on. */
export const HDMI_ROOM = 0x1a000;
/** NXP's file of that firmware starts with the bytes that come before the IVT on a card. */
const HDMI_LEAD = 0x400;
const CSF_SIZE = 0x2000;

/** Where the IVT is after the image's start, for the first ROM, and where that is on the device. */
export const DEVICES = {
  sd: { ivtOffset: 0x400, start: 0x8000 },
  emmc_fastboot: { ivtOffset: 0x400, start: 0 },
  fspi: { ivtOffset: 0x1000, start: 0 },
  flexspi: { ivtOffset: 0x1000, start: 0 },
} as const;

const KEYWORDS = {
  BOOT_FROM: "DEVICE",
  ROM_VERSION: "VERSION",
  LOADER: "FILE ADDRESS",
  SIGNED_HDMI: "FILE",
  FIT: "",
  SECOND_LOADER: "FILE ADDRESS OFFSET",
  /** It only tells U-Boot's scripts what to look for. */
  DDR_FW: "FILE",
} as const;

/** The second ROM, of the Nano and the Plus, wants the IVT at the very start. */
export function ivtOffsetOf(device: keyof typeof DEVICES, romVersion: number): number {
  return romVersion === 2 ? 0 : DEVICES[device].ivtOffset;
}

/** SPL with its DDR firmware, under its IVT and before blank room for a CSF. */
export function writeLoader(
  program: Source,
  entry: number,
  ivtOffset: number,
  at?: string,
): Source {
  checkLoadable(program, entry, at);
  const self = entry - HEADER_SIZE;
  const [start, covered] = [
    self - ivtOffset,
    alignUp(ivtOffset + HEADER_SIZE + program.size, SECTOR),
  ];
  const tables = writeBootHeader(
    { version: IVT_VERSION, entry, self, csf: start + covered },
    { start, size: covered + CSF_SIZE, plugin: 0 },
  );
  return Source.join([Source.of(tables).padTo(HEADER_SIZE), program])
    .padTo(covered + CSF_SIZE - ivtOffset);
}

/** A FIT's IVT follows its tree. Undefined unless `fit` starts with a whole tree. */
export function fitIvtOffset(fit: Source): number | undefined {
  if (fit.size < TREE_HEADER_SIZE || !isTree(fit)) return undefined;
  const treeSize = wordAt(fit.read(4, 8));
  return treeSize > fit.size ? undefined : alignUp(treeSize, 0x1000);
}

/** SPL loads the FIT's tree, an IVT and a CSF to just below U-Boot, for HAB to check them there. */
function withFitIvt(fit: Source, uBootAddress: number, at: string): Source {
  const known = withoutPending(fit);
  const offset = fitIvtOffset(known) ?? fail("the second loader is no FIT, or is cut off", { at });
  if (!isBlank(known.padTo(offset + IVT_SIZE).slice(offset, offset + IVT_SIZE))) {
    fail(`the FIT has data at ${hex(offset)}, where its IVT belongs`, {
      at,
      hint: `Make it with mkimage -E -p ${hex(offset + CSF_SIZE)}.`,
    });
  }
  const CACHE_LINE = 64;
  const entry = (uBootAddress - offset - CSF_SIZE - SECTOR - (CACHE_LINE - 1)) & -CACHE_LINE;
  const self = entry + offset;
  return fit.padTo(offset + IVT_SIZE).patch(
    offset,
    writeIvt({ entry, self, csf: self + IVT_SIZE }),
  );
}

export function buildImx8mimage({ name: path }: BuildOrder, context: BuildContext): Source {
  if (!path) fail("an imx8mimage needs its configuration file (-n FILE)", { at: context.at });
  const { files, warn } = context;
  // Of lines with one keyword, the last counts.
  const lines = new Map(
    readConfig(path, context).map((line) => {
      const keyword = configChoice(KEYWORDS, line.keyword, "keyword", line.at);
      return [keyword, { values: configValues(line, KEYWORDS[keyword]), at: line.at }];
    }),
  );
  const [from, rom, hdmi, second] =
    (["BOOT_FROM", "ROM_VERSION", "SIGNED_HDMI", "SECOND_LOADER"] as const)
      .map((keyword) => lines.get(keyword));
  const loader = lines.get("LOADER") ?? fail("it has no LOADER", { at: path });
  const versions = { v1: 1, v2: 2 };
  const romVersion =
    versions[configChoice(versions, rom?.values[0] ?? "v1", "ROM version", rom?.at)];
  const device = from && configChoice(DEVICES, from.values[0], "boot device", from.at);
  if (!device && romVersion === 1) warn(`${path}: without BOOT_FROM, only the second ROM boots it`);
  const ivtOffset = device ? ivtOffsetOf(device, romVersion) : 0;
  const firmware = hdmi && files.open(hdmi.values[0], hdmi.at);
  if (firmware && firmware.size <= HDMI_LEAD) {
    fail(`the HDMI firmware has only ${firmware.size} bytes`, { at: hdmi.at });
  }
  const entry = configNumber(loader.values[1], loader.at);
  const first = Source.join([
    firmware?.slice(HDMI_LEAD).padTo(alignUp(firmware.size, HDMI_ROOM)) ?? Source.EMPTY,
    writeLoader(files.open(loader.values[0], loader.at), entry, ivtOffset, loader.at),
  ]);
  if (!second) return first;
  const { values: [file, ...numbers], at } = second;
  if (!lines.has("FIT")) fail("SECOND_LOADER needs the line FIT", { at });
  const [address, onDevice] = numbers.map((word) => configNumber(word, at));
  const offset = onDevice - ivtOffset - (device ? DEVICES[device].start : 0);
  checkFits("the first loader", first.size, "the second leaves it", Math.max(offset, 0), at);
  return Source.join([first.padTo(offset), withFitIvt(files.open(file, at), address, at)]);
}
