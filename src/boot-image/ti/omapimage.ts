/** MLO, which an OMAP or Sitara boot ROM loads: a sector of settings, a GP header, then SPL. */
import { fail } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { fromCString, utf8, viewOf } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { transform } from "../../bytes/transform.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import {
  checkFits,
  fieldRange,
  littleAt,
  littleWords,
  onlyFile,
  wholeImage,
  withFields,
} from "../header_fields.ts";
import { GP_HEADER_SIZE, gpAddress, listedGpHeader } from "./gpimage.ts";

const TITLE = "OMAP image";
/** TI's configuration header: a table of sections, ended by a row of 0xff, and those sections. */
const SETTINGS_SIZE = 512;
const ROW = { size: 32, name: 20 } as const;
const FIRST_SECTION = { name: utf8("CHSETTINGS"), key: 0xc0c0c0c1, size: 12 } as const;
const HEADER_SIZE = SETTINGS_SIZE + GP_HEADER_SIZE;

/** The header names no SoC, so each range of load addresses has the largest SRAM that is there. */
const SRAMS = [
  { from: 0x40200000, below: 0x40210000, end: 0x40210000 }, // OMAP3
  { from: 0x402f0000, below: 0x40300000, end: 0x40340000 }, // AM335x, AM437x
  { from: 0x40300000, below: 0x40380000, end: 0x40380000 }, // OMAP4, OMAP5, DRA7, AM57x
];

/** With each word's bytes in the other order, as the ROM reads SPI flash. Zeros complete the last. */
function swapWords(data: Source): Source {
  const whole = data.alignTo(4);
  return transform(whole.size, whole, function* (input): Generator<Uint8Array> {
    for (const block of input.blocks()) {
      const swapped = new Uint8Array(block.length);
      const [from, to] = [viewOf(block), viewOf(swapped)];
      for (let at = 0; at < block.length; at += 4) to.setUint32(at, from.getUint32(at, true));
      yield swapped;
    }
  });
}

/** One section, marked as not valid, so that the ROM keeps its own clocks. */
function blankSettings(): Source {
  const section = 2 * ROW.size;
  return withFields(Source.fill(SETTINGS_SIZE), {
    0: littleWords(section, FIRST_SECTION.size),
    [ROW.name]: FIRST_SECTION.name,
    [ROW.size]: Source.fill(ROW.size, 0xff),
    [section]: FIRST_SECTION.key,
    [section + 5]: Uint8Array.of(1),
  });
}

function wrap(settings: Source, spl: Source, load: number, swapped: boolean, at?: string): Source {
  const sram = SRAMS.find(({ from, below }) => load >= from && load < below);
  const room = `${sram ? "SRAM" : "memory"} from ${hex(load)} holds`;
  checkFits("the SPL", spl.size, room, (sram?.end ?? 2 ** 32 - GP_HEADER_SIZE) - load, at);
  const header = Source.join([settings, littleWords(GP_HEADER_SIZE + spl.size, load)]);
  return Source.join(swapped ? [header, spl].map(swapWords) : [header, spl]);
}

function build(order: BuildOrder, { at }: BuildContext): Source {
  const swapped = !!order.name?.startsWith("byteswap");
  return wrap(blankSettings(), onlyFile(order.data, TITLE, at), gpAddress(order, at), swapped, at);
}

interface Section {
  readonly name: string;
  readonly offset: number;
  readonly size: number;
}

/** Undefined where the table points outside its sector. */
function sectionsOf(settings: Source): Section[] | undefined {
  const sections: Section[] = [];
  for (let row = 0; row < SETTINGS_SIZE; row += ROW.size) {
    const [offset, size] = [littleAt(settings, row), littleAt(settings, row + 4)];
    if (offset === 0xffffffff) return sections.length > 0 ? sections : undefined;
    if (offset === 0 || offset + Math.max(size, FIRST_SECTION.size) > SETTINGS_SIZE) break;
    const name = fromCString(settings.read(row + ROW.name, row + ROW.size));
    sections.push({ name, offset, size });
  }
}

function listedSection(settings: Source, { name, offset, size }: Section): string[] {
  const field = (at: number, size: number): string =>
    littleAt(settings, offset + at, size).toString(16);
  return [
    `Section ${name} offset ${offset.toString(16)} length ${size.toString(16)}`,
    `${field(0, 4) === "0" ? "UNKNOWNKEY" : "CHSETTINGS"} (${field(0, 4)}) valid:${field(4, 1)} ` +
    `version:${field(5, 1)} reserved:${field(6, 2)} flags:${field(8, 4)}`,
  ];
}

function read(source: Source, at: string): BootImage | undefined {
  if (source.size < HEADER_SIZE) return undefined;
  const swapped = !source.startsWith(FIRST_SECTION.name, ROW.name);
  const stored = source.slice(0, HEADER_SIZE);
  const header = swapped ? swapWords(stored) : stored;
  const settings = header.slice(0, SETTINGS_SIZE);
  const sections = settings.startsWith(FIRST_SECTION.name, ROW.name) && sectionsOf(settings);
  if (!sections) return undefined;
  const [stated, load] = [littleAt(header, SETTINGS_SIZE), littleAt(header, SETTINGS_SIZE + 4)];
  if (stated <= GP_HEADER_SIZE || load === 0) {
    fail(`the GP header has the size ${stated} and the address ${hex(load)}`, { at });
  }
  const end = wholeImage(source, SETTINGS_SIZE + stated, TITLE, at).size;
  const size = swapped ? Math.min(alignUp(end, 4), source.size) : end;
  const body = source.slice(HEADER_SIZE, size);
  const spl = swapped ? swapWords(body).slice(0, end - HEADER_SIZE) : body;
  return {
    size,
    headerSize: HEADER_SIZE,
    parts: [{ name: "spl", offset: HEADER_SIZE, source: spl, indirect: swapped }],
    facts: { load: hex(load), order: swapped ? "byteswap" : undefined },
    derived: [fieldRange(SETTINGS_SIZE)],
    certain: true,
    listing: () => [
      ...sections.flatMap((section) => listedSection(settings, section)),
      listedGpHeader(stated, load),
    ],
    rebuild: ([spl]) => wrap(settings, spl, load, swapped, at),
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    help: "MLO, the image that a TI OMAP, AM335x, AM437x or AM57x boot ROM loads.",
    fields: {
      load: { sets: "load", required: true, help: "Where the ROM loads and runs it." },
      order: {
        sets: "name",
        choices: ["plain", "byteswap"],
        help: "The order of each word's bytes; byteswap is for SPI flash.",
      },
    },
  },
};
