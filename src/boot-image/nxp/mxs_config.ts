/** mkimage's language for an MXS boot stream: sections of commands, and tables of register writes. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { bigEndian, joinBytes, words } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { AES_BLOCK } from "../../crypto/aes.ts";
import {
  configChoice,
  type ConfigLine,
  configNumber,
  configValues,
  readConfig,
} from "../config_file.ts";
import type { BuildContext } from "../format.ts";
import { checkFits, littleWords } from "../header_fields.ts";
import { BOOTABLE, type Command, type Section } from "./mxs_stream.ts";

/** The i.MX28's names come first. The i.MX23 counts its SPI ports from one less. */
export const BOOT_MODES: Readonly<Record<string, number>> = {
  USB: 0,
  I2C: 1,
  SPI2_FLASH: 2,
  SPI3_FLASH: 3,
  NAND_BCH: 4,
  JTAG: 6,
  SPI3_EEPROM: 8,
  SD_SSP0: 9,
  SD_SSP1: 10,
  SPI1_FLASH: 2,
  SPI2_EEPROM: 8,
};

/** A table of device configuration data (DCD) has a tag and flags for each of these. */
const DCD_STEPS: Readonly<Record<string, readonly [tag: number, flags: number]>> = {
  WRITE: [0xcc, 0],
  ANDC: [0xcc, 0x10],
  ORR: [0xcc, 0x18],
  EQZ: [0xcf, 0],
  EQ: [0xcf, 0x10],
  NEQ: [0xcf, 0x08],
  NEZ: [0xcf, 0x18],
  NOOP: [0xc0, 0],
};
const HAB_VERSION = 0x40;
/** With many more, the header's 16-bit place of the keys would overflow. */
const MAX_SECTIONS = 65000;

export interface PlacedCommand extends Command {
  readonly at?: string;
}

interface Scope {
  readonly context: BuildContext;
  /** The steps of each DCD so far, by its number. */
  readonly tables: Map<number, Uint8Array[]>;
}

/** mkimage drops a line whose number has no prefix, so no base can be taken for granted. */
function numberOf(word: string, at: string): number {
  if (!/^0x/i.test(word)) fail(`"${word}" is not a number that starts with 0x`, { at });
  return configNumber(word, at);
}

function numbers(line: ConfigLine, usage: string): number[] {
  return configValues(line, usage).map((word) => numberOf(word, line.at));
}

/** The line with `word` joined to its keyword, where that is its first value. */
function after(word: string, line: ConfigLine): ConfigLine | undefined {
  const [first, ...values] = line.values;
  if (first?.toUpperCase() === word) return { ...line, keyword: `${line.keyword} ${word}`, values };
}

function habHeader(tag: number, size: number, parameter: number): Uint8Array {
  return joinBytes(Uint8Array.of(tag), bigEndian(size, 2), Uint8Array.of(parameter));
}

function dcdStep(line: ConfigLine): Uint8Array {
  const [, name, width] = /^(.*?)(?:\.([^.]*))?$/s.exec(line.keyword)!;
  const step = configChoice(DCD_STEPS, name, "DCD command", line.at);
  const [tag, flags] = DCD_STEPS[step];
  if (step === "NOOP") {
    configValues(line, "");
    return habHeader(tag, 4, flags);
  }
  if (!["1", "2", "4"].includes(width)) {
    fail(`${step} needs a width in bytes: ${step}.1, ${step}.2 or ${step}.4`, { at: line.at });
  }
  const header = habHeader(tag, 12, flags | Number(width) - 1);
  return joinBytes(header, words(...numbers(line, "ADDRESS VALUE")));
}

