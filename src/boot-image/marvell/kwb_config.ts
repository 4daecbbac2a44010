/** kwbimage.cfg: the boot medium, the registers that the ROM sets, and the programs that it runs. */
import { fail } from "../../base/errors.ts";
import { isPowerOfTwo, KIB } from "../../base/numbers.ts";
import type { Source } from "../../bytes/source.ts";
import {
  configChoice,
  type ConfigLine,
  configNumber,
  configValues,
  readConfig,
} from "../config_file.ts";
import type { BuildContext } from "../format.ts";
import { CSK_COUNT, MAX_SECTOR, MEDIA, type MediumName, SECTOR } from "./kwb_layout.ts";

/** The header counts a binary's arguments in one byte. */
export const MAX_ARGUMENTS = 255;

/** What the ROM does before it loads the data. */
export type Step =
  & { readonly at: string }
  & (
    | { readonly kind: "write"; readonly address: number; readonly value: number }
    /** With 0 the ROM sets up SDRAM instead of waiting. */
    | { readonly kind: "delay"; readonly milliseconds: number }
    | {
      readonly kind: "binary";
      readonly code: Source;
      readonly args: readonly number[];
      readonly address?: number;
    }
  );

/** A keyword that has one value and is given once. */
interface Setting {
  /** The value as the header holds it. */
  read(word: string, at: string): number;
  /** The header version that has a place for it, where only one has. */
  readonly only?: number;
}

function choice(table: Readonly<Record<string, number>>, what: string): Setting["read"] {
  return (word, at) => table[configChoice(table, word, what, at)];
}

function byPlace(names: string): Record<string, number> {
  return Object.fromEntries(names.split(" ").map((name, i) => [name, i]));
}

function sectorSize(word: string, at: string): number {
  const size = configNumber(word, at, "C");
  if (isPowerOfTwo(size) && size >= SECTOR && size <= MAX_SECTOR) return size;
  fail(`a SATA block size is a power of two from ${SECTOR} to ${MAX_SECTOR}, not ${word}`, { at });
}

const MEDIUM_NAMES = Object.keys(MEDIA) as MediumName[];

const SETTINGS = {
  VERSION: { read: choice(byPlace("0 1"), "header version") },
  BOOT_FROM: { read: choice(byPlace(MEDIUM_NAMES.join(" ")), "boot medium") },
  CPU: { read: choice({ FEROCEON: 0, A9: 0, SHEEVA: 1 }, "CPU") },
  NAND_ECC_MODE: { read: choice(byPlace("default hamming rs disabled"), "ECC mode"), only: 0 },
  NAND_PAGE_SIZE: { read: (word, at) => configNumber(word, at, 16, 16) },
  NAND_BLKSZ: { read: (word, at) => Math.floor(configNumber(word, at, 16, 24) / (64 * KIB)) },
  NAND_BADBLK_LOCATION: { read: (word, at) => configNumber(word, at, 16, 8) },
  SATA_BLKSZ: { read: sectorSize },
  BAUDRATE: {
    read: choice(byPlace("0 2400 4800 9600 19200 38400 57600 115200"), "baud rate"),
    only: 1,
  },
  UART_PORT: { read: (word, at) => configNumber(word, at, 16, 2), only: 1 },
  UART_MPP: { read: (word, at) => configNumber(word, at, 16, 3), only: 1 },
  DEBUG: { read: (word, at) => Math.min(configNumber(word, at, 10), 1), only: 1 },
} as const satisfies Record<string, Setting>;

type SettingName = keyof typeof SETTINGS;

function binaryStep({ keyword, values, at }: ConfigLine, { files }: BuildContext): Step {
  const [path, ...rest] = values;
  const placed = rest.at(-2)?.toUpperCase() === "LOAD_ADDRESS";
  const args = placed ? rest.slice(0, -2) : rest;
  if (path === undefined || args.some((word) => word.toUpperCase() === "LOAD_ADDRESS")) {
    fail(`write: ${keyword} FILE [ARGUMENT]... [LOAD_ADDRESS ADDRESS]`, { at });
  }
  if (args.length > MAX_ARGUMENTS) fail(`a binary takes ${MAX_ARGUMENTS} arguments`, { at });
  const code = files.open(path, at);
  if (code.size === 0) fail(`${path} is empty`, { at });
  return {
    kind: "binary",
    at,
    code,
    args: args.map((word) => configNumber(word, at)),
    address: placed && configNumber(rest.at(-1)!, at) || undefined,
  };
}

const STEPS: Readonly<Record<string, (line: ConfigLine, context: BuildContext) => Step>> = {
  DATA(line): Step {
    const { at } = line;
    const [address, value] = configValues(line, "ADDRESS VALUE").map((w) => configNumber(w, at));
    return { kind: "write", at, address, value };
  },
  DATA_DELAY(line): Step {
    const [{ at }, [word]] = [line, configValues(line, "MILLISECONDS|SDRAM_SETUP")];
    const setsUp = word.toUpperCase() === "SDRAM_SETUP";
    return { kind: "delay", at, milliseconds: setsUp ? 0 : configNumber(word, at, 10, 8) || 1 };
  },
  BINARY: binaryStep,
};

/** A key's name, and the line that gives it. */
export interface KeyLine {
  readonly name: string;
  readonly at?: string;
}

