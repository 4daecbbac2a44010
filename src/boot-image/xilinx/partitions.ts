/** The tables that Xilinx's bootgen adds to a boot image, for the stages that its FSBL loads. */
import { fail } from "../../base/errors.ts";
import { largest } from "../../base/numbers.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { isFilledWith, sameContent } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import { holdsAt } from "../checksums.ts";
import type { BootImage, InnerPart } from "../format.ts";
import { checkFits, littleAt, refuseSigned, VENDOR_SEAL, wholeImage } from "../header_fields.ts";
import { COMMON, invertedSum, sumHolds } from "./boot_header.ts";

const ROW_SIZE = 64;
const SUM_AT = 60;
const MAX_PARTITIONS = 64;
/** The first table's pointer to the rows. Here and in a partition's row, sizes and offsets count words. */
const FIRST_ROW = 8;
/** A partition's size without its certificate, before encryption, and with all. */
const SIZE = { stored: 0, plain: 4, total: 8 } as const;

/** Where a partition's row has its other fields. Without `next`, rows follow one another. */
export interface RowLayout {
  readonly offset: number;
  readonly digest: number;
  readonly digestSize: number;
  readonly certificate: number;
  readonly next?: number;
}

/** A stage, and what keeps it from being edited. */
export interface Stage extends InnerPart {
  readonly seal?: "signed" | "encrypted" | "hashed";
}

/** `end` is that of the last table, which mkimage puts after the data. */
function readTables(
  source: Source,
  layout: RowLayout,
  title: string,
  at: string,
): { rows: Source[]; end: number } {
  let end = 0;
  if (!littleAt(source, COMMON.tables)) return { rows: [], end };
  const rowAt = (offset: number): Source => {
    end = Math.max(end, offset + ROW_SIZE);
    return wholeImage(source, offset + ROW_SIZE, title, at).slice(offset);
  };
  const table = rowAt(littleAt(source, COMMON.tables));
  const rows: Source[] = [];
  for (let offset = littleAt(table, FIRST_ROW) * 4; offset > 0;) {
    const row = rowAt(offset);
    if (isFilledWith(row.slice(0, SUM_AT), 0)) break;
    if (rows.push(row) > MAX_PARTITIONS) {
      fail(`the ${title} has more than ${MAX_PARTITIONS} partitions`, { at });
    }
    offset = layout.next === undefined ? offset + ROW_SIZE : littleAt(row, layout.next) * 4;
  }
  return { rows, end };
}

function sealOf(row: Source, { digest, certificate }: RowLayout): Stage["seal"] {
  if (littleAt(row, SIZE.stored) !== littleAt(row, SIZE.plain)) return "encrypted";
  if (littleAt(row, certificate)) return "signed";
  return littleAt(row, digest) ? "hashed" : undefined;
}

/** Other tables hold each stage's place and size, so a new one must fit in the old one's room. */
function rebuildInPlace(
  image: Source,
  stages: readonly Stage[],
  contents: readonly Source[],
  title: string,
  at: string,
): Source {
  return stages.reduce((edited, { name, offset, source, seal }, i) => {
    if (isSettled(contents[i]) && sameContent(contents[i], source)) return edited;
    if (seal) refuseSigned(`${name} of the ${title}`, at, seal);
    checkFits(`the new ${name}`, contents[i].size, "its partition holds", source.size, at);
    return edited.patch(offset, contents[i].padTo(source.size));
  }, image);
}

type Contents =
  & Pick<BootImage, "size" | "parts" | "dumped" | "rebuild" | "checksumFault" | "seal">
  & {
    readonly rows: readonly Source[];
    /** What protects the first stage. */
    readonly security: Stage["seal"];
  };

function checksumFault(image: Source, rows: readonly Source[], title: string): string | undefined {
  if (!sumHolds(image)) return `the header of the ${title} does not match its checksum`;
  const bad = rows.findIndex((row) => !holdsAt(row, SUM_AT, invertedSum(row.slice(0, SUM_AT))));
  return bad < 0 ? undefined : `the header of partition ${bad} does not match its checksum`;
}

/** `first` are the stages that the boot header names. Any partitions come after them. */
export function withPartitions(
  source: Source,
  first: readonly Stage[],
  layout: RowLayout,
  title: string,
  at: string,
): Contents {
  const { rows, end: tablesEnd } = readTables(source, layout, title, at);
  const start = littleAt(source, COMMON.start);
  const partitions = rows.map((row, i) => {
    const [stated, stored, total] = [layout.offset, SIZE.stored, SIZE.total]
      .map((field) => littleAt(row, field) * 4);
    // With PMU firmware, mkimage's zynqmpbif gives the first stage's place in bytes. Nothing reads it.
    const offset = i === 0 && stated === start * 4 ? start : stated;
    const digestAt = littleAt(row, layout.digest) * 4;
    const end = largest([
      offset + stored,
      offset + total,
      digestAt && digestAt + layout.digestSize,
    ]);
    const data = wholeImage(source, end, title, at).slice(offset, offset + stored);
    return { name: `partition-${i}`, offset, source: data, seal: sealOf(row, layout), end };
  });
  const own = partitions.find(({ offset }) => offset === start);
  const stages: Stage[] = [
    ...first.map((stage) => ({ ...stage, seal: stage.seal ?? own?.seal })),
    ...partitions.filter((one) => one !== own && one.source.size > 0)
      .sort((a, b) => a.offset - b.offset),
  ];
  const ends = stages.map(({ offset, source }) => offset + source.size);
  if (stages.some(({ offset }, i) => offset < (ends[i - 1] ?? start))) {
    fail(`the partitions of the ${title} overlap`, { at });
  }
  const size = largest([start, tablesEnd, ...ends, ...partitions.map(({ end }) => end)]);
  const image = wholeImage(source, size, title, at);
  const fault = checksumFault(image, rows, title);
  const seal = stages.some(({ seal }) => seal)
    ? VENDOR_SEAL
    : "a checksum of its header only, which holds";
  return {
    size,
    rows,
    security: stages[0]?.seal,
    parts: stages.map(({ name, offset, source }) => ({ name, offset, source })),
    dumped: rows.length > 0 ? partitions.map(({ source }) => source) : undefined,
    checksumFault: () => fault,
    seal: fault ? undefined : seal,
    rebuild: (contents) => rebuildInPlace(image, stages, contents, title, at),
  };
}
