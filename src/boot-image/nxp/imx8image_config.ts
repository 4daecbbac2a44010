/** The configuration of an imx8image: settings for the whole, and steps that are taken in order. */
import { fail } from "../../base/errors.ts";
import { oneOf } from "../../base/suggest.ts";
import { configChoice, type ConfigLine, configNumber, configValues } from "../config_file.ts";
import { type Soc, SOCS } from "./imx8image_cores.ts";

/** Images start at multiples of the device's sector or page. */
const SECTORS = {
  sd: 0x400,
  emmc_fastboot: 0x400,
  fspi: 0x1000,
  flexspi: 0x1000,
  nand_4k: 0x1000,
  nand_8k: 0x2000,
  nand_16k: 0x4000,
} as const;

const SETTINGS = {
  /** Boards' files give an offset, which nothing uses. */
  BOOT_FROM: "DEVICE [OFFSET]",
  SOC_TYPE: "SOC",
  CNTR_VERSION: "VERSION",
  SW_VERSION: "NUMBER",
  FUSE_VERSION: "NUMBER",
  DCD_SKIP: "BOOLEAN",
  APPEND: "FILE",
} as const;

const STEPS = {
  CONTAINER: "",
  IMAGE: "CORE FILE [ADDRESS]",
  DATA: "CORE FILE ADDRESS",
  MSG_BLOCK: "FILE KIND ADDRESS",
  DUMMY_DDR: "",
  DUMMY_V2X: "ADDRESS",
  HOLD: "SIZE",
  FILEOFF: "OFFSET",
  FLAG: "FLAGS",
  PARTITION: "NUMBER",
} as const;

export interface Step extends ConfigLine {
  readonly keyword: keyof typeof STEPS;
}

export interface ContainerConfig {
  readonly sector: number;
  readonly soc: Soc | undefined;
  readonly version: number;
  readonly softwareVersion: number;
  readonly fuseVersion: number;
  /** The SCU's firmware sets up DDR by itself, and the ROM is not to. */
  readonly skipsDcd: boolean;
  /** The line that names NXP's own containers, which come first. */
  readonly append: ConfigLine | undefined;
  readonly steps: readonly Step[];
}

/** `name` is the place of the whole configuration. */
export function containerConfig(lines: readonly ConfigLine[], name?: string): ContainerConfig {
  const settings = new Map<string, ConfigLine>();
  const steps: Step[] = [];
  const keywords = { ...SETTINGS, ...STEPS };
  for (const line of lines) {
    const keyword = configChoice(keywords, line.keyword, "keyword", line.at);
    configValues(line, keywords[keyword]);
    if (keyword === "APPEND" && settings.has(keyword)) {
      fail("a second APPEND would be written over the first", { at: line.at });
    }
    if (keyword in STEPS) steps.push({ ...line, keyword: keyword as Step["keyword"] });
    else settings.set(keyword, line);
  }
  const setting = <T>(
    keyword: keyof typeof SETTINGS,
    read: (word: string, at: string) => T,
  ): T | undefined => {
    const line = settings.get(keyword);
    return line && read(line.values[0], line.at);
  };
  const number = (keyword: keyof typeof SETTINGS, bits: number): number =>
    setting(keyword, (word, at) => configNumber(word, at, "C", bits)) ?? 0;
  const device = setting("BOOT_FROM", (word, at) => configChoice(SECTORS, word, "boot device", at));
  return {
    sector: SECTORS[device ?? fail("it has no BOOT_FROM", { at: name })],
    // A name may go on, as IMX8QXP and IMX95 do.
    soc: setting(
      "SOC_TYPE",
      (word, at) => SOCS.find((soc) => word.startsWith(soc)) ?? oneOf(word, SOCS, "SoC", at),
    ),
    version: number("CNTR_VERSION", 8) ? 2 : 0,
    softwareVersion: number("SW_VERSION", 16),
    fuseVersion: number("FUSE_VERSION", 8),
    skipsDcd: setting("DCD_SKIP", (word, at) => oneOf(word, ["true", "false"], "value", at)) ===
      "true",
    append: settings.get("APPEND"),
    steps,
  };
}
