/** What a Vybrid ROM reads from NAND: a firmware control block (FCB), and later an imximage. */
import { Source } from "../../bytes/source.ts";
import { holdsAt } from "../checksums.ts";
import type { BootFormat, BootImage } from "../format.ts";
import { littleAt, littleWords, onlyFile, wholeImage } from "../header_fields.ts";
import { listedWord } from "../listing.ts";

const TITLE = "Vybrid NAND image";
const FCB_SIZE = 512;
const FCB_WORDS = 56;
const PAGE = 2048;
const FIRMWARE_AT = 0x40000;
/** The imximage is as far into its pages as it would be on a card. */
const HEADER_SIZE = FIRMWARE_AT + 0x400;

/** The words of the FCB that are not zero, by their index. */
const FCB: Readonly<Record<number, number>> = {
  1: 0x46434220, // "FCB "
  2: 1, // version
  5: PAGE,
  6: PAGE + 64, // with its spare area
  7: 64, // pages in a block
  14: 6, // ECC mode
  26: FIRMWARE_AT / PAGE, // first copy
  27: FIRMWARE_AT / PAGE, // second copy
  30: 0x1ff00, // where to look for the bad block table
  33: PAGE, // the place of a bad block's mark
  43: 1, // that mark is not swapped with data
  55: 8, // how many blocks to search
};

/** A Hamming code: each bit of a check byte is the parity of these bits of its data byte. */
const PARITY_MASKS = [0x6c, 0xb6, 0xe3, 0x99, 0x5f];

function parity(bits: number): number {
  return bits && (bits & 1) ^ parity(bits >> 1);
}

function eccOf(fcb: Source): Source {
  const check = (byte: number): number =>
    PARITY_MASKS.reduce((sum, mask, bit) => sum | parity(byte & mask) << bit, 0);
  return Source.of(fcb.read().map(check));
}

function writeHeader(): Source {
  const words = Array.from({ length: FCB_WORDS }, (_, i) => FCB[i] ?? 0);
  const fcb = Source.of(littleWords(...words)).padTo(FCB_SIZE, 0xff);
  return Source.join([fcb, eccOf(fcb)]).padTo(FIRMWARE_AT, 0xff).padTo(HEADER_SIZE);
}

/** The header states no size, so the data is all that follows. */
function read(source: Source, at: string): BootImage | undefined {
  if (!source.startsWith(littleWords(FCB[1], FCB[2]), 4)) return undefined;
  const header = wholeImage(source, HEADER_SIZE, TITLE, at);
  const word = (index: number): number => littleAt(header, index * 4);
  if (word(5) * word(26) !== FIRMWARE_AT) return undefined;
  return {
    size: source.size,
    headerSize: HEADER_SIZE,
    parts: [{ name: "data", offset: HEADER_SIZE, source: source.slice(HEADER_SIZE) }],
    facts: { "page size": String(word(5)) },
    certain: true,
    checksumFault: () =>
      holdsAt(header, FCB_SIZE, eccOf(header.slice(0, FCB_SIZE)))
        ? undefined
        : `the ${TITLE}'s control block does not match its ECC`,
    listing: () =>
      Array.from({ length: FCB_WORDS }, (_, i) => `header.fcb[${i}] = ${listedWord(word(i))}`),
    rebuild: ([data]) => Source.join([header, data]),
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build: ({ data }, { at }) => Source.join([writeHeader(), onlyFile(data, TITLE, at)]),
    help: "An imximage behind the block by which a Vybrid ROM finds it in NAND.",
    fields: {},
  },
};