function loadCommand(line: ConfigLine, { context, tables }: Scope): Command {
  const { at } = line;
  const load = (address: number, data: Source, flags = 0): Command => {
    return { operation: "LOAD", flags, values: [address], data: data.alignTo(AES_BLOCK) };
  };
  const [ivt, dcd] = [after("IVT", line), after("DCD", line)];
  if (ivt) {
    const [address, entry] = numbers(ivt, "ADDRESS ENTRY");
    // mkimage puts the size's bytes in this order, and boards boot with it.
    const header = habHeader(0xd1, 32 << 8, HAB_VERSION);
    return load(address, Source.join([header, littleWords(entry, 0, 0, 0, address, 0, 0)]));
  }
  if (dcd) {
    const [address, id] = numbers(dcd, "ADDRESS NUMBER");
    const steps = Source.join(tables.get(id) ?? fail(`no DCD ${hex(id)} comes before`, { at }));
    checkFits("the DCD", 4 + steps.size, "its header counts", 0xffff, at);
    return load(address, Source.join([habHeader(0xd2, 4 + steps.size, HAB_VERSION), steps]), 1);
  }
  const [address, path] = configValues(line, "ADDRESS FILE");
  return load(numberOf(address, at), context.files.open(path, at));
}

function branch(operation: "JUMP" | "CALL", line: ConfigLine): Command {
  const hab = after("HAB", line);
  const [address, argument = 0] = numbers(hab ?? line, "ADDRESS [ARGUMENT]");
  return { operation, flags: hab ? 1 : 0, values: [address, 0, argument] };
}

function nothing(line: ConfigLine): Command {
  return { operation: "NOP", flags: 0, values: numbers(line, "") };
}

const COMMANDS: Readonly<Record<string, (line: ConfigLine, scope: Scope) => Command>> = {
  NOP: nothing,
  NOOP: nothing,
  TAG(line): Command {
    const last = after("LAST", line);
    return { operation: "TAG", flags: last ? 1 : 0, values: numbers(last ?? line, "") };
  },
  LOAD: loadCommand,
  FILL(line): Command {
    const [address, pattern, size] = numbers(line, "ADDRESS PATTERN SIZE");
    return { operation: "FILL", flags: 0, values: [address, size, pattern] };
  },
  JUMP: (line) => branch("JUMP", line),
  CALL: (line) => branch("CALL", line),
  MODE(line): Command {
    const mode = configChoice(BOOT_MODES, configValues(line, "MODE")[0], "boot mode", line.at);
    return { operation: "MODE", flags: 0, values: [0, 0, BOOT_MODES[mode]] };
  },
};

interface OpenSection extends Section<PlacedCommand> {
  readonly commands: PlacedCommand[];
  readonly at: string;
}

function openSection(line: ConfigLine, earlier: readonly Section[]): OpenSection {
  const { at } = line;
  const [number, flag] = configValues(line, "NUMBER [BOOTABLE]");
  if (flag !== undefined) configChoice({ BOOTABLE }, flag, "section flag", at);
  if (earlier.length >= MAX_SECTIONS) fail(`there may be ${MAX_SECTIONS} sections`, { at });
  return { id: numberOf(number, at), flags: flag ? BOOTABLE : 0, commands: [], at };
}

export function readMxsConfig(
  path: string,
  context: BuildContext,
): { sections: Section<PlacedCommand>[]; showsProgress: boolean } {
  const sections: OpenSection[] = [];
  const scope: Scope = { context, tables: new Map() };
  let table: Uint8Array[] | undefined;
  let showsProgress = false;
  for (const line of readConfig(path, context)) {
    const { at } = line;
    const keyword = line.keyword.toUpperCase();
    if (keyword === "DISPLAYPROGRESS") {
      configValues(line, "");
      showsProgress = true;
    } else if (keyword === "SECTION") {
      sections.push(openSection(line, sections));
      table = undefined;
    } else if (keyword === "DCD") {
      const [id] = numbers(line, "NUMBER");
      if (scope.tables.has(id)) fail(`there is already a DCD ${hex(id)}`, { at });
      scope.tables.set(id, table = []);
    } else if (table) table.push(dcdStep(line));
    else {
      const name = configChoice(COMMANDS, line.keyword, "command", at);
      const { commands } = sections.at(-1) ?? fail(`${name} stands before any SECTION`, { at });
      if ((name === "TAG") !== (commands.length === 0)) {
        fail("a section has one TAG, which is its first command", { at });
      }
      commands.push({ ...COMMANDS[name](line, scope), at });
    }
  }
  const empty = sections.find(({ commands }) => commands.length === 0);
  if (empty) fail("this section has no TAG", { at: empty.at });
  if (!sections.some(({ flags }) => flags)) fail("no SECTION is BOOTABLE", { at: path });
  return { sections, showsProgress };
}
