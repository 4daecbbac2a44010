/** The configuration file of `mkimage -T spkgimage`. */
import { fail } from "../../base/errors.ts";
import { KIB, MIB } from "../../base/numbers.ts";
import { configChoice, type ConfigLine, configNumber, configValues } from "../config_file.ts";

/** The least and the greatest value of each keyword. */
const RANGES = {
  VERSION: [1, 15],
  NAND_ECC_ENABLE: [0, 1],
  NAND_ECC_BLOCK_SIZE: [0, 2],
  NAND_ECC_SCHEME: [0, 7],
  NAND_BYTES_PER_ECC_BLOCK: [0, 255],
  ADD_DUMMY_BLP: [0, 1],
  PADDING: [0, 16 * MIB],
} as const;

const UNITS: Readonly<Record<string, number>> = { K: KIB, M: MIB };

type SpkgConfig = Record<keyof typeof RANGES, number>;

/** A keyword that the file leaves out is zero. */
export function spkgConfig(lines: readonly ConfigLine[]): SpkgConfig {
  const config = Object.fromEntries(Object.keys(RANGES).map((name) => [name, 0])) as SpkgConfig;
  for (const line of lines) {
    const { at } = line;
    const keyword = configChoice(RANGES, line.keyword, "keyword", at);
    const [word] = configValues(line, "NUMBER");
    const unit = keyword === "PADDING" ? UNITS[word.slice(-1)] : undefined;
    const value = configNumber(unit ? word.slice(0, -1) : word, at, 10) * (unit ?? 1);
    const [least, most] = RANGES[keyword];
    if (value < least || value > most) {
      fail(`${keyword} must be from ${least} to ${most}, not ${word}`, { at });
    }
    config[keyword] = value;
  }
  return config;
}
