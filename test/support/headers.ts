// One image of each kind whose header wraps a program and needs few settings.
import { built } from "./formats.ts";
import { noise } from "./workspace.ts";

/** Noise that starts with Arm vectors, and is empty where some formats put their fields. */
export function armProgram(label: string, size: number) {
  const program = noise(label, size).fill(0, 0x40, 0x54);
  for (let vector = 0; vector < 8; vector++) program[vector * 4 + 3] = 0xea;
  return program.fill(0, 20, 24);
}

export const PMECC =
  "usePmecc=1,sectorPerPage=4,sectorSize=512,spareSize=64,eccBits=4,eccOffset=36";

export const HEADER_FILES = {
  "registers.txt": "// unlock\n0xf8000008 0x0000df0d\nf8000110 fa220 // PLL\n",
  "spkg.cfg": `# NAND
VERSION 1
NAND_ECC_BLOCK_SIZE 1
NAND_ECC_ENABLE 1
NAND_ECC_SCHEME 3
NAND_BYTES_PER_ECC_BLOCK 28
ADD_DUMMY_BLP 1
PADDING 1K
`,
  "pmufw": noise("pmufw", 100),
};

const MEDIATEK = "-T mtk_image -a 201000 -n";

/** mkimage's options, and the part that holds the program. */
export const HEADERS = {
  stm32mp15: { line: "-T stm32image -a 2ffc2500 -e 2ffc2540", part: "data" },
  stm32mp13: { line: "-T stm32imagev2 -a 2ffe0000", part: "data" },
  sama5: { line: "-T atmelimage", part: "spl" },
  sama5Nand: { line: `-T atmelimage -n ${PMECC}`, part: "spl" },
  mediatekSd: { line: `${MEDIATEK} media=sdmmc;hdroffset=0x4400;arm64=1`, part: "data" },
  mediatekNand: { line: `${MEDIATEK} media=snand;nandinfo=2k+64`, part: "data" },
  mediatekHsm: { line: `${MEDIATEK} media=snand;nandinfo=hsm20:2k+128`, part: "data" },
  mediatekLk: { line: `${MEDIATEK} lk=1;lkname=second`, part: "data" },
  mt7621: { line: `${MEDIATEK} mt7621=1`, part: "spl" },
  cyclone5: { line: "-T socfpgaimage", part: "spl" },
  arria10: { line: "-T socfpgaimage_v1 -e 40", part: "spl" },
  zynq: { line: "-T zynqimage -R registers.txt -e 40", part: "spl" },
  zynqmp: { line: "-T zynqmpimage -R registers.txt -n pmufw", part: "spl" },
  lpc32xx: { line: "-T lpc32xximage", part: "spl" },
  rzn1: { line: "-T spkgimage -n spkg.cfg -a 20040000 -e 20040001", part: "data" },
  jh7110: { line: "-T sfspl", part: "spl" },
  gxbb: { line: "-T amlimage -n gxbb", part: "spl" },
};

export function sampleHeader(kind: keyof typeof HEADERS, program = armProgram("program", 200)) {
  return built(HEADERS[kind].line, [program], HEADER_FILES);
}
