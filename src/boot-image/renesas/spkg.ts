/** The package that a Renesas RZ/N1 boot ROM loads: eight copies of a header, a payload and a CRC. */
import { fail } from "../../base/errors.ts";
import { alignUp, hex, KIB } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { littleEndian, utf8 } from "../../bytes/encoding.ts";
import { findMismatch, sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { holdsAt, littleCrc32 } from "../checksums.ts";
import { readConfig } from "../config_file.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import {
  address32,
  checkFits,
  fieldRange,
  littleAt,
  littleWords,
  onlyFile,
  refuseSigned,
  VENDOR_SEAL,
  wholeImage,
} from "../header_fields.ts";
import { listedWord } from "../listing.ts";
import { spkgConfig } from "./spkg_config.ts";

const TITLE = "SPKG image";
const MAGIC = utf8("RZN1");
/** `length` has 24 bits, and counts all that follows the headers. */
const FIELD = { version: 4, length: 9, load: 12, entryOffset: 16, crc: 20 } as const;
const ECC = { enabled: 0x20, blockShift: 1 } as const;
const HEADER_SIZE = 24;
const COPIES = 8;
const PAYLOAD_AT = COPIES * HEADER_SIZE;
const CRC_SIZE = 4;

/** Secure parts expect a signature block, the BLp, before the program. This one only takes its room. */
const DUMMY_BLP = Source.fill(264, 0x88);
const REAL_BLP = utf8("BLp");
/** Padding is this, and then 0xff. */
const PADDING_START = Source.fill(4);
const LARGEST_BLOCK = 64 * KIB;

function leastSize(payload: Source): number {
  return PAYLOAD_AT + payload.size + CRC_SIZE;
}

/** `size` is that of the whole image. */
function sealed(header: Source, payload: Source, size: number, at?: string): Source {
  const length = size - PAYLOAD_AT;
  checkFits("the padded payload", length, "an SPKG header can count", 2 ** 24 - 1, at);
  const fields = header.slice(0, FIELD.crc).patch(FIELD.length, littleEndian(length, 3));
  const copy = Source.join([fields, littleCrc32(fields)]);
  const padded = Source.join([payload, PADDING_START]).padTo(length, 0xff)
    .slice(0, length - CRC_SIZE);
  return Source.join([...Array(COPIES).fill(copy), padded, littleCrc32(padded)]);
}

function build({ data, name, load = 0n, entry = load }: BuildOrder, context: BuildContext): Source {
  const { at } = context;
  if (!name) fail(`an ${TITLE} needs a configuration file (-n FILE)`, { at });
  if (!load) fail(`an ${TITLE} needs a load address (-a)`, { at });
  if (entry < load) {
    fail(`the entry point ${hex(entry)} lies below the load address ${hex(load)}`, { at });
  }
  const config = spkgConfig(readConfig(name, context));
  if (!config.VERSION) context.warn(`${name} has no VERSION line, so the header says version 0`);
  const ecc = config.NAND_ECC_ENABLE * ECC.enabled | config.NAND_ECC_BLOCK_SIZE << ECC.blockShift;
  const start = address32(load, "load address", at);
  const header = Source.join([
    MAGIC,
    Uint8Array.of(config.VERSION, ecc, config.NAND_ECC_SCHEME, config.NAND_BYTES_PER_ECC_BLOCK),
    littleWords(0, start, address32(entry, "entry point", at) - start),
  ]);
  const program = onlyFile(data, TITLE, at);
  const payload = config.ADD_DUMMY_BLP ? Source.join([DUMMY_BLP, program]) : program;
  return sealed(header, payload, alignUp(leastSize(payload), config.PADDING || 1), at);
}

/** The header does not say where padding starts, but its bytes do. */
function withoutPadding(padded: Source): Source {
  const known = withoutPending(padded);
  const end = (findMismatch(known, Source.fill(known.size, 0xff))?.last ?? -1) + 1;
  const start = end - PADDING_START.size;
  const isPadded = end < known.size && start > 0 && holdsAt(known, start, PADDING_START);
  return isPadded ? padded.slice(0, start) : padded;
}

