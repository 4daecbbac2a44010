/** What precedes a MediaTek loader on its medium: the device's header, and the layout table, BRLYT. */
import { fail } from "../../base/errors.ts";
import { oneOf, rowOf } from "../../base/suggest.ts";
import { fixedWidth, utf8 } from "../../bytes/encoding.ts";
import type { Range } from "../../bytes/ranges.ts";
import { Source } from "../../bytes/source.ts";
import { fieldRange, littleAt, littleWords, withFields } from "../header_fields.ts";
import { NAND_HEADERS, readNandHeader } from "./nand_header.ts";

interface Medium {
  /** Its code in the layout table. */
  readonly code: number;
  readonly title: string;
  /** How its header starts. NAND has a header of another kind. */
  readonly mark?: string;
}

const SERIAL_NAND: Medium = { code: 0x10009, title: "Serial NAND (SNFI/AP)" };
const MEDIA: Readonly<Record<string, Medium>> = {
  nand: { code: 0x10002, title: "Parallel NAND" },
  emmc: { code: 0x10005, title: "eMMC", mark: "EMMC_BOOT\0" },
  nor: { code: 0x10007, title: "Serial NOR", mark: "SF_BOOT\0" },
  sdmmc: { code: 0x10008, title: "SD/MMC", mark: "SDMMC_BOOT\0" },
  snand: SERIAL_NAND,
  "spim-nand": SERIAL_NAND,
};

const SECTOR = 512;
const USUAL_SIZE = 3 * SECTOR;
const VERSION_AT = 12;
const LAYOUT_MARK = fixedWidth(utf8("BRLYT"), 8);
const LAYOUT_MAGIC = 0x42424242;
/** The table gives the loader's start and end on the medium twice: in pages for NAND, else in bytes. */
const LAYOUT = { start: 12, ends: [16, 32], medium: 24, size: 40 } as const;

/** With an end that is true of a loader of no bytes. */
function layoutTable({ code }: Medium, start: number): Source {
  return Source.join([LAYOUT_MARK, littleWords(1, start, start, LAYOUT_MAGIC, code, start, start)]);
}

/** `offset` is where the header lies on a medium other than NAND. `withLoaderSize` completes it. */
export function deviceHeader(
  media: string,
  nandInfo: string | undefined,
  offset: number,
  at?: string,
): Source {
  const medium = rowOf(MEDIA, media, "medium", at);
  if (medium.mark) {
    return withFields(Source.fill(USUAL_SIZE, 0xff), {
      0: utf8(medium.mark),
      [VERSION_AT]: littleWords(1, SECTOR),
      [SECTOR]: layoutTable(medium, offset + USUAL_SIZE),
    });
  }
  const names = Object.keys(NAND_HEADERS);
  if (!nandInfo) fail(`media=${media} needs nandinfo`, { at, hint: `Valid: ${names.join(", ")}.` });
  const header = NAND_HEADERS[oneOf(nandInfo, names, "nandinfo", at)]();
  const { title, page } = readNandHeader(header)!;
  const table = title ? [] : [layoutTable(medium, 2), littleWords(1)];
  return Source.join([header.padTo(page, 0xff), ...table]).alignTo(page, 0xff);
}

export interface Device {
  readonly title: string;
  readonly nand?: ReturnType<typeof readNandHeader>;
  /** Where the loader may start in the file, the likelier first. */
  readonly starts: readonly number[];
  /** Where the layout table says that it starts on the medium, in bytes. */
  readonly place?: number;
  /** The fields that say where it ends. */
  readonly ends: readonly Range[];
}

export function readDevice(source: Source): Device | undefined {
  const nand = readNandHeader(source);
  if (nand && nand.page < SECTOR) return undefined;
  if (nand?.title) return { title: nand.title, nand, starts: [nand.page], ends: [] };
  const table = nand?.page ?? SECTOR;
  if (source.size < table + LAYOUT.size || !source.startsWith(LAYOUT_MARK, table)) return undefined;
  const code = littleAt(source, table + LAYOUT.medium);
  const medium = Object.values(MEDIA).find((medium) => medium.code === code);
  if (!medium || (medium.mark ? !source.startsWith(utf8(medium.mark)) : !nand)) return undefined;
  const place = littleAt(source, table + LAYOUT.start) * (nand?.page ?? 1);
  const starts = (nand ? [place] : [USUAL_SIZE, place])
    .filter((start) => start >= table + LAYOUT.size);
  const ends = LAYOUT.ends.map((end) => fieldRange(table + end));
  return { title: medium.title, nand, starts, place, ends };
}

/** `header`, with the end of a loader of `size` bytes in its layout table. */
export function withLoaderSize(header: Source, size: number, at?: string): Source {
  const { nand, place = 0, ends } = readDevice(header)!;
  if (place + size >= 2 ** 32) {
    fail("the loader ends past the 4 GiB that its header can count", { at });
  }
  const end = littleWords(Math.ceil((place + size) / (nand?.page ?? 1)));
  return ends.reduce((patched, { start }) => patched.patch(start, end), header);
}
