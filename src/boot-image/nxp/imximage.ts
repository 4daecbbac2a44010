/** The image that an i.MX25 to i.MX7, i.MX RT or Vybrid ROM loads. It has no checksum. */
import { hex } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { findAll } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import type { BootFormat, BootImage } from "../format.ts";
import { fieldRange, littleAt, wholeImage, withFields } from "../header_fields.ts";
import { listedRows, listedSize, listedWord } from "../listing.ts";
import { dcdSize, V1_DCD_MARK } from "./dcd.ts";
import {
  checkLoadable,
  CSF_POINTER,
  csfParts,
  type CsfRoom,
  describeCsf,
  type HabLayout,
  IVT_START,
  MAX_DEVICE_OFFSET,
  offsetOf,
  readHabLayout,
  refuseIfSigned,
} from "./hab.ts";
import { habSignatures } from "./hab_signatures.ts";
import {
  buildImximage,
  loadedSize,
  MAX_PLUGIN,
  PAGE,
  TABLES_SIZE,
  V1_FIELD,
  V1_MARK,
} from "./imximage_build.ts";

const TITLE = "i.MX image";
const COMPATIBLE: Readonly<Record<number, string>> = { 1: "i.MX25/35/51", 2: "i.MX53/6/7" };
/** Where a ROM puts a DCD that comes over USB, by which mkimage lists it. The i.MX7ULP's differs. */
const DCD_ADDRESS = 0x910000;

/** What the three kinds of header have in common. Offsets count from the file's first byte. */
interface Header {
  readonly version: number;
  readonly mode?: string;
  readonly entry: number;
  /** The address of the device's first byte. */
  readonly start: number;
  readonly deviceOffset: number;
  /** The place of the count of bytes that the ROM loads. */
  readonly sizeField: number;
  readonly csf?: CsfRoom;
  /** What mkimage lists after the version. */
  readonly lines: readonly string[];
}

function programRows(size: number, load: number, entry: number): string[] {
  return listedRows([
    ["Data Size", listedSize(size)],
    ["Load Address", listedWord(load)],
    ["Entry Point", listedWord(entry)],
  ]);
}

function v1Header(source: Source): Header | undefined {
  if (source.size < V1_FIELD.end + 12) return undefined;
  const [entry, mark, dcdPointer, dcd, start, dcdMark] = Object.values(V1_FIELD)
    .map((offset) => littleAt(source, offset));
  if (mark !== V1_MARK || dcdMark !== V1_DCD_MARK) return undefined;
  const self = dcdPointer - V1_FIELD.dcd;
  const deviceOffset = self - start >>> 0;
  const sizeField = V1_FIELD.end + 8 + littleAt(source, V1_FIELD.end + 4);
  if (dcd - self >>> 0 !== V1_FIELD.end || deviceOffset > MAX_DEVICE_OFFSET) return undefined;
  if (sizeField + 4 > Math.min(entry - self >>> 0, source.size)) return undefined;
  const lines = programRows(littleAt(source, sizeField), start, entry);
  return { version: 1, entry, start, deviceOffset, sizeField, lines };
}

function dcdHeader(source: Source, layout: HabLayout): Header {
  const { ivt, bootData: { start, size }, bootDataOffset, deviceOffset, csf } = layout;
  const dcdAt = ivt.dcd ? offsetOf(ivt, ivt.dcd) : TABLES_SIZE;
  const length = dcdAt + 4 <= source.size && dcdSize(source.read(dcdAt, dcdAt + 4)) || 0;
  const block = (...values: number[]): string | undefined =>
    csf && values.map((value) => `0x${listedWord(value)}`).join(" ");
  const lines = [
    ...programRows(size, ivt.bootData, ivt.entry),
    ...listedRows([
      ["HAB Blocks", block(ivt.self, 0, csf?.offset ?? 0)],
      ["DCD Blocks", block(DCD_ADDRESS, dcdAt, length)],
    ]),
  ];
  const sizeField = bootDataOffset + 4;
  return { version: 2, mode: "DCD", entry: ivt.entry, start, deviceOffset, sizeField, csf, lines };
}

