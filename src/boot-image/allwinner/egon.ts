/** What an Allwinner boot ROM loads into SRAM: a 96-byte eGON header, SPL, and a sum over both. */
import { fail } from "../../base/errors.ts";
import { alignUp, bothBases } from "../../base/numbers.ts";
import { fromCString, littleEndian, utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { holdsAt } from "../checksums.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import { littleAt, wholeImage } from "../header_fields.ts";
import { SECTOR, SUM_AT, sumOf, USUAL_BLOCK, withSum } from "./sum.ts";

const MAGIC = utf8("eGON.BT0");
/** It tells U-Boot's SPL from Allwinner's boot0, and a version byte follows it. */
const SPL_MARK = utf8("SPL");
const FIELD = {
  magic: 4,
  sum: SUM_AT,
  length: 16,
  mark: 20,
  version: 23,
  nameAt: 32,
  name: 44,
} as const;
const HEADER_SIZE = 96;
const VERSION = { plain: 1, named: 2 } as const;

/** The first word, which the ROM runs: a jump over the header, and the bits that make it one. */
const JUMPS: Readonly<Record<string, { word: number; opcode: number }>> = {
  arm: { word: 0xea000000 + (HEADER_SIZE - 8) / 4, opcode: 0xff000000 },
  riscv: { word: HEADER_SIZE * 2 ** 20 + 0x6f, opcode: 0xfff },
};

/** `header` with the length and sum of the whole, which is padded to `block`. */
function sealed(header: Source, program: Source, block: number, at?: string): Source {
  return withSum(Source.join([header, program]).alignTo(block), FIELD.length, "eGON image", at);
}

function build(
  { data, arch = "arm", name, align }: BuildOrder,
  { warn, at }: BuildContext,
): Source {
  if (!Object.hasOwn(JUMPS, arch)) {
    fail(`an eGON image is for arm or riscv, not ${arch}`, {
      at,
      hint: "A 64-bit Arm SoC starts in 32-bit mode, so it takes arm too.",
    });
  }
  if (data.length !== 1) fail("an eGON image takes one file", { at });
  const text = utf8(name ?? "");
  const room = HEADER_SIZE - FIELD.name - 1;
  if (text.length > room) warn(`the name is left out: an eGON header has room for ${room} bytes`);
  const named = text.length > 0 && text.length <= room;
  const plain = Source.fill(HEADER_SIZE).patch(0, littleEndian(JUMPS[arch].word, 4))
    .patch(FIELD.magic, MAGIC).patch(FIELD.mark, SPL_MARK)
    .patch(FIELD.version, Uint8Array.of(named ? VERSION.named : VERSION.plain));
  const header = named
    ? plain.patch(FIELD.nameAt, littleEndian(FIELD.name, 4)).patch(FIELD.name, text)
    : plain;
  return sealed(header, Source.join(data), alignUp(align ?? USUAL_BLOCK, SECTOR), at);
}

function read(source: Source, at: string): BootImage | undefined {
  if (source.size < HEADER_SIZE || !source.startsWith(MAGIC, FIELD.magic)) return undefined;
  const header = source.slice(0, HEADER_SIZE);
  const word = (offset: number): number => littleAt(header, offset);
  const arch = Object.keys(JUMPS).find((arch) =>
    !((word(0) ^ JUMPS[arch].word) & JUMPS[arch].opcode)
  );
  if (!arch) return undefined;
  const size = word(FIELD.length);
  if (size === 0 || size % SECTOR) {
    fail(`the eGON header's length, ${bothBases(size)}, is not a count of whole sectors`, { at });
  }
  const image = wholeImage(source, size, "eGON image", at);
  const [version] = header.startsWith(SPL_MARK, FIELD.mark)
    ? header.read(FIELD.version, FIELD.version + 1)
    : [];
  const nameAt = version >= VERSION.named ? word(FIELD.nameAt) : 0;
  const name = nameAt > 0 && nameAt < size
    ? fromCString(image.read(nameAt, Math.min(nameAt + SECTOR, size)))
    : undefined;
  const shown = version === undefined ? undefined : `${version >> 5}.${version & 31}`;
  return {
    size,
    headerSize: HEADER_SIZE,
    parts: [{ name: "spl", offset: HEADER_SIZE, source: image.slice(HEADER_SIZE) }],
    facts: { arch, version: shown, name },
    derived: [{ start: FIELD.sum, end: FIELD.length + 4 }],
    certain: true,
    checksumFault: () =>
      holdsAt(image, FIELD.sum, sumOf(image))
        ? undefined
        : "the eGON image does not match its checksum",
    listing: () => [
      `Allwinner eGON image, size: ${size} bytes`,
      ...shown ? [`\tSPL header version ${shown}`] : [],
      ...name === undefined ? [] : [`\tDT name: ${name}`],
    ],
    rebuild: ([program]) => sealed(header, program, size % USUAL_BLOCK ? SECTOR : USUAL_BLOCK, at),
  };
}

export const format: BootFormat = {
  title: "eGON image",
  loader: "ROM",
  read,
  builder: {
    build,
    help: "The image that an Allwinner boot ROM loads, such as sunxi-spl.bin.",
    fields: {
      arch: {
        sets: "arch",
        choices: Object.keys(JUMPS),
        help: "What the ROM runs; by default arm.",
      },
      name: { sets: "name", help: "The name of the board's device tree, in at most 51 bytes." },
      align: { sets: "align", help: "The image's size is a multiple of this; by default 8 KiB." },
    },
  },
};
