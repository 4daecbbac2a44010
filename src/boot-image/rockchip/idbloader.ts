/** What a Rockchip boot ROM loads: a header, a first stage for SRAM, and a second for DRAM. */
import { fail } from "../../base/errors.ts";
import { bothBases, KIB } from "../../base/numbers.ts";
import { rowOf } from "../../base/suggest.ts";
import { fromUtf8, littleEndian, utf8, viewOf } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { rc4 } from "../../crypto/rc4.ts";

const SECTOR = 512;
/** The header's size, the stages' alignment, and what the ROM reads of each 4 KiB of SPI flash. */
const PAGE = 4 * SECTOR;
/** What the old header claims for a second stage that is stored elsewhere. */
export const DEFAULT_SECOND_STAGE = 512 * KIB;
const OLD_MAGIC = littleEndian(0x0ff0aa55, 4);
const NEW_MAGIC = utf8("RKNS");
const SCRAMBLE_KEY = Uint8Array.fromHex("7c4e0304550509072d2c7b38170d1711");

interface Soc {
  /** The first stage's first four bytes. */
  readonly tag: string;
  /** KiB of SRAM that the first stage may fill. */
  readonly sram: number;
  readonly style?: "scrambled" | "new";
}

export const ROCKCHIP_SOCS: Readonly<Record<string, Soc>> = {
  px30: { tag: "RK33", sram: 10 },
  rk3036: { tag: "RK30", sram: 4 },
  rk3066: { tag: "RK30", sram: 30, style: "scrambled" },
  rk3128: { tag: "RK31", sram: 6 },
  rk3188: { tag: "RK31", sram: 30, style: "scrambled" },
  rk322x: { tag: "RK32", sram: 28 },
  rk3288: { tag: "RK32", sram: 32 },
  rk3308: { tag: "RK33", sram: 252 },
  rk3328: { tag: "RK32", sram: 30 },
  rk3368: { tag: "RK33", sram: 28 },
  rk3399: { tag: "RK33", sram: 184 },
  rk3506: { tag: "RK35", sram: 44, style: "new" },
  rk3528: { tag: "RK35", sram: 60, style: "new" },
  rk3568: { tag: "RK35", sram: 60, style: "new" },
  rk3576: { tag: "RK35", sram: 508, style: "new" },
  rk3588: { tag: "RK35", sram: 1020, style: "new" },
  rv1108: { tag: "RK11", sram: 6 },
  rv1126: { tag: "110B", sram: 60 },
};

interface RockchipOptions {
  readonly soc: string;
  readonly type: "rksd" | "rkspi";
  readonly at?: string;
}

function scramble(data: Source): Source {
  return Source.join([...data.blocks(SECTOR)].map((sector) => rc4(SCRAMBLE_KEY, sector)));
}

function sectors(size: number): Uint8Array {
  return littleEndian(size / SECTOR, 2);
}

function withOldHeader(soc: Soc, first: Source, second: Source | undefined): Source {
  const scrambled = soc.style === "scrambled";
  const header = Source.fill(SECTOR).patch(0, OLD_MAGIC)
    .patch(8, littleEndian(scrambled ? 0 : 1, 4))
    .patch(12, sectors(PAGE))
    .patch(506, sectors(first.size))
    .patch(508, sectors(first.size + (second?.size ?? DEFAULT_SECOND_STAGE)));
  // A stage that Rockchip's own tool has signed starts with its key, which must stay.
  const tagged = first.startsWith(utf8("RSAK")) ? first : first.patch(0, utf8(soc.tag));
  const stages = Source.join([tagged, second ?? Source.EMPTY]);
  return Source.join([scramble(header).padTo(PAGE), scrambled ? scramble(stages) : stages]);
}

function withNewHeader(first: Source, second: Source = Source.EMPTY): Source {
  const record = (stage: Source, offset: number, number: number): Source =>
    Source.join([
      sectors(offset),
      sectors(stage.size),
      Source.fill(4, 0xff),
      littleEndian(0, 4),
      littleEndian(number, 12),
      digestField("sha256", stage).padTo(64),
    ]);
  const hashedSize = 3 * SECTOR;
  const [stageCount, useSha256] = [littleEndian(2, 2), littleEndian(1, 4)];
  const hashed = Source.join([
    Source.join([
      NEW_MAGIC,
      new Uint8Array(4),
      littleEndian(hashedSize / 4, 2),
      stageCount,
      useSha256,
    ])
      .padTo(120),
    record(first, PAGE, 1),
    record(second, PAGE + first.size, 2),
  ]).padTo(hashedSize);
  const header = Source.join([hashed, digestField("sha256", hashed)]).padTo(PAGE);
  return Source.join([header, first, second]);
}

function pages(image: Source, step: number): Source[] {
  const count = Math.floor((image.size - PAGE) / step) + 1;
  return Array.from({ length: count }, (_, i) => image.slice(i * step, i * step + PAGE));
}

/** From one stage (SPL) or two (TPL, then SPL). */
export function buildRockchip(stages: readonly Source[], options: RockchipOptions): Source {
  const { at } = options;
  const name = Object.hasOwn(ROCKCHIP_SOCS, options.soc.slice(0, 6))
    ? options.soc.slice(0, 6)
    : options.soc;
  const soc = rowOf(ROCKCHIP_SOCS, name, "Rockchip SoC", at);
  if (stages.length < 1 || stages.length > 2 || stages.some(({ size }) => size === 0)) {
    fail("a Rockchip image takes one or two files, none of them empty", { at });
  }
  const [first, second] = stages.map((stage) => stage.alignTo(PAGE));
  if (first.size > soc.sram * KIB) {
    const sizes = `${bothBases(first.size)} bytes, and ${name} has room for ${
      bothBases(soc.sram * KIB)
    }`;
    fail(`the first stage takes ${sizes}`, { at });
  }
  if (first.size + (second?.size ?? 0) >= 0x10000 * SECTOR) {
    fail("the stages are too large for a Rockchip header", { at });
  }
  const image = soc.style === "new"
    ? withNewHeader(first, second)
    : withOldHeader(soc, first, second);
  if (options.type === "rksd") return image;
  return Source.join(pages(image, PAGE).map((page) => page.padTo(2 * PAGE)));
}

export interface RockchipImage {
  /** Absent with the new header, which does not record them. */
  readonly old?: { readonly tag: string; readonly type: RockchipOptions["type"] };
  readonly firstSize: number;
  readonly secondSize: number;
}

/** The header's facts, or undefined where this is no Rockchip image. */
export function readRockchip(source: Source): RockchipImage | undefined {
  if (source.size <= PAGE) return undefined;
  const sizeAt = (header: Uint8Array, offset: number): number =>
    viewOf(header).getUint16(offset, true) * SECTOR;
  if (source.startsWith(NEW_MAGIC)) {
    const header = source.read(0, SECTOR);
    return { firstSize: sizeAt(header, 122), secondSize: sizeAt(header, 210) };
  }
  const header = scramble(source.slice(0, SECTOR));
  if (!header.startsWith(OLD_MAGIC)) return undefined;
  const fields = header.read();
  const firstSize = sizeAt(fields, 506);
  for (const [type, offset] of [["rksd", PAGE], ["rkspi", 2 * PAGE]] as const) {
    if (offset + 4 > source.size) break;
    const start = source.slice(offset, offset + 4);
    const tag = fromUtf8((fields[8] ? start : scramble(start)).read());
    if (!Object.values(ROCKCHIP_SOCS).some((soc) => soc.tag === tag)) continue;
    return { old: { tag, type }, firstSize, secondSize: sizeAt(fields, 508) - firstSize };
  }
}
