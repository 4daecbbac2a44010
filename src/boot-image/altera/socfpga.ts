/** The preloader of an Altera SoC FPGA: a header inside the program, after its vectors, and a CRC. */
import { fail } from "../../base/errors.ts";
import { alignUp, bothBases, hex, KIB } from "../../base/numbers.ts";
import { littleEndian, utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { byteSum, BZIP2_CRC, forwardCrc, holdsAt } from "../checksums.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import {
  address32,
  checkFits,
  fieldRange,
  littleAt,
  onlyFile,
  wholeImage,
  withFields,
} from "../header_fields.ts";
import { listedWord } from "../listing.ts";

const TITLE = "SoC FPGA preloader";
const MAGIC = utf8("AS01");
const HEADER_AT = 0x40;
/** From the header's start. It ends with a 16-bit sum of its other bytes. */
const FIELD = { version: 4, flags: 5, headerSize: 6, entry: 12 } as const;
const CRC_SIZE = 4;
const BLOCK = 16;
const LEAST_SIZE = 0x80;
/** Version 1 starts the program this far past the header's start: just after the header. */
const FIRST_ENTRY = 0x14;

/** By the header's version. `length` counts the whole image, in `unit`s. */
const VERSIONS = [
  { socs: "Cyclone V / Arria V", size: 12, length: { at: 6, size: 2, unit: 4 }, ram: 64 * KIB },
  { socs: "Arria 10", size: 20, length: { at: 8, size: 4, unit: 1 }, ram: 256 * KIB },
] as const;

function sealed(header: Source, program: Source, block: number, at?: string): Source {
  const { length, ram } = VERSIONS[littleAt(header, FIELD.version, 1)];
  const size = alignUp(program.size + CRC_SIZE, block);
  checkFits("with its CRC, the preloader", size, "the ROM loads", ram, at);
  if (size < LEAST_SIZE) {
    fail(`a program of ${program.size} bytes is too short to hold a preloader's header`, { at });
  }
  const summed = header.patch(length.at, littleEndian(size / length.unit, length.size))
    .slice(0, header.size - 2);
  const body = program.padTo(size - CRC_SIZE)
    .patch(HEADER_AT, Source.join([summed, byteSum(summed, 2)]));
  return Source.join([body, forwardCrc(body, BZIP2_CRC)]);
}

function entryOffset(entry: bigint, at?: string): number {
  if (entry >= FIRST_ENTRY && entry % 4n === 0n) return address32(entry, "entry point", at);
  fail(`the entry point ${hex(entry)} is not a multiple of 4 from ${hex(FIRST_ENTRY)} up`, {
    at,
    hint: "It counts from the start of the header.",
  });
}

function build({ type, data, entry }: BuildOrder, { at }: BuildContext): Source {
  const version = type.endsWith("_v1") ? 1 : 0;
  const { size } = VERSIONS[version];
  const common = withFields(Source.fill(size), {
    0: MAGIC,
    [FIELD.version]: Uint8Array.of(version),
  });
  const header = version === 0 ? common : withFields(common, {
    [FIELD.headerSize]: littleEndian(size, 2),
    [FIELD.entry]: entryOffset(entry ?? BigInt(FIRST_ENTRY), at),
  });
  return sealed(header, onlyFile(data, TITLE, at), BLOCK, at);
}

function read(source: Source, at: string): BootImage | undefined {
  if (source.size < LEAST_SIZE || !source.startsWith(MAGIC, HEADER_AT)) return undefined;
  const version = littleAt(source, HEADER_AT + FIELD.version, 1);
  if (version >= VERSIONS.length) return undefined;
  const { socs, size: headerSize, length, ram } = VERSIONS[version];
  const header = source.slice(HEADER_AT, HEADER_AT + headerSize);
  const [count, sumAt] = [littleAt(header, length.at, length.size), headerSize - 2];
  const size = count * length.unit;
  if (size < LEAST_SIZE || size > ram) {
    fail(`the ${TITLE} has a length that no ROM loads: ${bothBases(size)}`, { at });
  }
  const image = wholeImage(source, size, TITLE, at);
  const body = image.slice(0, size - CRC_SIZE);
  const certain = holdsAt(header, sumAt, byteSum(header.slice(0, sumAt), 2));
  const flags = littleAt(header, FIELD.flags, 1);
  const entry = version === 1 ? littleAt(header, FIELD.entry) : undefined;
  const rows = (): [string, number | undefined][] => [
    ["Validation word", littleAt(header, 0)],
    ["Version\t", version],
    ["Flags\t", flags],
    ["Header length", version === 1 ? littleAt(header, FIELD.headerSize, 2) : undefined],
    ["Program length", count],
    ["Program entry", entry],
    ["Header checksum", littleAt(header, sumAt, 2)],
  ];
  return {
    size,
    headerSize: HEADER_AT + headerSize,
    // With zeros in the header's place it is a plain program again.
    parts: [{ name: "spl", offset: 0, source: body.patch(HEADER_AT, Source.fill(headerSize)) }],
    facts: {
      version: String(version),
      flags: flags ? hex(flags) : undefined,
      entry: entry === undefined ? undefined : hex(entry),
    },
    derived: [
      fieldRange(0, HEADER_AT),
      fieldRange(HEADER_AT + length.at, length.size),
      fieldRange(HEADER_AT + sumAt, 2),
    ],
    certain,
    checksumFault(): string | undefined {
      if (!certain) return `the ${TITLE}'s header does not match its checksum`;
      if (holdsAt(image, body.size, forwardCrc(body, BZIP2_CRC))) return undefined;
      return `the ${TITLE} does not match its CRC`;
    },
    listing: () => [
      `Image Type\t: ${socs} SoC Image`,
      ...rows().filter(([, value]) => value !== undefined)
        .map(([label, value]) => `${label}\t: 0x${listedWord(value!)}`),
    ],
    rebuild: ([program]) => sealed(header, program, size % BLOCK ? CRC_SIZE : BLOCK, at),
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    help: "The preloader that an Altera SoC FPGA's boot ROM loads: u-boot-spl.sfp.",
    fields: {
      type: {
        sets: "type",
        help: "socfpgaimage, the default, for Cyclone V and Arria V; socfpgaimage_v1 for Arria 10.",
      },
      entry: {
        sets: "entry",
        help: "For Arria 10: where it starts, counted from the header; by default 0x14.",
      },
    },
  },
};
