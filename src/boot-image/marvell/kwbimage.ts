/** What the boot ROM of a Kirkwood, Dove or 32-bit Armada loads: headers, data, and the data's sum. */
import { fail, optional } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { namesOf } from "../../base/suggest.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { isBlank, sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { holdsAt, wordSum } from "../checksums.ts";
import type { BootFormat, BootImage } from "../format.ts";
import { fieldRange, littleAt, refuseSigned, wholeImage } from "../header_fields.ts";
import { listedRows, listedSize, listedWord } from "../listing.ts";
import { buildKwb } from "./kwb_build.ts";
import { asksForKeys } from "./kwb_config.ts";
import { type Extensions, headerSizeOf, readExtensions } from "./kwb_headers.ts";
import {
  assemble,
  FIELD,
  headerSum,
  MAIN_SIZE,
  MAX_HEADER,
  MAX_SECTOR,
  MEDIA,
  type MediumName,
  mediumOf,
  NO_ADDRESS,
  OPTIONAL,
  optionalHeader,
  SECTOR,
  SECURE,
  sizedHeader,
  TITLE,
  usualOffset,
} from "./kwb_layout.ts";
import { describeKwbMessage } from "./kwb_messages.ts";
import { isOnlyRoom, secureFacts, signatureOf } from "./kwb_secure.ts";

/** What the main header says. */
interface Main {
  readonly medium: MediumName;
  readonly version: number;
  readonly headerSize: number;
  /** In sectors on SATA. */
  readonly statedOffset: number;
  /** Without its sum. */
  readonly dataSize: number;
  readonly load: number;
  readonly entry: number;
  readonly xip: boolean;
}

/** Undefined where a field has a value that no image could have. */
function readMain(source: Source): Main | undefined {
  if (source.size < MAIN_SIZE) return undefined;
  const main = source.slice(0, MAIN_SIZE);
  const medium = namesOf(MEDIA).find((name) => MEDIA[name].id === littleAt(main, FIELD.medium, 1));
  const [version, headerSize] = [littleAt(main, FIELD.version, 1), headerSizeOf(main)];
  const [size, statedOffset, load, entry] = [
    FIELD.dataSize,
    FIELD.dataOffset,
    FIELD.load,
    FIELD.entry,
  ].map((field) => littleAt(main, field));
  const possible = version <= 1 && size >= 4 && size % 4 === 0 && statedOffset > 0 &&
    headerSize >= MAIN_SIZE && headerSize <= MAX_HEADER;
  if (!medium || !possible) return undefined;
  const xip = medium === "spi" && load === NO_ADDRESS;
  return { medium, version, headerSize, statedOffset, dataSize: size - 4, load, entry, xip };
}

interface Place {
  readonly offset: number;
  readonly sector: number;
}

/** Where the data may start. A SATA image does not state its sector size, so each is tried. */
function placesOf(source: Source, { medium, statedOffset, headerSize, dataSize }: Main): Place[] {
  const places: Place[] = [];
  for (let sector = SECTOR; sector <= (medium === "sata" ? MAX_SECTOR : SECTOR); sector *= 2) {
    const follows = medium === "pex" && statedOffset === NO_ADDRESS;
    const offset = medium === "sata" ? statedOffset * sector : follows ? headerSize : statedOffset;
    if (offset >= headerSize && offset % 4 === 0) places.push({ offset, sector });
  }
  if (places.length === 1) return places;
  // The sum of zeros is zero, so the padding before a large sector would pass for data.
  const filled = places.filter(({ offset }) =>
    offset + dataSize <= source.size && !isBlank(source.slice(offset, offset + dataSize))
  );
  return filled.length > 0 ? filled : places;
}

function dataHolds(source: Source, offset: number, size: number): boolean {
  const end = offset + size;
  return end + 4 <= source.size && holdsAt(source, end, wordSum(source.slice(offset, end)));
}

interface Image extends Main, Place, Extensions {
  readonly header: Source;
}

function listing(image: Image): string[] {
  const { medium, statedOffset, sector, xip } = image;
  const sata = medium === "sata";
  const sectors = `${statedOffset} Sector${statedOffset === 1 ? "" : "s"} (LBA) = `;
  return [
    ...listedRows([["Image Type", `MVEBU Boot from ${medium} Image`]]),
    `Image version:${image.version}`,
    ...listedRows([
      ...image.binaries.flatMap(({ listed }) => listed),
      ["Data Size", listedSize(image.dataSize)],
      ["Data Offset", sata ? sectors + listedSize(image.offset) : listedSize(statedOffset)],
      ["Sector Size", sata && `${sector} Bytes`],
      ["Load Address", xip ? "XIP" : listedWord(image.load)],
      [xip ? "Execute Offs" : "Entry Point", listedWord(image.entry)],
    ]),
  ];
}

/** Version 1's headers, with `codes` for their binaries. */
function withBinaries(image: Image, codes: readonly Source[], at: string): Source {
  let header = image.header.slice(0, image.end);
  for (const [i, { header: start, offset, code }] of image.binaries.entries()) {
    const end = offset + code.size + 4;
    const body = Source.join([header.slice(start + 4, offset), codes[i]]);
    const renewed = optionalHeader(OPTIONAL.binary, body, header.read(end - 4, end));
    if (renewed.size !== end - start && i < codes.length - 1) {
      fail(`binary-${i + 1} must keep its size, or the next would not run at its address`, { at });
    }
    header = Source.join([header.slice(0, start), renewed, header.slice(end)]);
  }
  return header.size === image.end
    ? image.header.patch(0, header)
    : sizedHeader(header, mediumOf(image.medium, image.sector), at);
}

