/** The legacy uImage: a 64-byte header with two CRCs, then the data. */
import { fail, type Warn } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { fixedWidth, fromCString, utf8, viewOf, wordAt, words } from "../../bytes/encoding.ts";
import { isFilledWith, sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { ARCHITECTURES, COMPRESSIONS, IMAGE_TYPES, SYSTEMS } from "../../fit/names.ts";

const MAGIC = words(0x27051956);
export const LEGACY_HEADER_SIZE = 64;
const NAME_SIZE = 32;
const MAX_PARTS = 4096;
const OPTEE_HEADER_SIZE = 28;

export const LEGACY_TYPES = [
  "standalone",
  "kernel",
  "ramdisk",
  "multi",
  "firmware",
  "script",
  "filesystem",
  "kernel_noload",
  "fdt_legacy",
] as const;

/** The names are keys of the tables in fit/names.ts. */
interface LegacyOptions {
  readonly type: typeof LEGACY_TYPES[number];
  readonly arch: string;
  readonly os: string;
  readonly compression: string;
  readonly load: bigint;
  readonly entry?: bigint;
  readonly name: string;
  readonly timestamp: number;
  /** Execute in place: the header takes the place of 64 bytes of 0xff at the data's start. */
  readonly xip?: boolean;
  readonly at?: string;
}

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

function addressesOf(data: Source, options: LegacyOptions): [load: bigint, entry: bigint] {
  const { load, entry, xip, os, at } = options;
  if (os !== "tee") return [load, entry ?? load + BigInt(xip ? LEGACY_HEADER_SIZE : 0)];
  // OP-TEE's own header says where its code goes, and is loaded just below that.
  if (data.size < OPTEE_HEADER_SIZE) fail("the data is too short for an OP-TEE header", { at });
  const start = BigInt(viewOf(data.read(0, OPTEE_HEADER_SIZE)).getUint32(16, true));
  return [BigInt.asUintN(32, start - BigInt(OPTEE_HEADER_SIZE)), start];
}

export function buildLegacy(files: readonly Source[], options: LegacyOptions, warn: Warn): Source {
  const { at, timestamp } = options;
  const type = IMAGE_TYPES[options.type === "fdt_legacy" ? "flat_dt" : options.type].code;
  if (files.length > 1 && !hasParts(type)) fail("only multi and script take several files", { at });
  const bodies = options.xip ? files.map((file) => withoutXipRoom(file, at)) : files;
  const data = hasParts(type) && files.length ? joinParts(bodies, at) : Source.join(bodies);
  const [load, entry] = addressesOf(data, options);
  for (const value of [load, entry, BigInt(data.size)].filter((value) => value >= 2n ** 32n)) {
    fail(`${hex(value)} does not fit in a legacy header's 32 bits`, { at, hint: "Use a FIT." });
  }
  const name = utf8(options.name);
  if (name.length > NAME_SIZE) warn(`the image name is cut to ${NAME_SIZE} bytes`);
  const [os, arch] = [SYSTEMS[options.os].code, ARCHITECTURES[options.arch].code];
  const header = Source.join([
    MAGIC,
    words(0, timestamp, data.size, Number(load), Number(entry)),
    digestField("crc32", data),
    Uint8Array.of(os, arch, type, COMPRESSIONS[options.compression].code),
    fixedWidth(name, NAME_SIZE),
  ]);
  return Source.join([header.patch(4, digestField("crc32", header)), data]);
}

export function isLegacy(source: Source): boolean {
  return source.startsWith(MAGIC);
}

function splitParts(data: Source, at: string): LegacyImage["parts"] {
  const sizes: number[] = [];
  while (data.size > 0) {
    const offset = sizes.length * 4;
    if (offset + 4 > data.size || sizes.length > MAX_PARTS) {
      fail("the legacy image's list of files has no end", { at });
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

/** Reads the header. `legacyFault` checks the CRCs. */
export function readLegacy(source: Source, at: string): LegacyImage {
  if (!isLegacy(source) || source.size < LEGACY_HEADER_SIZE) {
    fail("this is not a legacy image", { at });
  }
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

/** Which CRC of a legacy image is wrong, if one is. */
export function legacyFault(source: Source, { data }: LegacyImage): string | undefined {
  const header = source.slice(0, LEGACY_HEADER_SIZE);
  if (!sameContent(header.slice(4, 8), digestField("crc32", header.patch(4, words(0))))) {
    return "the legacy header does not match its CRC";
  }
  if (!sameContent(header.slice(24, 28), digestField("crc32", data))) {
    return "the legacy image's data does not match its CRC";
  }
}
