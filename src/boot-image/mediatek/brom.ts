/** What a MediaTek Arm boot ROM loads: a device header, the GFH records, a program and a SHA-256. */
import { fail } from "../../base/errors.ts";
import { hex, KIB } from "../../base/numbers.ts";
import { fixedWidth, joinBytes, littleEndian, utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { holdsAt } from "../checksums.ts";
import type { BootImage } from "../format.ts";
import {
  checkFits,
  fieldRange,
  littleAt,
  littleWords,
  refuseSigned,
  VENDOR_SEAL,
  wholeImage,
  withFields,
} from "../header_fields.ts";
import { listedRows, listedWord } from "../listing.ts";
import { readDevice, withLoaderSize } from "./device_header.ts";

export const TITLE = "MediaTek image";
export const LISTED_TYPE = "MediaTek BootROM Loadable Image";

/** A record starts with this, a version byte, and its size and type in 16 bits each. */
const RECORD_MARK = utf8("MMM");
const RECORD = { size: 4, type: 6, body: 8 } as const;
const TYPE = { file: 0, loader: 1, antiClone: 2, key: 3, rom: 7, security: 8 } as const;
const RECORDS_SIZE = 768;
const MAX_RECORDS = 64;

const FILE_NAME = fixedWidth(utf8("FILE_INFO"), 12);
/** In the first record. Sizes and offsets count from its start. */
const FILE = {
  checkType: 27,
  load: 28,
  size: 32,
  maxSize: 36,
  program: 40,
  checkSize: 44,
  jump: 48,
  end: 56,
} as const;
const FLASH = { nand: 2, other: 5 } as const;
/** Any other kind of check is a signature. */
const CHECK = { none: 0, sha256: 1 } as const;
const SHA256_SIZE = 32;

/** In the record that configures the ROM. The usual flags and timeout are for download over USB. */
const ROM = { size: 100, flags: 8, arm64: 85, timeout: 88 } as const;
const ROM_FLAGS = { usual: 0x190, arm64: 0x1000 } as const;
const JUMP_ARM64 = 0x64;
const JTAG_AND_UART = 3;

function record(type: number, size: number, version: number, ...body: Uint8Array[]): Source {
  const start = joinBytes(Uint8Array.of(version), littleEndian(size, 2), littleEndian(type, 2));
  return Source.join([RECORD_MARK, start, ...body]).padTo(size);
}

function records(load: number, nand: boolean, arm64: boolean): Source {
  const kind = Uint8Array.of(1, 0, nand ? FLASH.nand : FLASH.other, CHECK.sha256);
  const places = littleWords(load - RECORDS_SIZE, 0, 0, RECORDS_SIZE, SHA256_SIZE, RECORDS_SIZE, 1);
  return Source.join([
    record(TYPE.file, FILE.end, 1, FILE_NAME, littleWords(1), kind, places),
    record(TYPE.loader, 12, 1, littleWords(1)),
    withFields(record(TYPE.rom, ROM.size, 3), {
      [ROM.flags]: ROM_FLAGS.usual | (arm64 ? ROM_FLAGS.arm64 : 0),
      [ROM.arm64]: Uint8Array.of(arm64 ? JUMP_ARM64 : 0),
      [ROM.timeout]: 5000,
    }),
    record(TYPE.key, 532, 1),
    record(TYPE.antiClone, 20, 1, littleWords(0, 0x10, 0x80)),
    record(TYPE.security, 48, 1, littleWords(JTAG_AND_UART)),
  ]);
}

/** Without `maxSize`, the limit in the records is the size of the image, as mkimage has it. */
function sealed(
  device: Source,
  records: Source,
  program: Source,
  maxSize: number | undefined,
  at?: string,
): Source {
  const hashed = littleAt(records, FILE.checkType, 1) === CHECK.sha256;
  const size = records.size + program.size + (hashed ? SHA256_SIZE : 0);
  if (maxSize !== undefined) checkFits("the loader", size, "its header allows", maxSize, at);
  const sizes = { [FILE.size]: size, [FILE.maxSize]: maxSize ?? device.size + size };
  const loader = Source.join([withFields(records, sizes), program]);
  const check = hashed ? digestField("sha256", loader) : Source.EMPTY;
  return Source.join([withLoaderSize(device, size, at), loader, check]);
}

export function buildBromImage(
  device: Source,
  program: Source,
  { load, arm64 }: { readonly load: number; readonly arm64: boolean },
  at?: string,
): Source {
  if (load < RECORDS_SIZE) {
    fail(`the load address ${hex(load)} leaves no room for the header below it`, { at });
  }
  return sealed(device, records(load, !!readDevice(device)!.nand, arm64), program, undefined, at);
}

function startsArm64(records: Source): boolean {
  for (let [at, count] = [0, 0]; at + ROM.size <= records.size && count < MAX_RECORDS; count++) {
    if (littleAt(records, at + RECORD.type, 2) === TYPE.rom) {
      return littleAt(records, at + ROM.arm64, 1) === JUMP_ARM64;
    }
    at += littleAt(records, at + RECORD.size, 2);
  }
  return false;
}

export function readBromImage(source: Source, at: string): BootImage | undefined {
  const device = readDevice(source);
  const start = device?.starts.find((start) =>
    source.startsWith(RECORD_MARK, start) && source.startsWith(FILE_NAME, start + RECORD.body)
  );
  if (!device || start === undefined) return undefined;
  const file = wholeImage(source, start + FILE.end, TITLE, at).slice(start);
  const word = (offset: number): number => littleAt(file, offset);
  const image = wholeImage(source, start + word(FILE.size), TITLE, at);
  const [headerSize, end] = [start + word(FILE.program), image.size - word(FILE.checkSize)];
  const check = littleAt(file, FILE.checkType, 1);
  const signed = check > CHECK.sha256;
  const sizesAgree = signed || word(FILE.checkSize) === (check === CHECK.none ? 0 : SHA256_SIZE);
  if (!sizesAgree || word(FILE.program) < FILE.end || headerSize > end) {
    fail("the sizes in the MediaTek header do not add up", { at });
  }
  const records = image.slice(start, headerSize);
  const { title, nand, place = start, ends } = device;
  const [load, arm64] = [word(FILE.load) + word(FILE.jump), startsArm64(records)];
  const maxSize = word(FILE.maxSize) === image.size ? undefined : word(FILE.maxSize);
  const checksumFault = (): string | undefined => {
    if (nand && !nand.holds()) return "the MediaTek NAND header does not match its parity";
    if (holdsAt(image, end, digestField("sha256", image.slice(start, end)))) return undefined;
    return `the ${TITLE} does not match its hash`;
  };
  return {
    size: image.size,
    headerSize,
    parts: [{ name: "data", offset: headerSize, source: image.slice(headerSize, end) }],
    facts: {
      medium: title,
      page: nand && `${nand.page}+${nand.spare}`,
      offset: place > start ? hex(place - start) : undefined,
      load: hex(load),
      arch: arm64 ? "arm64" : "arm",
      security: signed ? "signed" : undefined,
    },
    derived: [...ends, fieldRange(start + FILE.size, maxSize === undefined ? 8 : 4)],
    certain: true,
    checksumFault: check === CHECK.sha256 ? checksumFault : undefined,
    seal: signed ? VENDOR_SEAL : undefined,
    listing: () =>
      listedRows([
        ["Image Type", LISTED_TYPE],
        ["Boot Media", title],
        ["Page Size", nand && (nand.page < KIB ? `${nand.page}B` : `${nand.page >> 10}KB`)],
        ["Spare Size", nand && `${nand.spare}B`],
        ["Load Address", listedWord(load)],
        ["Architecture", arm64 ? "ARM64" : "ARM"],
      ]),
    rebuild: ([program]) =>
      signed
        ? refuseSigned(TITLE, at)
        : sealed(image.slice(0, start), records, program, maxSize, at),
  };
}
