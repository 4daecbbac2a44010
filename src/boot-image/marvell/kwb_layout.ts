/** What the writer and the reader of a Marvell boot header agree on. */
import { alignUp, KIB } from "../../base/numbers.ts";
import { littleEndian } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { byteSum, wordSum } from "../checksums.ts";
import { checkFits, littleAt, withFields } from "../header_fields.ts";

export const TITLE = "Marvell image";
export const MAIN_SIZE = 32;

/** The main header. Version 0 is Kirkwood's and Dove's, and version 1 is the 32-bit Armadas'. */
export const FIELD = {
  medium: 0,
  /** In version 0 the NAND ECC mode; in version 1 whether the ROM prints messages. */
  flags: 1,
  nandPage: 2,
  /** With the sum that follows the data. */
  dataSize: 4,
  version: 8,
  /** Version 1. Like an optional header's, it is a high byte and then the low two. */
  headerSize: 9,
  dataOffset: 12,
  load: 16,
  entry: 20,
  uart: 24,
  nandBlock: 25,
  badBlockMark: 26,
  /** Version 0. */
  binaryCount: 29,
  /** In version 0 a count of register tables; in version 1 whether an optional header follows. */
  extensions: 30,
  sum: 31,
} as const;

/** A load address for data that runs where it is, and the data offset of an image for PCIe. */
export const NO_ADDRESS = 0xffffffff;
export const SECTOR = 512;
export const MAX_SECTOR = 32 * KIB;
/** The ROM copies the header into this much cache. */
export const MAX_HEADER = 192 * KIB;

/** Version 0's table of registers: where they start, how many there are, and its size. */
export const TABLE = { registers: 32, most: 55, size: 480 } as const;
/** The kinds of version 1's optional headers. */
export const OPTIONAL = { secure: 1, binary: 2, registers: 3 } as const;

/** The secure header. Its key-authentication key (KAK) signs the code-signing keys (CSKs). */
export const SECURE = {
  kak: 8,
  jtag: 0x214,
  box: 0x218,
  flash: 0x21c,
  headerSignature: 0x220,
  dataSignature: 0x320,
  csks: 0x420,
  cskSignature: 0x24e0,
  next: 0x25e0,
  size: 0x25e4,
} as const;
export const KEY_SLOT = 524;
export const CSK_COUNT = 16;

interface Medium {
  readonly id: number;
  /** The data starts at a multiple of this. */
  readonly start: number;
  /** The image's size is a multiple of this. */
  readonly end: number;
}

/** On SATA both are the disk's sector size, which can be larger. */
export const MEDIA = {
  i2c: { id: 0x4d, start: 4, end: 4 },
  spi: { id: 0x5a, start: 4, end: 256 },
  nand: { id: 0x8b, start: 256, end: 256 },
  sata: { id: 0x78, start: SECTOR, end: SECTOR },
  pex: { id: 0x9c, start: 4, end: 4 },
  uart: { id: 0x69, start: 128, end: 128 },
  sdio: { id: 0xae, start: SECTOR, end: SECTOR },
} as const satisfies Record<string, Medium>;

export type MediumName = keyof typeof MEDIA;

export function mediumOf(name: MediumName, sector: number): Medium {
  return name === "sata" ? { ...MEDIA.sata, start: sector, end: sector } : MEDIA[name];
}

function sizeField(size: number): Source {
  return Source.join([littleEndian(size >> 16, 1), littleEndian(size, 2)]);
}

export function sizeAt(header: Source, offset: number): number {
  return littleAt(header, offset, 1) << 16 | littleAt(header, offset + 1, 2);
}

/** `last` is its last word, whose first byte says whether another header follows. */
export function optionalHeader(kind: number, body: Source, last: Uint8Array): Source {
  const padded = body.alignTo(4);
  return Source.join([Uint8Array.of(kind), sizeField(padded.size + 8), padded, last]);
}

/** In version 0 it covers only the main header. */
export function headerSum(header: Source): Source {
  const covered = littleAt(header, FIELD.version, 1) === 0 ? header.slice(0, MAIN_SIZE) : header;
  return byteSum(covered.patch(FIELD.sum, Source.fill(1)), 1);
}

/** Version 1's headers with their size. Over a UART the ROM drops what is not a whole packet. */
export function sizedHeader(headers: Source, medium: Medium, at?: string): Source {
  const header = medium.id === MEDIA.uart.id ? headers.alignTo(medium.start) : headers;
  checkFits("the header with its binaries", header.size, "the ROM loads", MAX_HEADER, at);
  return header.patch(FIELD.headerSize, sizeField(header.size));
}

export function usualOffset(header: Source, medium: Medium): number {
  return alignUp(header.size, medium.start);
}

/**
 * The whole image, with `data` at `offset`, and the fields and sums that follow from that. `sign`
 * gets the header once it lacks only its sum.
 */
export function assemble(
  header: Source,
  data: Source,
  medium: Medium,
  offset: number,
  at?: string,
  sign = (header: Source, _data: Source): Source => header,
): Source {
  const load = littleAt(header, FIELD.load);
  const room = 2 ** 32 - Math.max(load === NO_ADDRESS ? 0 : load, 8);
  checkFits("the data", data.size, "memory from its address holds", room, at);
  const padded = data.alignTo(4);
  const stated = { [MEDIA.pex.id]: NO_ADDRESS, [MEDIA.sata.id]: offset / medium.start };
  const filled = withFields(header, {
    [FIELD.dataSize]: padded.size + 4,
    [FIELD.dataOffset]: (stated as Record<number, number>)[medium.id] ?? offset,
  });
  const signed = sign(filled, padded);
  const sealed = signed.patch(FIELD.sum, headerSum(signed));
  return Source.join([sealed.padTo(offset), padded, wordSum(padded)]).alignTo(medium.end);
}
