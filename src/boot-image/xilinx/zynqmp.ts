/** What a ZynqMP boot ROM loads: a header with registers to set, PMU firmware, and the first stage. */
import { fail } from "../../base/errors.ts";
import { hex, KIB } from "../../base/numbers.ts";
import { Source } from "../../bytes/source.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import {
  checkFits,
  fieldRange,
  littleAt,
  littleWords,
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
import { listedPartitions, ROW } from "./zynqmp_partitions.ts";

const TITLE = "ZynqMP image";
const HEADER_SIZE = 0x9c0;
/** Other tools leave out the header's last, reserved, bytes. */
const LEAST_HEADER = 0x8b8;
/** `pmufw` and `spl` are each two words: a size, and the room that it takes when secured. */
const FIELD = { entry: 0x2c, pmufw: 0x34, spl: 0x3c, attributes: 0x44, registers: 0xb8 } as const;
const ATTRIBUTES = { hashed: 3 << 8, cpuShift: 10, signed: 3 << 14 } as const;
const CPUS = ["r5", "a53 in 32-bit mode", "a53", "r5 in lockstep"];
const OCM = { start: 0xfffc0000, size: 256 * KIB } as const;
const PMU_RAM = 128 * KIB;

function sealed(header: Source, pmufw: Source, spl: Source, at?: string): Source {
  checkFits("the PMU firmware", pmufw.size, "the PMU's RAM holds", PMU_RAM, at);
  checkFits("the SPL", spl.size, "the on-chip memory holds", OCM.size, at);
  const sizes = littleWords(pmufw.size, pmufw.size, spl.size, spl.size);
  return Source.join([withSum(header.patch(FIELD.pmufw, sizes)), pmufw, spl]);
}

/** mkimage names the PMU firmware with -n, and a release file gives it as data, after SPL. */
function build(order: BuildOrder, context: BuildContext): Source {
  const [{ data, name }, { files, at }] = [order, context];
  const [spl, pmufw = Source.EMPTY, ...more] = name ? [...data, files.open(name, at)] : data;
  if (data.length === 0 || more.length > 0) {
    fail(`a ${TITLE} takes one SPL, and at most one file of PMU firmware`, { at });
  }
  const header = withFields(blankHeader(HEADER_SIZE), {
    [FIELD.entry]: entryPoint(order, OCM.start, at),
    [FIELD.attributes]: CPUS.indexOf("a53") << ATTRIBUTES.cpuShift,
    [FIELD.registers]: registerTable(order.secondName, 0, context),
  });
  return sealed(header, pmufw, spl, at);
}

function sealOf(word: (offset: number) => number): Stage["seal"] {
  if (word(COMMON.key)) return "encrypted";
  if (word(FIELD.attributes) & ATTRIBUTES.hashed) return "hashed";
  const hasMore = [FIELD.pmufw, FIELD.spl].some((field) => word(field + 4) > word(field));
  return hasMore || word(FIELD.attributes) & ATTRIBUTES.signed ? "signed" : undefined;
}

function read(source: Source, at: string): BootImage | undefined {
  if (familyOf(source) !== "ZynqMP") return undefined;
  const fields = wholeImage(source, LEAST_HEADER, TITLE, at);
  const word = (offset: number): number => littleAt(fields, offset);
  const [start, seal] = [word(COMMON.start), sealOf(word)];
  if (start < LEAST_HEADER) fail("the ZynqMP header puts the first stage inside itself", { at });
  const header = wholeImage(source, start, TITLE, at);
  const stage = (name: "pmufw" | "spl", offset: number): Stage[] => {
    const data = wholeImage(source, offset + word(FIELD[name] + 4), TITLE, at).slice(offset);
    return data.size > 0 ? [{ name, offset, source: data, seal }] : [];
  };
  const first = [...stage("pmufw", start), ...stage("spl", start + word(FIELD.pmufw + 4))];
  const { security, rows, ...contents } = withPartitions(source, first, ROW, TITLE, at);
  const resizable = !seal && !word(COMMON.tables) && first.at(-1)?.name === "spl";
  const registers = listedRegisters(header, FIELD.registers).length;
  return {
    ...contents,
    headerSize: start,
    facts: {
      cpu: CPUS[word(FIELD.attributes) >> ATTRIBUTES.cpuShift & 3],
      entry: hex(word(FIELD.entry)),
      registers: registers ? String(registers) : undefined,
      security,
    },
    derived: [fieldRange(FIELD.pmufw, 16), fieldRange(COMMON.sum)],
    certain: true,
    listing: () => [
      "Image Type   : Xilinx ZynqMP Boot Image support",
      wordRow("Image Offset", header, COMMON.start),
      sizeRow("Image Size", header, FIELD.spl, FIELD.spl + 4),
      ...word(FIELD.pmufw) ? [sizeRow("PMUFW Size", header, FIELD.pmufw, FIELD.pmufw + 4)] : [],
      wordRow("Image Load", header, FIELD.entry),
      ...lastRows(header, FIELD.registers),
      ...listedPartitions(source, rows),
    ],
    rebuild: resizable
      ? (stages) => sealed(header, stages.at(-2) ?? Source.EMPTY, stages.at(-1)!, at)
      : contents.rebuild,
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    readsFiles: true,
    help: "The image that a Xilinx ZynqMP boot ROM loads: boot.bin.",
    fields: {
      spl: { sets: "data", required: true, help: "The first stage." },
      pmufw: { sets: "data", help: "The firmware of the platform management unit." },
      registers: { sets: "secondName", help: "A file of registers for the ROM to set first." },
      entry: { sets: "entry", help: "The entry point, a multiple of 64; by default 0xfffc0000." },
    },
  },
};
