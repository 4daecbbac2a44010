/** Every boot format. A row holds only what must be known before the format's code is loaded. */
import { fail } from "../base/errors.ts";
import { utf8, words } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import type { KeySet, KeyTree } from "../keys/key_set.ts";
import { resemblesAtmel } from "./atmel/vectors.ts";
import type { BootFormat } from "./format.ts";

/** Bytes that an image has at an offset. */
export interface Mark {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

interface FormatRow {
  /** Its file below this folder, without the ending. */
  readonly module: string;
  /** An image has one of these. Those of four bytes or more are also searched for, at each sector. */
  readonly marks: readonly Mark[];
  /** For a format that has no mark: a quick test of whether bytes may start with an image. */
  readonly resembles?: (source: Source) => boolean;
  /** It is searched for at every offset. */
  readonly anywhere?: boolean;
  /** It may lie in a FIT with external data, at the first multiple of this after the tree. */
  readonly afterTree?: number;
  /** The values of mkimage's -T that build it. With any, a release file can have it as an output. */
  readonly types?: readonly string[];
  /** Its builder signs an existing image for a ROM, as an output and for `sign --for`. */
  readonly signsImages?: boolean;
  /** The entry type whose contents it is. */
  readonly entry?: string;
  /** The node of a control tree that holds its key. */
  readonly keyNode?: string;
  /** For an update: the node and the property that list its signers. They have no say in what boots. */
  readonly keyList?: readonly [string, string];
  /** It has signatures of its own. */
  readonly signs?: boolean;
}

function text(offset: number, characters: string): Mark {
  return { offset, bytes: utf8(characters) };
}

function hex(offset: number, digits: string): Mark {
  return { offset, bytes: Uint8Array.fromHex(digits) };
}

function hasAll(...marks: readonly Mark[]): (source: Source) => boolean {
  return (source) => marks.every(({ offset, bytes }) => source.startsWith(bytes, offset));
}

/**
 * An i.MX container's tag and usual flags: unsigned, NXP's, or signed with one of the maker's keys.
 * With other flags, the place of its signature block after one to eight images.
 */
const CONTAINER_MARKS = [
  ...["10", "01", "02", "12", "22", "32"].map((set) => hex(3, `87${set}0000`)),
  ..."019000 021001 039001 041002 059002 061003 079003 081004".split(" ")
    .map((fields) => hex(11, `${fields}0000`)),
];

/** A CSF's first command, with or without an IVT before it, and an IVT. */
const CSF_MARKS = [
  hex(4, "be000c000317"),
  hex(36, "be000c000317"),
  hex(0, "d1002040"),
  hex(0, "d1002041"),
];

/** A Marvell image starts with the code of its boot medium. */
const KWB_MEDIA = ["4d", "5a", "69", "78", "8b", "9c", "ae"].map((code) =>
  Uint8Array.fromHex(code)
);
/** With the flags and page size that usually follow it on SPI flash, an SD card, SATA and NAND. */
const KWB_MARKS = "5a000000 5a010000 ae000000 ae010000 78000000 78010000 8b000008 8b010008"
  .split(" ").map((mark) => hex(0, mark));

/** Its size fits the file, or it loads an Arm branch into a KeyStone's SRAM. */
function likeGpImage(source: Source): boolean {
  return (source.size > 8 && source.startsWith(words(source.size - 8))) ||
    hasAll(hex(0, "00"), hex(4, "0c"), hex(11, "ea"))(source);
}

const LEGACY_TYPES =
  "standalone kernel ramdisk multi firmware script filesystem kernel_noload fdt_legacy".split(" ");

const MEDIATEK_MEDIA = "SF_BOOT EMMC_BOOT SDMMC_BOOT BOOTLOADER! NANDCFG! SPINAND!".split(" ");

/** By the name that `ls` shows and a release file uses. Of two that fit, the first is taken. */
// deno-fmt-ignore
export const BOOT_FORMATS: Readonly<Record<string, FormatRow>> = {
  "pre-load": { module: "u-boot/pre_load_format", marks: [text(0, "UBSH")], anywhere: true, entry: "pre-load", keyNode: "/image/pre-load/sig", signs: true },
  firmware_ivt: { module: "nxp/firmware_ivt", marks: [], resembles: hasAll(hex(0, "27051956"), hex(30, "20")), types: ["firmware_ivt"] },
  mt7621: { module: "mediatek/mt7621", marks: [text(32, "MT7621 NAND")] },
  legacy: { module: "u-boot/legacy", marks: [hex(0, "27051956")], anywhere: true, types: LEGACY_TYPES },

  sunxi_egon: { module: "allwinner/egon", marks: [text(4, "eGON.BT0")], types: ["sunxi_egon"] },
  sunxi_toc0: { module: "allwinner/toc0", marks: [text(0, "TOC0.GLH")], types: ["sunxi_toc0"], signs: true },

  socfpgaimage: { module: "altera/socfpga", marks: [text(0x40, "AS01")], types: ["socfpgaimage", "socfpgaimage_v1"] },

  amlimage: { module: "amlogic/amlimage", marks: [text(16, "@AML")], types: ["amlimage"] },

  atmelimage: { module: "atmel/atmelimage", marks: [], resembles: resemblesAtmel, types: ["atmelimage"] },

  vblock: { module: "chromium/vblock_format", marks: [text(0, "CHROMEOS")], entry: "vblock", signs: true },

  kwbimage: { module: "marvell/kwbimage", marks: KWB_MARKS, resembles: (source) => KWB_MEDIA.some((medium) => source.startsWith(medium)), types: ["kwbimage"], signs: true },

  mtk_image: { module: "mediatek/mtk_image", marks: MEDIATEK_MEDIA.map((mark) => text(0, mark)), types: ["mtk_image"] },
  mtk_lk: { module: "mediatek/lk", marks: [hex(0, "88168858")] },

  imx8mimage: { module: "nxp/imx8mimage", marks: [hex(0, "d1002041")], types: ["imx8mimage"] },
  imximage: { module: "nxp/imximage", marks: [hex(0, "d1002040"), hex(0, "d1002041"), hex(28, "e91972b1")], types: ["imximage"] },
  hab: { module: "nxp/hab_format", marks: [], signsImages: true, signs: true },
  ivt: { module: "nxp/ivt", marks: CSF_MARKS, afterTree: 0x1000 },
  imx8image: { module: "nxp/imx8image", marks: CONTAINER_MARKS, resembles: hasAll(hex(3, "87")), types: ["imx8image"] },
  ahab: { module: "nxp/ahab", marks: [], signsImages: true, signs: true },
  vybridimage: { module: "nxp/vybrid", marks: [hex(4, "2042434601000000")], types: ["vybridimage"] },
  pblimage: { module: "nxp/pblimage", marks: [hex(0, "aa55aa55")], types: ["pblimage"] },
  mxsimage: { module: "nxp/mxsimage", marks: [text(20, "STMP")], types: ["mxsimage"] },
  lpc32xximage: { module: "nxp/lpc32xx", marks: [hex(0, "9600000069000000")], types: ["lpc32xximage"] },

  spkgimage: { module: "renesas/spkg", marks: [text(0, "RZN1")], types: ["spkgimage"] },

  rockchip: { module: "rockchip/idbloader", marks: [text(0, "RKNS"), hex(0, "3b8cdcfc")], types: ["rksd", "rkspi"] },

  stm32image: { module: "st/stm32", marks: [text(0, "STM2")], types: ["stm32image", "stm32imagev2"], signs: true },
  stm32: { module: "st/sign_existing", marks: [], signsImages: true },

  sfspl: { module: "starfive/sfspl", marks: [hex(0, "40020000")], types: ["sfspl"] },

  aisimage: { module: "ti/aisimage", marks: [text(0, "TIPA")], types: ["aisimage"] },
  omapimage: { module: "ti/omapimage", marks: [text(20, "CHSETTINGS"), text(20, "ESHCNITT")], types: ["omapimage"] },
  gpimage: { module: "ti/gpimage", marks: [], resembles: likeGpImage, types: ["gpimage"] },

  k3: { module: "ti/k3_format", marks: [hex(8, "a003020102")], signs: true },

  capsule: { module: "uefi/capsule_format", marks: [hex(0, "edd5cb6d2de8444c"), hex(0, "4660990cc0bc044d"), hex(0, "4b8bd5ace8c05f47")], keyList: ["signature", "capsule-key"], signs: true },

  zynqimage: { module: "xilinx/zynq", marks: [text(0x24, "XNLX")], types: ["zynqimage"] },
  zynqmpimage: { module: "xilinx/zynqmp", marks: [text(0x24, "XNLX")], types: ["zynqmpimage"] },

  fip: { module: "trusted-firmware/fip", marks: [hex(0, "010064aa")], entry: "atf-fip" },
};

/** The names of the formats whose rows pass `test`. */
export function formatsWhere(test: (row: FormatRow) => unknown): string[] {
  return Object.keys(BOOT_FORMATS).filter((name) => test(BOOT_FORMATS[name]));
}

/** The formats that `source` may start with. */
export function formatsLike(source: Source): string[] {
  return formatsWhere(({ marks, resembles }) =>
    marks.some(({ offset, bytes }) => source.startsWith(bytes, offset)) || resembles?.(source)
  );
}

export function formatOfEntry(type: string): string | undefined {
  return formatsWhere(({ entry }) => entry === type)[0];
}

export const MKIMAGE_TYPES: readonly string[] = Object.values(BOOT_FORMATS)
  .flatMap(({ types = [] }) => types);

/** The format that mkimage's `-T type` builds. Any other type is refused by name. */
export function formatOfType(type: string, at?: string): string {
  return formatsWhere(({ types }) => types?.includes(type))[0] ??
    fail(`the image type "${type}" is not supported`, {
      at,
      hint: `fitseal writes FITs and these: ${MKIMAGE_TYPES.join(", ")}.`,
    });
}

const loaded = new Map<string, Promise<{ format: BootFormat }>>();

/**
 * At start-up Deno reads every module that it sees an import could reach. The cast hides these from
 * it, while a bundler still takes in each file that fits the pattern.
 */
export async function loadFormat(name: string): Promise<BootFormat> {
  const { module } = BOOT_FORMATS[name];
  return (await loaded.getOrInsertComputed(name, () => import(`./${module}.ts` as string))).format;
}

/** The sets of keys that keygen makes, each with the file that defines it. */
export const KEY_SETS: Readonly<Record<string, string>> = {
  "hab": "nxp/key_sets",
  "hab-fast": "nxp/key_sets",
  "ahab": "nxp/key_sets",
  "k3": "ti/key_sets",
  "toc0": "allwinner/key_sets",
  "stm32": "st/key_sets",
  "stm32mp13": "st/key_sets",
  "marvell": "marvell/key_sets",
  "capsule": "uefi/key_sets",
};

export async function loadKeySet(name: string): Promise<KeySet> {
  return (await import(`./${KEY_SETS[name]}.ts` as string)).keySets[name];
}

/** The set of keys that a vendor's own tool keeps in `folder`. */
export async function findKeyTree(folder: string): Promise<KeyTree> {
  return (await import("./nxp/cst_tree.ts")).readKeyTree(folder);
}
