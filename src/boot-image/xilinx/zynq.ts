/** What a Zynq-7000 boot ROM loads: a header with registers to set, and then the first stage. */
import { fail } from "../../base/errors.ts";
import { hex, KIB } from "../../base/numbers.ts";
import { Source } from "../../bytes/source.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import {
  checkFits,
  fieldRange,
  littleAt,
  onlyFile,
  wholeImage,
  withFields,
} from "../header_fields.ts";
import {
  blankHeader,
  COMMON,
  entryPoint,
  familyOf,
  lastRows,
  sizeRow,
  withSum,
  wordRow,
} from "./boot_header.ts";
import { type Stage, withPartitions } from "./partitions.ts";
import { listedRegisters, registerTable } from "./registers.ts";

const TITLE = "Zynq image";
const HEADER_SIZE = 0x8c0;
const FIELD = {
  user: 0x2c,
  size: 0x34,
  entry: 0x3c,
  stored: 0x40,
  qspi: 0x44,
  registers: 0xa0,
} as const;
const ROW = { offset: 0x14, digest: 0x20, digestSize: 16, certificate: 0x28 } as const;
/** The on-chip memory that the ROM leaves to the first stage. */
const MAX_SIZE = 192 * KIB;

/** mkimage counts its header in the stage's size, so the ROM copies that much more. */
function sealed(header: Source, spl: Source, at?: string): Source {
  const size = header.size + spl.size;
  checkFits("with its header, the SPL", size, "the ROM loads", MAX_SIZE, at);
  return Source.join([
    withSum(withFields(header, { [FIELD.size]: size, [FIELD.stored]: size })),
    spl,
  ]);
}

function build(order: BuildOrder, context: BuildContext): Source {
  const header = withFields(blankHeader(HEADER_SIZE), {
    [FIELD.entry]: entryPoint(order, 0, context.at),
    [FIELD.registers]: registerTable(order.secondName, 0xffffffff, context),
  });
  return sealed(header, onlyFile(order.data, TITLE, context.at), context.at);
}

function read(source: Source, at: string): BootImage | undefined {
  if (familyOf(source) !== "Zynq") return undefined;
  const header = wholeImage(source, HEADER_SIZE, TITLE, at);
  const word = (offset: number): number => littleAt(header, offset);
  const [start, size] = [word(COMMON.start), word(FIELD.size)];
  if (start < HEADER_SIZE) fail("the Zynq header puts the first stage inside itself", { at });
  const seal = word(COMMON.key) ? "encrypted" : word(FIELD.stored) > size ? "signed" : undefined;
  const byMkimage = start === HEADER_SIZE && size >= start && !seal && !word(FIELD.qspi) &&
    !word(COMMON.tables);
  const spl = wholeImage(source, byMkimage ? size : start + size, TITLE, at).slice(start);
  // A stage that runs from flash has no size here; only its partition has.
  const first: Stage[] = size > 0 ? [{ name: "spl", offset: start, source: spl, seal }] : [];
  const { security, rows: _, ...contents } = withPartitions(source, first, ROW, TITLE, at);
  const registers = listedRegisters(header, FIELD.registers).length;
  return {
    ...contents,
    headerSize: start,
    facts: {
      entry: hex(word(FIELD.entry)),
      registers: registers ? String(registers) : undefined,
      security,
    },
    derived: [FIELD.size, FIELD.stored, COMMON.sum].map((field) => fieldRange(field)),
    certain: true,
    listing: () => [
      "Image Type   : Xilinx Zynq Boot Image support",
      wordRow("Image Offset", header, COMMON.start),
      sizeRow("Image Size", header, FIELD.size, FIELD.stored),
      wordRow("Image Load", header, FIELD.entry),
      wordRow("User Field", header, FIELD.user),
      ...lastRows(header, FIELD.registers),
    ],
    rebuild: byMkimage ? ([spl]) => sealed(header, spl, at) : contents.rebuild,
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    readsFiles: true,
    help: "The image that a Xilinx Zynq-7000 boot ROM loads: boot.bin.",
    fields: {
      registers: { sets: "secondName", help: "A file of registers for the ROM to set first." },
      entry: { sets: "entry", help: "The entry point, a multiple of 64; by default 0." },
    },
  },
};