function rebuild(image: Image, parts: readonly Source[], at: string): Source {
  const codes = parts.slice(0, -1);
  const same = (code: Source, i: number): boolean =>
    isSettled(code) && sameContent(code, image.binaries[i].code);
  if (image.version === 0 && !codes.every(same)) {
    fail("a binary in a version 0 header cannot be replaced", { at });
  }
  const header = image.version === 0 ? image.header : withBinaries(image, codes, at);
  const medium = mediumOf(image.medium, image.sector);
  if (image.xip && header.size > image.offset) {
    fail("the header has grown into the data, which runs in place and cannot move", { at });
  }
  const stays = image.xip || header.size === image.header.size;
  const offset = stays ? image.offset : usualOffset(header, medium);
  return assemble(header, parts.at(-1)!, medium, offset, at);
}

function read(source: Source, at: string, expected: boolean): BootImage | undefined {
  const main = readMain(source);
  if (!main) return undefined;
  const { medium, version, headerSize, dataSize, xip } = main;
  const places = placesOf(source, main);
  // One byte marks the format, and one byte is its sum. So the data must be where tools put it,
  // or both sums must hold.
  const usual = places.length > 0 && places[0].offset <= alignUp(headerSize, MAX_SECTOR) &&
    (version === 1 || littleAt(source, FIELD.headerSize, 3) === 0);
  const headerHolds = (): boolean =>
    headerSize <= source.size && holdsAt(source, FIELD.sum, headerSum(source.slice(0, headerSize)));
  const summed = (): Place | undefined =>
    places.find(({ offset }) => dataHolds(source, offset, dataSize));
  const chained = (): boolean =>
    version === 1 && !!optional(() => readExtensions(source.slice(0, headerSize), at).binaries[0]);
  const known = expected ||
    (usual ? headerHolds() || !!summed() || chained() : headerHolds() && (chained() || !!summed()));
  if (!known) return undefined;
  if (places.length === 0) {
    fail(`the data's offset, ${hex(main.statedOffset)}, is not a word's after the header`, {
      at,
      hint: medium === "sdio" ? "An older mkimage gave it in sectors; the ROM wants bytes." : "",
    });
  }
  const place = places.length > 1 && summed() || places[0];
  const { offset, sector } = place;
  const end = wholeImage(source, offset + dataSize + 4, TITLE, at).size;
  const header = source.slice(0, headerSize);
  const image = { ...main, ...place, ...readExtensions(header, at), header };
  const [secureAt, data] = [image.secure ?? 0, source.slice(offset, offset + dataSize)];
  const signed = secureAt > 0 && !isOnlyRoom(header.slice(secureAt));
  const parts = [
    ...image.binaries.map(({ offset, code }, i) => {
      return { name: `binary-${i + 1}`, offset, source: code };
    }),
    { name: "data", offset, source: data },
  ];
  return {
    size: Math.min(alignUp(end, mediumOf(medium, sector).end), source.size),
    headerSize: Math.min(Math.max(parts[0].offset, MAIN_SIZE), headerSize),
    parts,
    dumped: [parts.at(-1)!.source, ...image.binaries.map(({ code }) => code)],
    facts: {
      version: `${version}`,
      medium,
      load: xip ? "in place" : hex(main.load),
      entry: hex(main.entry),
      registers: image.registerCount > 0 ? `${image.registerCount}` : undefined,
      ...signed ? secureFacts(header.slice(secureAt)) : {},
    },
    seal: signed ? "a signature for its boot ROM" : undefined,
    derived: [
      fieldRange(FIELD.dataSize),
      fieldRange(FIELD.headerSize, 7),
      fieldRange(FIELD.sum, 1),
      ...signed
        ? [fieldRange(secureAt + SECURE.headerSignature, SECURE.csks - SECURE.headerSignature)]
        : [],
    ],
    checksumFault(): string | undefined {
      if (!headerHolds()) return `the header of the ${TITLE} does not match its checksum`;
      if (dataHolds(source, offset, dataSize)) return image.fault?.();
      return `the data of the ${TITLE} does not match its checksum`;
    },
    listing: () => listing(image),
    rebuild: (parts) => signed ? refuseSigned(TITLE, at) : rebuild(image, parts, at),
    romSignatures: (around) =>
      signed ? [signatureOf({ header, secureAt, data, dataAt: offset }, around.offset)] : [],
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  payloadPurpose: "marvell",
  describeMessage: describeKwbMessage,
  builder: {
    build: buildKwb,
    needsKeys: ({ name }, context) => !!name && asksForKeys(name, context),
    readsFiles: true,
    help: "The image that a Marvell Kirkwood or 32-bit Armada boot ROM loads, such as u-boot.kwb.",
    fields: {
      config: { sets: "name", required: true, help: "The board's kwbimage.cfg." },
      load: { sets: "load", required: true, help: "Where the ROM loads the data." },
      entry: { sets: "entry", help: "The entry point; by default the load address." },
      xip: { sets: "xip", help: "The data runs from SPI flash, where it is." },
      key: { sets: "key", help: "Add a secure header, signed by NAME-kak and NAME-csk." },
    },
  },
};