/** The size stays while the payload fits. Past that, it grows by the blocks that it seems to have. */
function sizeAfterEdit(payload: Source, size: number): number {
  return Math.max(size, alignUp(leastSize(payload), Math.min(size & -size, LARGEST_BLOCK)));
}

function read(source: Source, at: string): BootImage | undefined {
  if (source.size < PAYLOAD_AT || !source.startsWith(MAGIC)) return undefined;
  const starts = Array.from({ length: COPIES }, (_, i) => i * HEADER_SIZE);
  if (starts.filter((start) => source.startsWith(MAGIC, start)).length <= COPIES / 2) {
    return undefined;
  }
  const [header, ...copies] = starts.map((start) => source.slice(start, start + HEADER_SIZE));
  const length = littleAt(header, FIELD.length, 3);
  if (length <= CRC_SIZE) fail("the SPKG header leaves no room for a payload", { at });
  const image = wholeImage(source, PAYLOAD_AT + length, TITLE, at);
  const padded = image.slice(PAYLOAD_AT, image.size - CRC_SIZE);
  const blp = holdsAt(withoutPending(padded), 0, DUMMY_BLP) ? DUMMY_BLP : Source.EMPTY;
  const signed = withoutPending(padded).startsWith(REAL_BLP);
  const [version, ecc, scheme, strength] = header.read(FIELD.version, FIELD.version + 4);
  const [load, offset] = [littleAt(header, FIELD.load), littleAt(header, FIELD.entryOffset)];
  const correction = ecc & ECC.enabled
    ? `Scheme ${scheme}, Block size ${ecc >> ECC.blockShift & 3}, Strength ${strength}`
    : undefined;
  const headerSize = PAYLOAD_AT + blp.size;
  return {
    size: image.size,
    headerSize,
    parts: [{ name: "data", offset: headerSize, source: withoutPadding(padded.slice(blp.size)) }],
    facts: {
      version: String(version),
      load: hex(load),
      entry: hex(load + offset),
      ecc: correction?.toLowerCase(),
      blp: signed ? "signed" : blp.size > 0 ? "dummy" : undefined,
    },
    derived: starts.flatMap((start) => [
      fieldRange(start + FIELD.length, 3),
      fieldRange(start + FIELD.crc),
    ]),
    certain: true,
    checksumFault(): string | undefined {
      if (!holdsAt(header, FIELD.crc, littleCrc32(header.slice(0, FIELD.crc)))) {
        return "the SPKG header does not match its CRC";
      }
      if (!copies.every((copy) => sameContent(copy, header))) {
        return "the copies of the SPKG header differ";
      }
      if (holdsAt(image, image.size - CRC_SIZE, littleCrc32(padded))) return undefined;
      return "the SPKG payload does not match its CRC";
    },
    seal: signed ? VENDOR_SEAL : undefined,
    listing: () => [
      "Image type\t: Renesas SPKG Image",
      "Marker\t\t: RZN1",
      `Version\t\t: ${version}`,
      `ECC\t\t: ${correction ?? "Not enabled"}`,
      `Payload length\t: ${length}`,
      `Load address\t: 0x${listedWord(load)}`,
      `Execution offset: 0x${listedWord(offset - offset % 2)} (${
        offset % 2 ? "THUMB" : "ARM"
      } mode)`,
      `Header checksum\t: 0x${listedWord(littleAt(header, FIELD.crc))}`,
    ],
    rebuild([program]): Source {
      if (signed) refuseSigned(TITLE, at);
      const payload = Source.join([blp, program]);
      return sealed(header, payload, sizeAfterEdit(payload, image.size), at);
    },
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    readsFiles: true,
    help: "The package that a Renesas RZ/N1 boot ROM loads, such as u-boot.bin.spkg.",
    fields: {
      config: { sets: "name", required: true, help: "The configuration file: ECC and padding." },
      load: { sets: "load", required: true, help: "The load address." },
      entry: {
        sets: "entry",
        help: "The entry point, odd for Thumb; by default the load address.",
      },
    },
  },
};