interface SecureConfig {
  /** All that are about the secure header. */
  readonly lines: readonly ConfigLine[];
  readonly keys: Readonly<Record<"KAK" | "CSK", KeyLine | undefined>>;
  readonly index?: { readonly value: number; readonly at: string };
  readonly jtagDelay: number;
  readonly box: number;
  readonly flash: number;
}

/** With the values that each takes. mkimage wants a value even after a flag, and passes over it. */
const SECURE_KEYWORDS = {
  KAK: "NAME",
  CSK: "NAME",
  CSK_INDEX: "INDEX",
  JTAG_DELAY: "DELAY",
  BOX_ID: "ID",
  FLASH_ID: "ID",
  SEC_SPECIALIZED_IMG: "[1]",
  SEC_COMMON_IMG: "[1]",
} as const;

function readSecure(lines: readonly ConfigLine[], { warn }: BuildContext): SecureConfig {
  const given = new Map<string, ConfigLine>();
  for (const line of lines) {
    const { keyword, at } = line;
    const [value] = configValues(line, SECURE_KEYWORDS[keyword as keyof typeof SECURE_KEYWORDS]);
    const first = given.getOrInsert(keyword, line);
    if (first.values[0] !== value) fail(`${keyword} has another value at ${first.at}`, { at });
  }
  const number = (keyword: string, bits: number): number => {
    const line = given.get(keyword);
    return line ? configNumber(line.values[0], line.at, "C", bits) : 0;
  };
  const [special, common] = [given.get("SEC_SPECIALIZED_IMG"), given.get("SEC_COMMON_IMG")];
  if (special && common) {
    fail(`this contradicts SEC_COMMON_IMG at ${common.at}`, { at: special.at });
  }
  const id = (keyword: string): number => {
    const [value, line] = [number(keyword, 32), given.get(keyword)];
    if (special || !line) return value;
    warn(`${line.at}: ${keyword} has no effect: only SEC_SPECIALIZED_IMG puts it in the image`);
    return 0;
  };
  const key = (keyword: string): KeyLine | undefined => {
    const line = given.get(keyword);
    return line && { name: line.values[0], at: line.at };
  };
  const index = given.get("CSK_INDEX");
  return {
    lines,
    keys: { KAK: key("KAK"), CSK: key("CSK") },
    index: index && { value: number("CSK_INDEX", Math.log2(CSK_COUNT)), at: index.at },
    jtagDelay: number("JTAG_DELAY", 8),
    box: id("BOX_ID"),
    flash: id("FLASH_ID"),
  };
}

const NO_FUSE_FILE = 'no file of fuse commands is written; see "fitseal fuses"';

/** Keywords that change nothing in the image, with the reason. */
const WITHOUT_EFFECT: Readonly<Record<string, string>> = {
  DEST_ADDR: "the load address is given outside this file",
  EXEC_ADDR: "the entry point is given outside this file",
  SEC_BOOT_DEV: NO_FUSE_FILE,
  SEC_FUSE_DUMP: NO_FUSE_FILE,
};

const KEYWORDS = { ...SETTINGS, ...STEPS, ...SECURE_KEYWORDS, ...WITHOUT_EFFECT };

export interface KwbConfig {
  readonly medium: MediumName;
  /** Only those that the header's version has a place for. */
  readonly settings: Readonly<Partial<Record<SettingName, number>>>;
  readonly steps: readonly Step[];
  readonly secure: SecureConfig;
}

export function readKwbConfig(path: string, context: BuildContext): KwbConfig {
  const given = new Map<SettingName, { value: number; at: string }>();
  const [steps, secure]: [Step[], ConfigLine[]] = [[], []];
  const lines = readConfig(path, context);
  if (lines.length === 0) context.warn(`${path} is empty, so the ROM will not set up memory`);
  for (const line of lines) {
    const { at } = line;
    const name: string = configChoice(KEYWORDS, line.keyword, "keyword", at);
    if (name in SECURE_KEYWORDS) secure.push({ ...line, keyword: name });
    else if (name in STEPS) steps.push(STEPS[name](line, context));
    else if (name in WITHOUT_EFFECT) {
      context.warn(`${at}: ${name} has no effect: ${WITHOUT_EFFECT[name]}`);
    } else {
      const value = SETTINGS[name as SettingName].read(configValues(line, "VALUE")[0], at);
      const first = given.getOrInsert(name as SettingName, { value, at });
      if (first.value !== value) fail(`${name} has another value at ${first.at}`, { at });
    }
  }
  const version = given.get("VERSION")?.value ?? 0;
  const settings: Partial<Record<SettingName, number>> = {};
  for (const [name, { value, at }] of given) {
    const { only = version }: Setting = SETTINGS[name];
    if (only === version) settings[name] = value;
    else if (value) context.warn(`${at}: ${name} has no effect in a version ${version} header`);
  }
  const { BOOT_FROM: medium } = settings;
  return {
    medium: medium === undefined ? "spi" : MEDIUM_NAMES[medium],
    settings,
    steps,
    secure: readSecure(secure, context),
  };
}

/** Whether the file asks for a secure header. It opens no other file, and warns of nothing. */
export function asksForKeys(path: string, { files, at }: BuildContext): boolean {
  return readConfig(path, { files, at }).some(({ keyword }) =>
    keyword.toUpperCase() === "CSK_INDEX"
  );
}
