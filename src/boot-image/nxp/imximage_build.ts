/** Writing the image that an i.MX25 to i.MX7, i.MX RT or Vybrid ROM loads. */
import { fail } from "../../base/errors.ts";
import { alignUp, hex, KIB } from "../../base/numbers.ts";
import { joinBytes } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import type { BuildContext, BuildOrder } from "../format.ts";
import { address32, checkFits, littleWords, onlyFile } from "../header_fields.ts";
import { writeDcd, writeV1Dcd } from "./dcd.ts";
import { BOOT_DATA_SIZE, checkLoadable, IVT_SIZE, writeBootHeader } from "./hab.ts";
import { type ImxConfig, type Plugin, readImxConfig } from "./imximage_config.ts";

/** The i.MX53's ROM drops the last part of a NAND page, and those have up to this size. */
export const PAGE = 4 * KIB;
export const TABLES_SIZE = IVT_SIZE + BOOT_DATA_SIZE;
export const MAX_PLUGIN = 64 * KIB;
export const V1_MARK = 0xb1;
export const V1_FIELD = { entry: 0, mark: 4, dcdPointer: 12, dcd: 20, start: 24, end: 28 } as const;
/** With the room that mkimage leaves for the largest DCD or plugin. */
const LEAST_HEADER = { v1: 760, v2: TABLES_SIZE + 1772, plugin: TABLES_SIZE + MAX_PLUGIN };

/** Where things are in memory. `size` counts from `start`, which is the start of the device. */
interface Places {
  readonly start: number;
  readonly self: number;
  readonly entry: number;
  readonly size: number;
}

/** How much the ROM must load for a program that starts at `programOffset` of the device. */
export function loadedSize(programOffset: number, program: Source): number {
  return alignUp(programOffset + program.alignTo(PAGE).size, PAGE);
}

function v1Header({ steps }: ImxConfig, { start, self, entry, size }: Places): Source {
  const { dcd, end } = V1_FIELD;
  const pointers = littleWords(entry, V1_MARK, 0, self + dcd, 0, self + end, start);
  return Source.join([pointers, writeV1Dcd(steps), littleWords(size)]);
}

function v2Header({ steps, csfSize }: ImxConfig, { start, self, entry, size }: Places): Source {
  const dcd = steps.length > 0 ? self + TABLES_SIZE : 0;
  const ivt = { entry, self, dcd, csf: csfSize && start + size };
  const tables = writeBootHeader(ivt, { start, size: size + csfSize, plugin: 0 });
  return Source.of(joinBytes(tables, writeDcd(steps)));
}

/** The ROM runs the plugin, which sends it on to a second IVT at the end of its code. */
function pluginHeader({ code, address, at }: Plugin, offset: number, places: Places): Source {
  checkFits("the plugin", code.size, "the ROM loads", MAX_PLUGIN, at);
  if (code.size < TABLES_SIZE) {
    fail(`the plugin has ${code.size} bytes, and must end in ${TABLES_SIZE} for an IVT`, { at });
  }
  const { start, self, entry, size } = places;
  return Source.join([
    writeBootHeader(
      { entry: address + offset + TABLES_SIZE, self: address + offset },
      { start: address, size: MAX_PLUGIN, plugin: 1 },
    ),
    code.slice(0, code.size - TABLES_SIZE),
    writeBootHeader({ entry, self: self + code.size }, { start, size, plugin: 0 }),
  ]);
}

export function buildImximage(order: BuildOrder, context: BuildContext): Source {
  const { at, warn } = context;
  if (!order.name) fail("an imximage needs its configuration file (-n FILE)", { at });
  if (order.xip) fail("an imximage cannot be made with -x", { at });
  const program = onlyFile(order.data, "imximage", at);
  const entry = address32(order.entry ?? order.load ?? 0n, "entry point", at);
  const config = readImxConfig(order.name, context);
  const { version, offset, firstRead, plugin, csfSize } = config;
  const kind = plugin ? "plugin" : version === 1 ? "v1" : "v2";
  const programOffset = Math.max(firstRead, offset + LEAST_HEADER[kind]);
  const [start, size] = [entry - programOffset, loadedSize(programOffset, program)];
  checkLoadable(program, entry, at);
  checkFits("the image with its CSF", size + csfSize, "a header can state", 2 ** 32 - 1, at);
  if (start < 0) warn(`the entry point ${hex(entry)} leaves no room below it for the header`);
  const places = { start, self: start + offset, entry, size };
  const header = plugin
    ? pluginHeader(plugin, offset, places)
    : (version === 1 ? v1Header : v2Header)(config, places);
  return Source.join([header.padTo(programOffset - offset), program.alignTo(PAGE)]);
}
