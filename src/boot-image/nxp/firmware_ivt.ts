/**
 * A legacy image that SPL has HAB check: the data ends in an IVT, and the header's size also counts
 * room for a CSF, which the file need not have and the data's CRC does not cover.
 */
import { fail } from "../../base/errors.ts";
import { alignUp } from "../../base/numbers.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { wordAt, words } from "../../bytes/encoding.ts";
import { sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import { address32, checkFits, onlyFile } from "../header_fields.ts";
import { listedRows, listedSize, listedWord } from "../listing.ts";
import { format as legacy } from "../u-boot/legacy.ts";
import {
  csfParts,
  csfRoomAt,
  describeCsf,
  IVT_SIZE,
  readIvt,
  refuseIfSigned,
  writeIvt,
} from "./hab.ts";
import { habSignatures } from "./hab_signatures.ts";

const HEADER_SIZE = 64;
const FIELD = { headerCrc: 4, size: 12, load: 16 } as const;
/** U-Boot looks for the IVT at the first such boundary after the data, counting the header. */
const IVT_ALIGNMENT = 0x1000;
const CSF_ROOM = 0x2040;

function fieldOf(image: Source, offset: number): number {
  return wordAt(image.read(offset, offset + 4));
}

/** A legacy image whose header states `change` more bytes of data. */
function resized(image: Source, change: number): Source {
  const header = image.slice(0, HEADER_SIZE).patch(FIELD.headerCrc, words(0))
    .patch(FIELD.size, words(fieldOf(image, FIELD.size) + change));
  return image.patch(0, header.patch(FIELD.headerCrc, digestField("crc32", header)));
}

/** mkimage pads with the low byte of each offset. */
function withIvt(data: Source, load: number, at?: string): Source {
  const end = HEADER_SIZE + data.size;
  const padding = Uint8Array.from({ length: alignUp(end, IVT_ALIGNMENT) - end }, (_, i) => end + i);
  const self = load + data.size + padding.length;
  checkFits("the image", self - load + IVT_SIZE + CSF_ROOM, "memory holds", 2 ** 32 - load, at);
  return Source.join([data, padding, writeIvt({ entry: load, self, csf: self + IVT_SIZE })]);
}

async function build(order: BuildOrder, context: BuildContext): Promise<Source> {
  const { at } = context;
  if (order.xip) fail("a firmware_ivt image cannot be made with -x", { at });
  const load = address32(order.load ?? 0n, "load address", at);
  const data = [withIvt(onlyFile(order.data, "firmware_ivt image", at), load, at)];
  const plain = await legacy.builder!.build({ ...order, os: order.os ?? "u-boot", data }, context);
  return resized(plain, CSF_ROOM);
}

function read(source: Source, at: string): BootImage | undefined {
  if (source.size < HEADER_SIZE || fieldOf(source, FIELD.size) < CSF_ROOM + IVT_SIZE) return;
  const header = source.slice(0, HEADER_SIZE);
  const plain = legacy.read(resized(source, -CSF_ROOM), at, false);
  if (plain?.facts.type !== "firmware_ivt") return undefined;
  const ivtAt = plain.size - IVT_SIZE;
  const ivt = readIvt(source.slice(ivtAt)) ?? fail("its data does not end in an IVT", { at });
  const csf = csfRoomAt(source, plain.size, CSF_ROOM);
  const signature = csfParts(source, csf);
  const certain = !isSettled(header) || sameContent(header, resized(header, 0));
  const [sizeRow, blocksRow] = listedRows([
    ["Data Size", listedSize(fieldOf(header, FIELD.size))],
    [
      "HAB Blocks",
      `0x${listedWord(fieldOf(header, FIELD.load) - HEADER_SIZE >>> 0)}   0x0000   0x${
        listedWord(plain.size)
      }`,
    ],
  ]);
  return {
    ...plain,
    size: plain.size + (signature[0]?.source.size ?? 0),
    parts: [
      { name: "data", offset: HEADER_SIZE, source: source.slice(HEADER_SIZE, ivtAt) },
      ...signature,
    ],
    facts: { ...plain.facts, type: undefined, csf: describeCsf(csf) },
    certain,
    checksumFault: () =>
      certain ? plain.checksumFault!() : "the legacy header does not match its CRC",
    listing: () => [
      ...plain.listing!().map((row) => row.startsWith("Data Size") ? sizeRow : row),
      blocksRow,
    ],
    romSignatures: ({ file, offset }) =>
      habSignatures({ file, offset: offset + ivtAt }, csf, { lead: ivtAt }),
    rebuild([data], warn): Source {
      refuseIfSigned(csf, at);
      return resized(plain.rebuild!([withIvt(data, ivt.entry, at)], warn), CSF_ROOM);
    },
  };
}

export const format: BootFormat = {
  title: "legacy image with an IVT",
  loader: "U-Boot",
  read,
  builder: {
    build,
    help: "A legacy image that an i.MX SPL checks with HAB, such as u-boot-ivt.img.",
    fields: {
      arch: { sets: "arch", required: true, help: "The architecture." },
      os: { sets: "os", help: "The operating system; by default u-boot." },
      load: { sets: "load", required: true, help: "The load address." },
      entry: { sets: "entry", help: "The entry point; by default the load address." },
      name: { sets: "name", help: "The image's name, in at most 32 bytes." },
    },
  },
};
