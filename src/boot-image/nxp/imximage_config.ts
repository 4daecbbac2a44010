/** The configuration file of an imximage. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import type { Source } from "../../bytes/source.ts";
import { configChoice, configNumber, configValues, readConfig } from "../config_file.ts";
import type { BuildContext } from "../format.ts";
import { DCD_COMMANDS, type DcdStep } from "./dcd.ts";
import { MAX_DEVICE_OFFSET } from "./hab.ts";

/** Where the ROM looks for the header, and how much it reads before it has looked at that. */
const DEVICES = {
  sd: { offset: 0x400, firstRead: 0x1000 },
  spi: { offset: 0x400, firstRead: 0x1000 },
  nand: { offset: 0x400, firstRead: 0x1000 },
  sata: { offset: 0x400, firstRead: 0x1000 },
  onenand: { offset: 0x100, firstRead: 0x400 },
  nor: { offset: 0x1000, firstRead: 0x1000 },
  qspi: { offset: 0x1000, firstRead: 0x1000 },
} as const;

const SETTINGS = {
  IMAGE_VERSION: "VERSION",
  BOOT_FROM: "DEVICE",
  BOOT_OFFSET: "OFFSET",
  CSF: "SIZE",
  PLUGIN: "FILE ADDRESS",
} as const;

export interface Plugin {
  readonly code: Source;
  /** Where the ROM puts the start of its device. */
  readonly address: number;
  readonly at: string;
}

export interface ImxConfig {
  readonly version: number;
  /** Where the header belongs on its device. */
  readonly offset: number;
  /** The program starts no earlier on the device. */
  readonly firstRead: number;
  readonly csfSize: number;
  readonly steps: readonly DcdStep[];
  readonly plugin?: Plugin;
}

export function readImxConfig(path: string, context: BuildContext): ImxConfig {
  let [version, firstRead, csfSize] = [1, 0, 0];
  let offset: number | undefined;
  let plugin: Plugin | undefined;
  const steps: DcdStep[] = [];
  for (const line of readConfig(path, context)) {
    const { at } = line;
    const keyword = configChoice({ ...SETTINGS, ...DCD_COMMANDS }, line.keyword, "keyword", at);
    // Many boards put commas between the numbers.
    const number = (word: string): number => configNumber(word.replace(/,$/, ""), at);
    if (keyword in DCD_COMMANDS) {
      const [width, address, value] = configValues(line, "WIDTH ADDRESS VALUE").map(number);
      if (![1, 2, 4].includes(width)) fail(`a register has 1, 2 or 4 bytes, not ${width}`, { at });
      if (version === 2 && width !== 4) {
        context.warn(`${at}: as with mkimage, this becomes an access of 4 bytes`);
      }
      steps.push({ command: keyword as DcdStep["command"], width, address, value, at });
      continue;
    }
    const [first, second] = configValues(line, SETTINGS[keyword as keyof typeof SETTINGS]);
    if (version !== 2 && (keyword === "CSF" || keyword === "PLUGIN")) {
      fail(`${keyword} needs IMAGE_VERSION 2 before it`, { at });
    }
    switch (keyword) {
      case "IMAGE_VERSION":
        if (steps.length > 0 || offset !== undefined || plugin || csfSize) {
          fail("IMAGE_VERSION must come first", { at });
        }
        version = number(first);
        if (version !== 1 && version !== 2) fail(`IMAGE_VERSION is 1 or 2, not ${first}`, { at });
        break;
      case "BOOT_FROM":
        ({ offset, firstRead } = DEVICES[configChoice(DEVICES, first, "boot device", at)]);
        break;
      case "BOOT_OFFSET":
        offset = number(first);
        if (offset > MAX_DEVICE_OFFSET) {
          fail(`BOOT_OFFSET is ${hex(offset)}, and at most ${hex(MAX_DEVICE_OFFSET)}`, { at });
        }
        break;
      case "CSF":
        csfSize = number(first);
        break;
      case "PLUGIN":
        plugin = { code: context.files.open(first, at), address: number(second), at };
    }
  }
  if (offset === undefined) fail("it has neither BOOT_FROM nor BOOT_OFFSET", { at: path });
  if (plugin && (csfSize || steps.length > 0)) {
    fail(`an image with a plugin can have no ${csfSize ? "CSF" : "DCD"}`, { at: plugin.at });
  }
  return { version, offset, firstRead, csfSize, steps, plugin };
}
