/** What an LPC32xx boot ROM loads from NAND: a page that describes the flash, and then SPL. */
import { fail } from "../../base/errors.ts";
import { hex, KIB } from "../../base/numbers.ts";
import { Source } from "../../bytes/source.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import { checkFits, littleAt, littleWords, onlyFile, wholeImage } from "../header_fields.ts";

const TITLE = "LPC32xx image";
const PAGE = 2 * KIB;
const MAX_SIZE = 56 * KIB;
/** The flash's bus, page size and address cycles. mkimage knows only this value. */
const INTERFACE = 0x96;
const GOOD_BLOCK = 0xaa;
/** Each word of the page holds one byte. These count words. */
const WORD = { pages: 4, good: 12, spareGood: 128 } as const;

/** No ECC protects this page, so each value comes several times, with its complement. */
function repeated(byte: number, times: number): Uint8Array {
  return littleWords(...Array.from({ length: times }, () => [byte, byte ^ 0xff]).flat());
}

function sealed(header: Source, spl: Source, at?: string): Source {
  checkFits("the SPL", spl.size, "the ROM loads", MAX_SIZE, at);
  const pages = 1 + Math.ceil(spl.size / PAGE);
  return Source.join([header.patch(WORD.pages * 4, repeated(pages, 4)), spl]);
}

function build({ data }: BuildOrder, { at }: BuildContext): Source {
  const header = Source.fill(PAGE).patch(0, repeated(INTERFACE, 2))
    .patch(WORD.good * 4, littleWords(GOOD_BLOCK))
    .patch(WORD.spareGood * 4, littleWords(GOOD_BLOCK));
  return sealed(header, onlyFile(data, TITLE, at), at);
}

function read(source: Source, at: string): BootImage | undefined {
  if (source.size < PAGE || !source.startsWith(repeated(INTERFACE, 2))) return undefined;
  const pages = littleAt(source, WORD.pages * 4, 1);
  if (pages < 2 || !source.startsWith(repeated(pages, 4), WORD.pages * 4)) {
    fail("the LPC32xx header's counts of pages disagree, or leave none for a program", { at });
  }
  // A file may end anywhere in its last page.
  const size = Math.max(Math.min(source.size, pages * PAGE), (pages - 1) * PAGE + 1);
  const image = wholeImage(source, size, TITLE, at);
  const listed = [...Array(WORD.good + 1).keys(), WORD.spareGood];
  return {
    size,
    headerSize: PAGE,
    parts: [{ name: "spl", offset: PAGE, source: image.slice(PAGE) }],
    facts: { interface: hex(INTERFACE), pages: String(pages) },
    certain: true,
    listing: () =>
      listed.map((i) => `header[${i}] = ${littleAt(image, i * 4).toString(16).padStart(2, "0")}`),
    rebuild: ([spl]) => sealed(image.slice(0, PAGE), spl, at),
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    help: "The image that an NXP LPC32xx boot ROM loads from NAND: lpc32xx-spl.img.",
    fields: {},
  },
};
