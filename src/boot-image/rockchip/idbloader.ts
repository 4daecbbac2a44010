/** What a Rockchip boot ROM loads: a header, a first stage for SRAM, and a second for DRAM. */
import { fail, optional, type Warn } from "../../base/errors.ts";
import { bothBases, KIB } from "../../base/numbers.ts";
import { rowOf } from "../../base/suggest.ts";
import { fromUtf8, joinBytes, littleEndian, utf8, viewOf } from "../../bytes/encoding.ts";
import { isBlank, sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { digestField } from "../../crypto/digest.ts";
import { rc4 } from "../../crypto/rc4.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder, InnerPart } from "../format.ts";
import { listedRows } from "../listing.ts";

const SECTOR = 512;
/** The header's size, the stages' alignment, and what the ROM reads of each 4 KiB of SPI flash. */
const PAGE = 4 * SECTOR;
/** What the old header claims for a second stage that is stored elsewhere. */
const DEFAULT_SECOND_STAGE = 512 * KIB;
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

/** Where the new header has its kind of hash, its two records of a stage, and its own hash. */
const NEW = { flags: 12, records: [120, 208], hashInRecord: 24, hash: 3 * SECTOR } as const;
const USES_SHA256 = 1;
const OLD = { plain: 8, firstSize: 506, bothSizes: 508 } as const;
const MAX_SIZE = 0x10000 * SECTOR;

function scramble(data: Source): Source {
  return Source.join([...data.blocks(SECTOR)].map((sector) => rc4(SCRAMBLE_KEY, sector)));
}

function sectors(size: number): Uint8Array {
  return littleEndian(size / SECTOR, 2);
}

/** `fields` is the header's first sector, unscrambled. */
function withOldHeader(fields: Source, tag: string, [first, second]: readonly Source[]): Source {
  const header = fields.patch(OLD.firstSize, sectors(first.size))
    .patch(OLD.bothSizes, sectors(first.size + (second?.size ?? DEFAULT_SECOND_STAGE)));
  // A stage that Rockchip's own tool has signed starts with its key, which must stay.
  const tagged = first.startsWith(utf8("RSAK")) ? first : first.patch(0, utf8(tag));
  const stages = Source.join([tagged, second ?? Source.EMPTY]);
  const [plain] = fields.read(OLD.plain, OLD.plain + 1);
  return Source.join([scramble(header).padTo(PAGE), plain ? stages : scramble(stages)]);
}

/** `fields` is the header up to its own hash. */
function withNewHeader(fields: Source, [first, second = Source.EMPTY]: readonly Source[]): Source {
  const hashed = [first, second].reduce((header, stage, i) => {
    const place = joinBytes(sectors(PAGE + i * first.size), sectors(stage.size));
    return header.patch(NEW.records[i], place)
      .patch(NEW.records[i] + NEW.hashInRecord, digestField("sha256", stage));
  }, fields);
  const header = Source.join([hashed, digestField("sha256", hashed)]).padTo(PAGE);
  return Source.join([header, first, second]);
}

function newFields(): Source {
  const start = [NEW_MAGIC, new Uint8Array(4), littleEndian(NEW.hash / 4, 2), littleEndian(2, 2)];
  const fields = Source.join([...start, littleEndian(USES_SHA256, 4)]).padTo(NEW.hash);
  return NEW.records.reduce(
    (fields, at, i) =>
      fields.patch(at + 4, Source.fill(4, 0xff)).patch(at + 12, Uint8Array.of(i + 1)),
    fields,
  );
}

function oldFields({ style }: Soc): Source {
  return Source.fill(SECTOR).patch(0, OLD_MAGIC)
    .patch(OLD.plain, littleEndian(style === "scrambled" ? 0 : 1, 4)).patch(12, sectors(PAGE));
}

/** The first `PAGE` of every `step` bytes. */
function pages(image: Source, step: number): Source[] {
  const count = Math.floor((image.size - PAGE) / step) + 1;
  return Array.from({ length: count }, (_, i) => image.slice(i * step, i * step + PAGE));
}

function forSpi(image: Source): Source {
  return Source.join(pages(image, PAGE).map((page) => page.padTo(2 * PAGE)));
}

/** The stages in whole pages. `sram` is in KiB, and `soc` is what has that much. */
function paddedStages(stages: readonly Source[], soc: string, sram: number, at?: string): Source[] {
  if (stages.length < 1 || stages.length > 2 || stages.some(({ size }) => size === 0)) {
    fail("a Rockchip image takes one or two files, none of them empty", { at });
  }
  const padded = stages.map((stage) => stage.alignTo(PAGE));
  if (padded[0].size > sram * KIB) {
    const room = `${soc} has room for ${bothBases(sram * KIB)}`;
    fail(`the first stage takes ${bothBases(padded[0].size)} bytes, and ${room}`, { at });
  }
  if (Source.join(padded).size >= MAX_SIZE) {
    fail("the stages are too large for a Rockchip header", { at });
  }
  return padded;
}

/** From one stage (SPL) or two (TPL, then SPL). */
function build({ data, type, name: given = "" }: BuildOrder, { at }: BuildContext): Source {
  const name = Object.hasOwn(ROCKCHIP_SOCS, given.slice(0, 6)) ? given.slice(0, 6) : given;
  const soc = rowOf(ROCKCHIP_SOCS, name, "Rockchip SoC", at);
  const stages = paddedStages(data, name, soc.sram, at);
  const image = soc.style === "new"
    ? withNewHeader(newFields(), stages)
    : withOldHeader(oldFields(soc), soc.tag, stages);
  return type === "rksd" ? image : forSpi(image);
}

interface Header {
  /** Unscrambled, and without the new header's own hash. */
  readonly fields: Source;
  readonly tag: string;
  readonly style: Soc["style"];
  readonly spread: boolean;
  readonly firstSize: number;
  readonly secondSize: number;
}

function sizeAt(fields: Source, offset: number): number {
  return viewOf(fields.read(offset, offset + 2)).getUint16(0, true) * SECTOR;
}

function readHeader(source: Source): Header | undefined {
  if (source.size <= PAGE) return undefined;
  if (source.startsWith(NEW_MAGIC)) {
    const fields = source.slice(0, NEW.hash);
    const [firstSize, secondSize] = NEW.records.map((at) => sizeAt(fields, at + 2));
    const spread = source.size > 2 * PAGE && isBlank(source.slice(PAGE, 2 * PAGE));
    return { fields, tag: "RK35", style: "new", spread, firstSize, secondSize };
  }
  const fields = scramble(source.slice(0, SECTOR));
  if (!fields.startsWith(OLD_MAGIC)) return undefined;
  const style = fields.read(OLD.plain, OLD.plain + 1)[0] ? undefined : "scrambled";
  const firstSize = sizeAt(fields, OLD.firstSize);
  const secondSize = sizeAt(fields, OLD.bothSizes) - firstSize;
  for (const offset of [PAGE, 2 * PAGE].filter((offset) => offset + 4 <= source.size)) {
    const start = source.slice(offset, offset + 4);
    const tag = fromUtf8((style ? scramble(start) : start).read());
    if (!Object.values(ROCKCHIP_SOCS).some((soc) => soc.tag === tag)) continue;
    return { fields, tag, style, spread: offset > PAGE, firstSize, secondSize };
  }
}

/** Where the new header's hashes are not those of `image`, which starts with it. */
function hashFault(image: Source, { fields }: Header): string | undefined {
  const holds = (offset: number, data: Source): boolean =>
    sameContent(image.slice(offset, offset + 32), digestField("sha256", data));
  if (!holds(NEW.hash, fields)) return "the Rockchip header does not match its hash";
  for (const [i, at] of NEW.records.entries()) {
    const [start, size] = [sizeAt(fields, at), sizeAt(fields, at + 2)];
    if (size === 0) continue;
    const whole = start + size <= image.size;
    if (whole && holds(at + NEW.hashInRecord, image.slice(start, start + size))) continue;
    return `the ${i ? "second" : "first"} stage does not match its hash in the Rockchip header`;
  }
}

/** The header does not name its SoC, so a first stage that grows is held to all that it may be. */
function rebuild(header: Header, stages: readonly Source[], warn: Warn, at: string): Source {
  const { fields, tag, style, spread, firstSize } = header;
  const socs = Object.entries(ROCKCHIP_SOCS).filter(([, soc]) => soc.tag === tag)
    .sort(([, a], [, b]) => b.sram - a.sram);
  const padded = paddedStages(stages, socs[0][0], Math.max(socs[0][1].sram, firstSize / KIB), at);
  const tight = socs.filter(([, { sram }]) =>
    sram * KIB >= firstSize && sram * KIB < padded[0].size
  );
  if (tight.length > 0) {
    warn(
      `${at}: the first stage no longer fits the SRAM of ${tight.map(([name]) => name).join(", ")}`,
    );
  }
  const image = style === "new"
    ? withNewHeader(fields, padded)
    : withOldHeader(fields, tag, padded);
  return spread ? forSpi(image) : image;
}

function read(source: Source, name: string): BootImage | undefined {
  const header = optional(() => readHeader(source));
  if (!header) return undefined;
  const { fields, tag, style, spread, firstSize, secondSize } = header;
  const paged = source.slice(0, Math.min(source.size - source.size % (2 * PAGE), 2 * MAX_SIZE));
  const bytes = spread ? Source.join(pages(paged, 2 * PAGE)) : source;
  const middle = PAGE + firstSize;
  if (middle > bytes.size) fail("its first stage is cut off", { at: name });
  // With one stage, the old header claims a fixed size for a second that is stored elsewhere.
  const hasSecond = secondSize > 0 && middle + secondSize <= bytes.size &&
    (style === "new" || secondSize !== DEFAULT_SECOND_STAGE);
  const end = hasSecond ? middle + secondSize : middle;
  const stage = (name: string, offset: number, end: number): InnerPart => {
    const stored = bytes.slice(offset, end);
    const scrambled = style === "scrambled";
    return {
      name,
      offset,
      source: scrambled ? scramble(stored) : stored,
      indirect: spread || scrambled,
    };
  };
  const hashed = style === "new" && (fields.read(NEW.flags, NEW.flags + 1)[0] & 15) === USES_SHA256;
  // Other tools write headers with more stages, gaps or other hashes, which an edit would spoil.
  const usual = style !== "new" || hashed && sizeAt(fields, 10) <= 2 * SECTOR &&
      sizeAt(fields, NEW.records[0]) === PAGE &&
      (!hasSecond || sizeAt(fields, NEW.records[1]) === middle);
  const medium = style === "new" ? "" : spread ? " (SPI)" : " (SD/MMC)";
  return {
    size: spread ? 2 * end : end,
    headerSize: PAGE,
    parts: hasSecond
      ? [stage("tpl", PAGE, middle), stage("spl", middle, end)]
      : [stage("spl", PAGE, middle)],
    facts: { tag, type: spread ? "rkspi" : "rksd" },
    derived: style === "new"
      ? [...NEW.records.map((at) => at + NEW.hashInRecord), NEW.hash]
        .map((start) => ({ start, end: start + 32 }))
      : [],
    certain: style !== "new" || usual,
    checksumFault: hashed ? () => hashFault(bytes, header) : undefined,
    listing: () =>
      listedRows([
        ["Image Type", `Rockchip ${tag}${medium} boot image`],
        ["Init Data Size", `${firstSize} bytes`],
        ["Boot Data Size", secondSize !== DEFAULT_SECOND_STAGE && `${secondSize} bytes`],
      ]),
    rebuild: usual ? (stages, warn) => rebuild(header, stages, warn, name) : undefined,
  };
}

export const format: BootFormat = {
  title: "Rockchip image",
  loader: "ROM",
  read,
  builder: {
    takes: () => "several",
    build,
    help: "The image that a Rockchip boot ROM loads, such as idbloader.img.",
    fields: {
      soc: { sets: "name", required: true, choices: Object.keys(ROCKCHIP_SOCS), help: "The SoC." },
      type: { sets: "type", help: "For SD and eMMC, the default, or for SPI flash." },
      tpl: { sets: "data", help: "TPL or the DDR firmware, if one runs before SPL." },
      spl: { sets: "data", required: true, help: "SPL." },
    },
  },
};
