/** What the boot ROM of StarFive's JH7110 loads: a 1 KiB header with a CRC, and then SPL. */
import { fail } from "../../base/errors.ts";
import { hex, KIB, MIB } from "../../base/numbers.ts";
import { isFilledWith } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { holdsAt, littleCrc32 } from "../checksums.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import {
  checkFits,
  fieldRange,
  littleAt,
  onlyFile,
  refuseSigned,
  VENDOR_SEAL,
  wholeImage,
  withFields,
} from "../header_fields.ts";

const TITLE = "StarFive SPL image";
const HEADER_SIZE = KIB;
const FIELD = { backup: 4, version: 0x284, length: 0x288, start: 0x28c, crc: 0x290 } as const;
/** The first word: where the header's second half starts. */
const SECOND_HALF = 0x240;
const VERSION = 0x01010101;
/** Where the ROM looks in flash for another copy. It is also the size of the SRAM. */
const BACKUP = 2 * MIB;

function sealed(header: Source, spl: Source, at?: string): Source {
  checkFits("the SPL", spl.size, "the ROM loads", BACKUP - HEADER_SIZE, at);
  const fields = { [FIELD.length]: spl.size, [FIELD.crc]: littleCrc32(spl) };
  return Source.join([withFields(header, fields), spl]);
}

function build({ data, arch = "riscv" }: BuildOrder, { at }: BuildContext): Source {
  if (arch !== "riscv") fail(`a ${TITLE} is for riscv, not ${arch}`, { at });
  const header = withFields(Source.fill(HEADER_SIZE), {
    0: SECOND_HALF,
    [FIELD.backup]: BACKUP,
    [FIELD.version]: VERSION,
    [FIELD.start]: HEADER_SIZE,
  });
  return sealed(header, onlyFile(data, TITLE, at), at);
}

function read(source: Source, at: string): BootImage | undefined {
  const word = (offset: number): number => littleAt(source, offset);
  if (source.size < HEADER_SIZE || word(0) !== SECOND_HALF || word(FIELD.start) !== HEADER_SIZE) {
    return undefined;
  }
  const image = wholeImage(source, HEADER_SIZE + word(FIELD.length), TITLE, at);
  const [header, spl] = [image.slice(0, HEADER_SIZE), image.slice(HEADER_SIZE)];
  // A plain image leaves the rest of the header empty; keys and signatures go there.
  const plain = isFilledWith(header.slice(FIELD.backup + 4, FIELD.version), 0) &&
    isFilledWith(header.slice(FIELD.crc + 4), 0);
  return {
    size: image.size,
    headerSize: HEADER_SIZE,
    parts: [{ name: "spl", offset: HEADER_SIZE, source: spl }],
    facts: { version: hex(word(FIELD.version)), backup: hex(word(FIELD.backup)) },
    derived: [fieldRange(FIELD.length), fieldRange(FIELD.crc)],
    certain: true,
    checksumFault: () =>
      holdsAt(header, FIELD.crc, littleCrc32(spl))
        ? undefined
        : `the ${TITLE} does not match its CRC`,
    seal: plain ? undefined : VENDOR_SEAL,
    listing: () => [`Header size: ${HEADER_SIZE}`, `Payload size: ${spl.size}`],
    rebuild: ([spl]) => plain ? sealed(header, spl, at) : refuseSigned(TITLE, at, "secured"),
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    help: "The image that a StarFive JH7110's boot ROM loads: u-boot-spl.bin.normal.out.",
    fields: {},
  },
};
