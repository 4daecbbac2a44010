/** What an AT91 or SAMA5 boot ROM loads: a program with its size among its vectors. No checksum. */
import { fail } from "../../base/errors.ts";
import { Source } from "../../bytes/source.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import {
  checkFits,
  littleAt,
  littleWords,
  onlyFile,
  wholeImage,
  withFields,
} from "../header_fields.ts";
import { pmeccFacts, pmeccListing, pmeccWord } from "./pmecc.ts";
import {
  hasVectors,
  MAX_SIZE,
  PMECC_COPIES,
  pmeccSize,
  resemblesAtmel,
  SIZE_VECTOR,
} from "./vectors.ts";

const TITLE = "Atmel image";

function sealed(pmecc: Source, program: Source, at?: string): Source {
  if (!hasVectors(program)) {
    fail("the program does not start with Arm vectors, so an Atmel ROM would pass over it", {
      at,
      hint: "Each of its first seven words but the sixth must be a B or an LDR PC instruction.",
    });
  }
  checkFits("the program", program.size, "the largest SRAM holds", MAX_SIZE, at);
  return Source.join([pmecc, withFields(program, { [SIZE_VECTOR]: program.size })]);
}

function build({ data, name, entry, xip }: BuildOrder, { at }: BuildContext): Source {
  if (entry !== undefined || xip) {
    fail(`an ${TITLE} runs from its first byte in SRAM, and takes neither -e nor -x`, { at });
  }
  const file = onlyFile(data, TITLE, at);
  // The file may come with a PMECC header, which stays unless there are new settings.
  const start = pmeccSize(file);
  const pmecc = name
    ? Source.of(littleWords(...Array(PMECC_COPIES).fill(pmeccWord(name, at))))
    : file.slice(0, start);
  return sealed(pmecc, file.slice(start), at);
}

function read(source: Source, at: string, expected: boolean): BootImage | undefined {
  if (!resemblesAtmel(source)) return undefined;
  const start = pmeccSize(source);
  const length = littleAt(source, start + SIZE_VECTOR);
  if (start === 0 && length > source.size && !expected) return undefined;
  const program = wholeImage(source, start + length, TITLE, at).slice(start);
  const pmecc = start > 0 ? littleAt(source, 0) : undefined;
  return {
    size: start + length,
    headerSize: start,
    // Without its size it is a plain program again.
    parts: [{ name: "spl", offset: start, source: withFields(program, { [SIZE_VECTOR]: 0 }) }],
    facts: pmecc ? pmeccFacts(pmecc) : {},
    listing: () => [
      `Image Type:\tATMEL ROM-Boot Image ${pmecc ? "with" : "without"} PMECC Header`,
      ...pmecc ? pmeccListing(pmecc) : [],
      `\t\t6'th vector has ${length} set`,
    ],
    rebuild: ([program]) => sealed(source.slice(0, start), program, at),
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    help: "The image that an Atmel AT91 or SAMA5 boot ROM loads: boot.bin.",
    fields: {
      pmecc: {
        sets: "name",
        help: "For NAND: usePmecc, sectorPerPage, sectorSize, spareSize, eccBits and eccOffset, " +
          "each as NAME=VALUE, with commas between them.",
      },
    },
  },
};
