/**
 * What the ROMs of i.MX53 to i.MX8M load: an image vector table (IVT), boot data, a program, and
 * room for the command sequence file (CSF) with which High Assurance Boot (HAB) checks them.
 */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { joinBytes } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import type { InnerPart } from "../format.ts";
import { checkFits, littleAt, littleWords } from "../header_fields.ts";
import { isCsf } from "./csf.ts";

export const IVT_SIZE = 32;
export const BOOT_DATA_SIZE = 12;
/** The tag and the big-endian length. A version byte follows. */
export const IVT_START: Uint8Array = Uint8Array.of(0xd1, 0, IVT_SIZE);
export const CSF_POINTER = 24;
/** What U-Boot loads after the IVT of a FIT or kernel. */
export const CSF_ROOM = 0x2000;
export const SCHEME = "HABv4";
/** A ROM looks for the IVT within the first sectors of its device. */
export const MAX_DEVICE_OFFSET = 0x100000;

/** Addresses in memory. Zero stands for a table that is absent. */
export interface Ivt {
  readonly version: number;
  readonly entry: number;
  readonly dcd: number;
  readonly bootData: number;
  readonly self: number;
  readonly csf: number;
}

/** The ROM copies `size` bytes from the start of its device to `start`. */
interface BootData {
  readonly start: number;
  readonly size: number;
  readonly plugin: number;
}

/** Where a CSF belongs. HAB checks the bytes before it. */
export interface CsfRoom {
  readonly offset: number;
  readonly size: number;
  /** The room starts with a CSF. */
  readonly signed: boolean;
}

/** An IVT with boot data. Offsets count from the IVT. */
export interface HabLayout {
  readonly ivt: Ivt;
  readonly bootData: BootData;
  readonly bootDataOffset: number;
  /** Where the IVT belongs on its device. */
  readonly deviceOffset: number;
  readonly entryOffset: number;
  /** Where the ROM stops loading. A file can end sooner. */
  readonly end: number;
  readonly csf?: CsfRoom;
}

/** What loads an image and has HAB check it. */
export interface HabStage {
  /** The ROM itself. */
  readonly first?: boolean;
  readonly is8m?: boolean;
  /** How many bytes before the IVT are loaded with it, where a header says so. */
  readonly lead?: number;
  /** The bytes that are loaded from the CSF on. */
  readonly room: number;
}

export function writeIvt(ivt: Pick<Ivt, "entry" | "self"> & Partial<Ivt>): Uint8Array {
  const { version = 0x40, entry, dcd = 0, bootData = 0, self, csf = 0 } = ivt;
  const pointers = littleWords(entry, 0, dcd, bootData, self, csf, 0);
  return joinBytes(IVT_START, Uint8Array.of(version), pointers);
}

/** An IVT with its boot data right after it. */
export function writeBootHeader(
  ivt: Parameters<typeof writeIvt>[0],
  { start, size, plugin }: BootData,
): Uint8Array {
  const table = writeIvt({ ...ivt, bootData: ivt.self + IVT_SIZE });
  return joinBytes(table, littleWords(start, size, plugin));
}

export function readIvt(source: Source): Ivt | undefined {
  if (source.size < IVT_SIZE) return undefined;
  const table = withoutPending(source.slice(0, IVT_SIZE));
  const version = littleAt(table, 3, 1);
  if (!table.startsWith(IVT_START) || version >> 4 !== 4) return undefined;
  const [entry, dcd, bootData, self, csf] = [4, 12, 16, 20, CSF_POINTER]
    .map((offset) => littleAt(table, offset));
  return { version, entry, dcd, bootData, self, csf };
}

/** How far `address` lies after the IVT. Addresses wrap at 4 GiB. */
export function offsetOf({ self }: Ivt, address: number): number {
  return address - self >>> 0;
}

export function csfRoomAt(source: Source, offset: number, size: number): CsfRoom {
  return { offset, size, signed: offset < source.size && isCsf(source.slice(offset)) };
}

/** Undefined unless `source` starts with an IVT whose pointers agree with each other. */
export function readHabLayout(source: Source): HabLayout | undefined {
  const ivt = readIvt(source);
  if (!ivt) return undefined;
  const [bootDataOffset, entryOffset, csfOffset] = [ivt.bootData, ivt.entry, ivt.csf]
    .map((address) => offsetOf(ivt, address));
  const tablesEnd = bootDataOffset + BOOT_DATA_SIZE;
  if (bootDataOffset < IVT_SIZE || tablesEnd > Math.min(entryOffset, source.size)) return undefined;
  const data = withoutPending(source.slice(bootDataOffset, tablesEnd));
  const [start, size, plugin] = [0, 4, 8].map((offset) => littleAt(data, offset));
  const deviceOffset = ivt.self - start >>> 0;
  const end = size - deviceOffset;
  if (deviceOffset > MAX_DEVICE_OFFSET || entryOffset > end) return undefined;
  if (ivt.csf && (csfOffset < entryOffset || csfOffset > end)) return undefined;
  const csf = ivt.csf ? csfRoomAt(source, csfOffset, end - csfOffset) : undefined;
  const bootData = { start, size, plugin };
  return { ivt, bootData, bootDataOffset, deviceOffset, entryOffset, end, csf };
}

/** The CSF as a part, where there is one. A signer need not fill the room. */
export function csfParts(source: Source, csf: CsfRoom | undefined): InnerPart[] {
  if (!csf?.signed) return [];
  const end = Math.min(csf.offset + csf.size, source.size);
  return [{ name: "csf", offset: csf.offset, source: source.slice(csf.offset, end), opaque: true }];
}

export function describeCsf(csf: CsfRoom | undefined): string | undefined {
  return csf && (csf.signed ? "present" : `room of ${hex(csf.size)}`);
}

export function refuseIfSigned(csf: CsfRoom | undefined, at: string): void {
  if (!csf?.signed) return;
  fail("it has a HAB signature, which a change would spoil", {
    at,
    hint: "Change the unsigned image, and sign that.",
  });
}

/** The most that any of these SoCs has at these addresses. A header does not name its SoC. */
const MEMORIES = [
  { name: "the TCM", start: 0x7e0000, end: 0x820000 },
  { name: "the on-chip RAM", start: 0x900000, end: 0x990000 },
  { name: "memory", start: 0, end: 2 ** 32 },
];

export function checkLoadable(program: Source, entry: number, at?: string): void {
  const { name, end } = MEMORIES.find(({ start, end }) => start <= entry && entry < end)!;
  checkFits("the program", program.size, `from ${hex(entry)} ${name} holds`, end - entry, at);
}
