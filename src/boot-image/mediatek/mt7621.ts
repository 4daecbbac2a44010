/** What the MT7621's ROM loads from NAND: a legacy image, with more fields in place of a long name. */
import { fail } from "../../base/errors.ts";
import { bigEndian, fixedWidth, utf8, words } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { ARCHITECTURES, IMAGE_TYPES, SYSTEMS } from "../../fit/names.ts";
import { BZIP2_CRC, forwardCrc, holdsAt } from "../checksums.ts";
import type { BootFormat, BootImage } from "../format.ts";
import { checkFits, fieldRange } from "../header_fields.ts";
import { listedRows, listedSize, listedTime, listedWord } from "../listing.ts";
import { format as legacy } from "../u-boot/legacy.ts";
import { LISTED_TYPE } from "./brom.ts";

const NAME = "MT7621 NAND";
const HEADER_SIZE = 64;
/** All are big-endian. */
const FIELD = {
  crc: 4,
  length: 12,
  entry: 20,
  dataCrc: 24,
  name: 32,
  stage: 48,
  romCrc: 60,
} as const;
/** The program starts with a jump, and then has room for its entry point and its size. */
const STAGE = { entry: 8, size: 12, end: 16 } as const;

/** What `cksum` gives for the header with both of its own CRCs zero. */
function romCrc(header: Source): Source {
  const open = header.patch(FIELD.crc, words(0)).patch(FIELD.romCrc, words(0));
  const counted = Source.join([open, Uint8Array.of(HEADER_SIZE)]);
  return forwardCrc(counted, { ...BZIP2_CRC, start: 0 }, bigEndian);
}

function sealed(header: Source, program: Source, at?: string): Source {
  if (program.size < STAGE.end) {
    fail(`a program of ${program.size} bytes is too short for the MT7621's stage header`, { at });
  }
  checkFits("the program", program.size, "the header can count", 2 ** 32 - 1, at);
  const stage = program.patch(STAGE.entry, header.slice(FIELD.entry, FIELD.entry + 4))
    .patch(STAGE.size, words(program.size));
  const sized = header.patch(FIELD.crc, words(0)).patch(FIELD.length, words(stage.size))
    .patch(FIELD.dataCrc, digestField("crc32", stage));
  const open = sized.patch(FIELD.romCrc, romCrc(sized));
  return Source.join([open.patch(FIELD.crc, digestField("crc32", open)), stage]);
}

export function buildMt7621Image(
  program: Source,
  load: number,
  { timestamp, at }: { readonly timestamp: number; readonly at?: string },
): Source {
  const header = Source.join([
    words(0x27051956, 0, timestamp, 0, load, load, 0),
    Uint8Array.of(SYSTEMS["u-boot"].code, ARCHITECTURES.mips.code, IMAGE_TYPES.standalone.code, 0),
    fixedWidth(utf8(NAME), 12),
    // The flash's timing, where the stage starts, two fields that U-Boot leaves empty, and the CRC.
    words(0, HEADER_SIZE, 0, 0, 0),
  ]);
  return sealed(header, program, at);
}

function read(source: Source, at: string, expected: boolean): BootImage | undefined {
  // An ordinary legacy image may have this name, and zeros after it.
  const marked = source.startsWith(utf8(`${NAME}\0`), FIELD.name) &&
    source.startsWith(words(HEADER_SIZE), FIELD.stage);
  const image = marked && legacy.read(source, at, expected);
  if (!image || image.parts.length !== 1) return undefined;
  const header = source.slice(0, HEADER_SIZE);
  const { load, entry } = image.facts;
  return {
    ...image,
    parts: [{ name: "spl", offset: HEADER_SIZE, source: source.slice(HEADER_SIZE, image.size) }],
    facts: { load, entry },
    derived: [...image.derived!, fieldRange(FIELD.romCrc)],
    checksumFault: () =>
      image.checksumFault!() ??
        (holdsAt(header, FIELD.romCrc, romCrc(header))
          ? undefined
          : "the MT7621 header does not match the CRC that its ROM checks"),
    listing: () =>
      listedRows([
        ["Image Type", LISTED_TYPE],
        ["Load Address", listedWord(Number(load))],
        ["Image Name", NAME],
        ["Created", listedTime(image.timestamp)],
        ["Data Size", listedSize(image.size - HEADER_SIZE)],
      ]),
    rebuild: ([program]) => sealed(header, program, at),
  };
}

export const format: BootFormat = { title: "MT7621 NAND image", loader: "ROM", read };