/** Nothing points to the second IVT, but it places itself and the program as the first does. */
function pluginHeader(source: Source, first: HabLayout): Header | undefined {
  const code = source.slice(0, Math.min(source.size, TABLES_SIZE + MAX_PLUGIN));
  for (const at of findAll(code, IVT_START)) {
    const second = at > 0 ? readHabLayout(code.slice(at)) : undefined;
    if (!second || second.deviceOffset - at !== first.deviceOffset) continue;
    // mkimage leaves no room for a CSF here. With another tool's, the bytes stay unknown.
    if (first.ivt.csf || second.ivt.csf) return undefined;
    const { ivt: { entry }, bootData: { start, size } } = second;
    const lines = [
      `Plugin Data Size:     ${listedSize(first.bootData.size)}`,
      `Plugin Code Size:     ${listedSize(at)}`,
      `Plugin Load Address:  ${listedWord(first.bootData.start)}`,
      `Plugin Entry Point:   ${listedWord(first.ivt.entry)}`,
      `U-Boot Data Size:     ${listedSize(size)}`,
      `U-Boot Load Address:  ${listedWord(start)}`,
      `U-Boot Entry Point:   ${listedWord(entry)}`,
    ];
    const [{ deviceOffset }, sizeField] = [first, at + second.bootDataOffset + 4];
    return { version: 2, mode: "PLUGIN", entry, start, deviceOffset, sizeField, lines };
  }
}

function readHeader(source: Source): Header | undefined {
  const layout = readHabLayout(source);
  if (!layout) return v1Header(source);
  return (layout.bootData.plugin ? pluginHeader : dcdHeader)(source, layout);
}

function read(source: Source, at: string): BootImage | undefined {
  const known = withoutPending(source);
  const header = readHeader(known);
  if (!header) return undefined;
  const { version, mode, entry, start, deviceOffset, sizeField, csf } = header;
  const programOffset = entry - start >>> 0;
  const headerSize = programOffset - deviceOffset;
  const loaded = littleAt(known, sizeField) - (csf?.size ?? 0);
  if (loaded < programOffset) return undefined;
  // mkimage rounds the program to pages, and then the count, which so reaches past its file.
  const slack = loaded % PAGE === 0 && !csf?.signed ? (loaded - programOffset) % PAGE : 0;
  const image = wholeImage(source, loaded - slack - deviceOffset, TITLE, at);
  const signature = csfParts(source, csf);
  return {
    size: image.size + (signature[0]?.source.size ?? 0),
    headerSize,
    parts: [{ name: "data", offset: headerSize, source: image.slice(headerSize) }, ...signature],
    facts: {
      version: String(version),
      mode: mode === "PLUGIN" ? "plugin" : undefined,
      entry: hex(entry),
      offset: hex(deviceOffset),
      csf: describeCsf(csf),
    },
    derived: [fieldRange(sizeField), ...csf ? [fieldRange(CSF_POINTER)] : []],
    certain: true,
    listing: () => [
      ...listedRows([
        ["Image Type", "Freescale IMX Boot Image"],
        ["Image Ver", `${version} (${COMPATIBLE[version]} compatible)`],
        ["Mode", mode],
      ]),
      ...header.lines,
    ],
    romSignatures: (around) => habSignatures(around, csf, { first: true, lead: deviceOffset }),
    rebuild([program]): Source {
      refuseIfSigned(csf, at);
      checkLoadable(program, entry, at);
      const size = loadedSize(programOffset, program);
      const sized = withFields(image.slice(0, headerSize), {
        [sizeField]: size + (csf?.size ?? 0),
      });
      const moved = csf ? withFields(sized, { [CSF_POINTER]: start + size }) : sized;
      return Source.join([moved, program.alignTo(PAGE)]);
    },
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build: buildImximage,
    help: "The image that an i.MX25 to i.MX7, i.MX RT or Vybrid ROM loads, such as u-boot.imx.",
    readsFiles: true,
    fields: {
      config: { sets: "name", required: true, help: "The configuration file, after cpp." },
      entry: { sets: "entry", required: true, help: "Where the program is loaded and started." },
    },
  },
};
