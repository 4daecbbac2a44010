/** The legacy uImage: a 64-byte header with two CRCs, then the data. */
import { fail } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { fixedWidth, fromCString, utf8, viewOf, wordAt, words } from "../../bytes/encoding.ts";
import { isFilledWith, sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import {
  ARCHITECTURES,
  COMPRESSIONS,
  IMAGE_TYPES,
  NAMED_PROPERTIES,
  nameOfCode,
  SYSTEMS,
} from "../../fit/names.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import { listedRows, listedSize, listedTime, listedTitle, listedWord } from "../listing.ts";

const MAGIC = words(0x27051956);
const LEGACY_HEADER_SIZE = 64;
const NAME_SIZE = 32;
const MAX_PARTS = 4096;
const OPTEE_HEADER_SIZE = 28;

const HEADER_CRC = 4;
const DATA_SIZE = 12;
const DATA_CRC = 24;

interface LegacyImage {
  readonly timestamp: number;
  readonly load: number;
  readonly entry: number;
  /** Codes of the tables in fit/names.ts. */
  readonly os: number;
  readonly arch: number;
  readonly type: number;
  readonly compression: number;
  readonly name: string;
  readonly data: Source;
  /** The files of a multi-file image or a script, by their offsets in the whole image. */
  readonly parts?: readonly { readonly offset: number; readonly data: Source }[];
}

function hasParts(type: number): boolean {
  return type === IMAGE_TYPES.multi.code || type === IMAGE_TYPES.script.code;
}

/** A table of sizes that ends with zero, then the files, each but the last padded to a word. */
function joinParts(files: readonly Source[], at?: string): Source {
  if (files.some(({ size }) => size === 0)) {
    fail("an empty file would end the image's list", { at });
  }
  const padded = files.map((file, i) => i < files.length - 1 ? file.alignTo(4) : file);
  return Source.join([words(...files.map(({ size }) => size), 0), ...padded]);
}

function withoutXipRoom(file: Source, at?: string): Source {
  if (file.size < LEGACY_HEADER_SIZE || !isFilledWith(file.slice(0, LEGACY_HEADER_SIZE), 0xff)) {
    fail(`to execute in place, the data must start with ${LEGACY_HEADER_SIZE} bytes of 0xff`, {
      at,
    });
  }
  return file.slice(LEGACY_HEADER_SIZE);
}

function addressesOf(
  data: Source,
  { load = 0n, entry, xip, os }: BuildOrder,
  at?: string,
): [load: bigint, entry: bigint] {
  if (os !== "tee") return [load, entry ?? load + BigInt(xip ? LEGACY_HEADER_SIZE : 0)];
  // OP-TEE's own header says where its code goes, and is loaded just below that.
  if (data.size < OPTEE_HEADER_SIZE) fail("the data is too short for an OP-TEE header", { at });
  const start = BigInt(viewOf(data.read(0, OPTEE_HEADER_SIZE)).getUint32(16, true));
  return [BigInt.asUintN(32, start - BigInt(OPTEE_HEADER_SIZE)), start];
}

function checkWord(value: bigint | number, at?: string): number {
  if (value < 2 ** 32) return Number(value);
  fail(`${hex(value)} does not fit in a legacy header's 32 bits`, { at, hint: "Use a FIT." });
}

/** `header` with the size and CRCs of `data`, and then the data. */
function sealed(header: Source, data: Source, at?: string): Source {
  const open = header.patch(HEADER_CRC, words(0))
    .patch(DATA_SIZE, words(checkWord(data.size, at)))
    .patch(DATA_CRC, digestField("crc32", data));
  return Source.join([open.patch(HEADER_CRC, digestField("crc32", open)), data]);
}

function build(order: BuildOrder, { timestamp, warn, at }: BuildContext): Source {
  const { data: files, os = "linux", arch = "powerpc", compression = "none" } = order;
  const type = IMAGE_TYPES[order.type === "fdt_legacy" ? "flat_dt" : order.type].code;
  if (files.length > 1 && !hasParts(type)) fail("only multi and script take several files", { at });
  const bodies = order.xip ? files.map((file) => withoutXipRoom(file, at)) : files;
  const data = hasParts(type) && files.length ? joinParts(bodies, at) : Source.join(bodies);
  const addresses = addressesOf(data, order, at).map((value) => checkWord(value, at));
  const name = utf8(order.name ?? "");
  if (name.length > NAME_SIZE) warn(`the image name is cut to ${NAME_SIZE} bytes`);
  const header = Source.join([
    order.magic === undefined ? MAGIC : words(checkWord(order.magic, at)),
    words(0, timestamp, 0, ...addresses, 0),
    Uint8Array.of(SYSTEMS[os].code, ARCHITECTURES[arch].code, type, COMPRESSIONS[compression].code),
    fixedWidth(name, NAME_SIZE),
  ]);
  return sealed(header, data, at);
}

function splitParts(data: Source, at: string): LegacyImage["parts"] {
  const sizes: number[] = [];
  while (data.size > 0) {
    const offset = sizes.length * 4;
    if (offset + 4 > data.size || sizes.length > MAX_PARTS) {
      fail(`the legacy image's list of files has no end within the limit of ${MAX_PARTS}`, { at });
    }
    const size = wordAt(data.read(offset, offset + 4));
    if (size === 0) break;
    sizes.push(size);
  }
  let next = (sizes.length + 1) * 4;
  return sizes.map((size, i) => {
    const start = next;
    if (start + size > data.size) fail(`file ${i} of the legacy image ends outside it`, { at });
    next = alignUp(start + size, 4);
    return { offset: LEGACY_HEADER_SIZE + start, data: data.slice(start, start + size) };
  });
}

function readHeader(source: Source, at: string): LegacyImage {
  if (source.size < LEGACY_HEADER_SIZE) fail("the legacy image is cut off in its header", { at });
  const header = source.read(0, LEGACY_HEADER_SIZE);
  const [timestamp, size, load, entry] = [8, 12, 16, 20].map((offset) => wordAt(header, offset));
  const end = LEGACY_HEADER_SIZE + size;
  if (end > source.size) {
    fail(`the legacy image is cut off: it needs ${end} bytes, and has ${source.size}`, { at });
  }
  const [os, arch, type, compression] = header.subarray(28, 32);
  const data = source.slice(LEGACY_HEADER_SIZE, end);
  const parts = hasParts(type) ? splitParts(data, at) : undefined;
  const name = fromCString(header.subarray(32));
  return { timestamp, load, entry, os, arch, type, compression, name, data, parts };
}

function holds(header: Source, offset: number, data: Source): boolean {
  return sameContent(header.slice(offset, offset + 4), digestField("crc32", data));
}

function listing(image: LegacyImage): string[] {
  const [arch, os, type, compression] = (["arch", "os", "type", "compression"] as const)
    .map((key) => listedTitle(key, nameOfCode(NAMED_PROPERTIES[key], image[key])));
  const parts = image.parts?.flatMap(({ offset, data }, i) => [
    `   Image ${i}: ${listedSize(data.size)}`,
    ...image.type === IMAGE_TYPES.script.code && i > 0
      ? [`    Offset = 0x${listedWord(offset)}`]
      : [],
  ]);
  return listedRows([
    ["Image Name", image.name],
    ["Created", listedTime(image.timestamp)],
    ["Image Type", `${arch} ${os} ${type} (${compression})`],
    ["Data Size", listedSize(image.data.size)],
    ["Load Address", listedWord(image.load)],
    ["Entry Point", listedWord(image.entry)],
  ]).concat(parts ? ["Contents:", ...parts] : []);
}

function headerHolds(source: Source): boolean {
  const header = source.slice(0, LEGACY_HEADER_SIZE);
  return holds(header, HEADER_CRC, header.patch(HEADER_CRC, words(0)));
}

/** With a vendor's magic number, only its CRC tells a header. */
function hasOtherMagic(source: Source): boolean {
  return source.size >= LEGACY_HEADER_SIZE && isSettled(source.slice(0, LEGACY_HEADER_SIZE)) &&
    headerHolds(source);
}

function read(source: Source, name: string, expected: boolean): BootImage | undefined {
  if (!source.startsWith(MAGIC) && !(expected && hasOtherMagic(source))) return undefined;
  const image = readHeader(source, name);
  const { data, parts, timestamp } = image;
  const header = source.slice(0, LEGACY_HEADER_SIZE);
  const certain = !isSettled(header) || headerHolds(header);
  const named = (key: "type" | "arch" | "os" | "compression"): string =>
    nameOfCode(NAMED_PROPERTIES[key], image[key]) ?? hex(image[key]);
  return {
    size: LEGACY_HEADER_SIZE + data.size,
    headerSize: LEGACY_HEADER_SIZE,
    parts: parts?.map(({ offset, data }, i) => ({ name: String(i), offset, source: data })) ??
      [{ name: "data", offset: LEGACY_HEADER_SIZE, source: data }],
    dumped: image.type === IMAGE_TYPES.script.code ? [data] : undefined,
    facts: {
      name: image.name,
      type: named("type"),
      arch: named("arch"),
      os: named("os"),
      compression: named("compression"),
      load: hex(image.load),
      entry: hex(image.entry),
    },
    timestamp,
    derived: [{ start: HEADER_CRC, end: DATA_SIZE + 4 }, { start: DATA_CRC, end: DATA_CRC + 4 }],
    certain,
    checksumFault(): string | undefined {
      if (!certain) return "the legacy header does not match its CRC";
      if (!holds(header, DATA_CRC, data)) return "the legacy image's data does not match its CRC";
    },
    listing: () => listing(image),
    rebuild: (files) => sealed(header, parts ? joinParts(files, name) : files[0], name),
  };
}

export const format: BootFormat = {
  title: "legacy image",
  loader: "U-Boot",
  buildOptions: ["LEGACY_IMAGE_FORMAT", "SPL_LEGACY_IMAGE_FORMAT", "SPL_LEGACY_IMAGE"],
  read,
  builder: {
    takes: (type) => hasParts(IMAGE_TYPES[type].code) ? "several" : "one",
    build,
    help: "A legacy uImage, such as boot.scr. It cannot be signed.",
    fields: {
      type: { sets: "type", required: true, help: "What the image is." },
      arch: { sets: "arch", required: true, help: "The architecture." },
      os: { sets: "os", help: "The operating system; by default linux." },
      load: { sets: "load", help: "The load address." },
      entry: { sets: "entry", help: "The entry point." },
      compression: {
        sets: "compression",
        help:
          "Data that is not yet in this form is compressed. bzip2 and lzo data must already be.",
      },
      name: { sets: "name", help: "The name that U-Boot shows, in at most 32 bytes." },
      xip: { sets: "xip", help: "Execute in place." },
    },
  },
};
