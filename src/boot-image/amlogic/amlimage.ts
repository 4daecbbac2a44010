/** What an Amlogic boot ROM loads: a nonce, the @AML header, a digest, and a payload of fixed size. */
import { fail } from "../../base/errors.ts";
import { hex, KIB } from "../../base/numbers.ts";
import { rowOf } from "../../base/suggest.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { holdsAt } from "../checksums.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import {
  checkFits,
  fieldRange,
  littleAt,
  littleWords,
  onlyFile,
  refuseSigned,
  VENDOR_SEAL,
  wholeImage,
  withFields,
} from "../header_fields.ts";

const TITLE = "Amlogic image";
const MAGIC = utf8("@AML");
/** The header follows a nonce. The offsets that it holds count from its own start. */
const START = 16;
const END = START + 64;
/** `digest`, `key` and `payload` are each three words: a type, an offset and a size. */
const FIELD = {
  total: 20,
  headerSize: 24,
  version: 26,
  digest: 32,
  hashedOffset: 44,
  key: 48,
  hashedSize: 60,
  payload: 64,
} as const;
const SHA256 = { type: 0, size: 32, room: 512 } as const;
const PAYLOAD_AT = 4 * KIB;

const GX = { minor: 1, room: 44 * KIB };
const G12 = { minor: 1, room: 60 * KIB };
const SOCS = {
  gxbb: { ...GX, minor: 0 },
  gxl: GX,
  gxm: GX,
  axg: GX,
  g12a: G12,
  g12b: G12,
  sm1: G12,
};

interface Area {
  readonly type: number;
  /** From the image's first byte. */
  readonly start: number;
  readonly size: number;
}

function areaAt(image: Source, field: number): Area {
  const [type, offset, size] = [0, 4, 8].map((step) => littleAt(image, field + step));
  return { type, start: START + offset, size };
}

function hashedArea(image: Source): Omit<Area, "type"> {
  const size = littleAt(image, FIELD.hashedSize);
  return { start: START + littleAt(image, FIELD.hashedOffset), size };
}

function digestOf(image: Source): Source {
  const { start, size } = hashedArea(image);
  const hashed = Source.join([image.slice(START, END), image.slice(start, start + size)]);
  return digestField("sha256", hashed);
}

function withPayload(image: Source, spl: Source, at?: string): Source {
  const { start, size } = areaAt(image, FIELD.payload);
  checkFits("the SPL", spl.size, "the ROM loads", size, at);
  const filled = image.patch(start, spl.padTo(size));
  return filled.patch(areaAt(image, FIELD.digest).start, digestOf(filled));
}

function build({ data, name = "" }: BuildOrder, { at }: BuildContext): Source {
  const { minor, room } = rowOf(SOCS, name, "Amlogic SoC", at);
  const [digest, payload] = [END - START, PAYLOAD_AT - START];
  const [hashed, key, total] = [digest + SHA256.size, digest + SHA256.room, payload + room];
  const empty = withFields(Source.fill(START + total), {
    [START]: MAGIC,
    [FIELD.total]: total,
    [FIELD.headerSize]: Uint8Array.of(END - START),
    [FIELD.version]: Uint8Array.of(1, minor),
    [FIELD.digest]: littleWords(SHA256.type, digest, SHA256.room),
    [FIELD.hashedOffset]: hashed,
    [FIELD.key]: littleWords(0, key, payload - key),
    [FIELD.hashedSize]: total - hashed,
    [FIELD.payload]: littleWords(0, payload, room),
  });
  return withPayload(empty, onlyFile(data, TITLE, at), at);
}

function read(source: Source, at: string): BootImage | undefined {
  if (source.size < END || !source.startsWith(MAGIC, START)) return undefined;
  const [major, minor] = source.read(FIELD.version, FIELD.version + 2);
  if (littleAt(source, FIELD.headerSize, 1) !== END - START || major !== 1) return undefined;
  const image = wholeImage(source, START + littleAt(source, FIELD.total), TITLE, at);
  const [digest, key, payload] = [FIELD.digest, FIELD.key, FIELD.payload]
    .map((field) => areaAt(source, field));
  const hashed = hashedArea(source);
  const inOrder = digest.start >= END &&
    digest.start + SHA256.size <= Math.min(hashed.start, payload.start);
  if (!inOrder || [payload, hashed].some(({ start, size }) => start + size > image.size)) {
    fail("the areas that the Amlogic header names overlap, or end outside the image", { at });
  }
  const signed = digest.type !== SHA256.type;
  const place = ({ start, size }: Omit<Area, "type">): string => `${size} @ ${hex(start - START)}`;
  const checksumFault = (): string | undefined =>
    holdsAt(image, digest.start, digestOf(image))
      ? undefined
      : `the ${TITLE} does not match its digest`;
  const spl = image.slice(payload.start, payload.start + payload.size);
  return {
    size: image.size,
    headerSize: payload.start,
    parts: [{ name: "spl", offset: payload.start, source: spl }],
    facts: { version: `${major}.${minor}`, security: signed ? "signed" : undefined },
    derived: signed ? [] : [fieldRange(digest.start, SHA256.size)],
    certain: true,
    checksumFault: signed ? undefined : checksumFault,
    seal: signed ? VENDOR_SEAL : undefined,
    listing: () => [
      `Amlogic Boot Image ${major}.${minor}`,
      `Total size: ${image.size - START}`,
      `Digest ${digest.type}: ${place(digest)}`,
      `Key ${key.type}: ${place(key)}`,
      `Payload ${payload.type}: ${place(payload)}`,
      `Data: ${place(hashed)} - ${signed ? "Secure Boot" : "OK"}`,
    ],
    rebuild: ([spl]) => signed ? refuseSigned(TITLE, at) : withPayload(image, spl, at),
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    help: "The image of SPL that an Amlogic boot ROM loads.",
    fields: { soc: { sets: "name", required: true, choices: Object.keys(SOCS), help: "The SoC." } },
  },
};
