/** An Application Image Script (AIS): the commands that a DaVinci or OMAP-L1 boot ROM runs. */
import { fail } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import {
  configChoice,
  type ConfigLine,
  configNumber,
  configValues,
  readConfig,
} from "../config_file.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import {
  address32,
  checkFits,
  littleAt,
  littleWords,
  onlyFile,
  wholeImage,
} from "../header_fields.ts";
import { listedWord } from "../listing.ts";

const TITLE = "AIS image";
const MAGIC = 0x41504954;
/** Each opcode is this plus a byte. */
const OPCODES = 0x58535900;
const LOAD = 0x01;
const CHECK_CRC = 0x02;
const CLOSE = 0x06;
/** It calls a function of the ROM. The next word has that one's number and its count of values. */
const CALL = 0x0d;
const MAX_COMMANDS = 65536;

interface Keyword {
  readonly code: number;
  readonly romFunction?: number;
  readonly values: string;
  /** As `mkimage -l` calls it. */
  readonly title: string;
}

// deno-fmt-ignore
const KEYWORDS: Readonly<Record<string, Keyword>> = {
  CRCCHECK: { code: CHECK_CRC, values: "CRC SEEK", title: "CRC Validate" },
  CRCON: { code: 0x03, values: "", title: "CRC Enable" },
  CRCOFF: { code: 0x04, values: "", title: "CRC Disable" },
  JMP: { code: 0x05, values: "ADDRESS", title: "Jump" },
  JMPCLOSE: { code: CLOSE, values: "ADDRESS", title: "Jump & Close" },
  BOOT_TABLE: { code: 0x07, values: "TYPE ADDRESS DATA SLEEP", title: "Boot table command" },
  FILL: { code: 0x0a, values: "ADDRESS SIZE TYPE PATTERN", title: "Fill range with pattern" },
  SEQREAD: { code: 0x63, values: "", title: "Sequential read" },
  PLL0: { code: CALL, romFunction: 0, values: "CFG0 CFG1", title: "PLL0" },
  PLL1: { code: CALL, romFunction: 1, values: "CFG0 CFG1", title: "PLL1" },
  CLK: { code: CALL, romFunction: 2, values: "CFG", title: "Clock configuration" },
  DDR2: { code: CALL, romFunction: 3, values: "CFG0 CFG1 PHYC1R SDCR SDTIMR SDTIMR2 SDRCR CLK2XSRC", title: "DDR2 Configuration" },
  EMIFA: { code: CALL, romFunction: 4, values: "SDBCR SDTIMR SDRSRPDEXIT SDRCR DIV4P5", title: "EMIFA" },
  EMIFA_ASYNC: { code: CALL, romFunction: 5, values: "CE2CFG CE3CFG CE4CFG CE5CFG NANDFCR", title: "EMIFA Async" },
  PLL: { code: CALL, romFunction: 6, values: "CFG0 CFG1 CLOCK", title: "PLL & Clock configuration" },
  PSC: { code: CALL, romFunction: 7, values: "CFG", title: "PSC setup" },
  PINMUX: { code: CALL, romFunction: 8, values: "REGISTER MASK VALUE", title: "Pinmux setup" },
};

function encodeLine(line: ConfigLine): Uint8Array {
  const { code, romFunction, values } =
    KEYWORDS[configChoice(KEYWORDS, line.keyword, "AIS command", line.at)];
  const numbers = configValues(line, values).map((value) => configNumber(value, line.at));
  const call = romFunction === undefined ? [] : [numbers.length << 16 | romFunction];
  return littleWords(OPCODES + code, ...call, ...numbers);
}

function loadCommand(address: number, data: Source, at?: string): Source {
  const room = `memory from ${hex(address)} holds`;
  checkFits("the program", data.size, room, 2 ** 32 - Math.max(address, 1), at);
  return Source.join([littleWords(OPCODES + LOAD, address, data.size), data.alignTo(4)]);
}

function build(order: BuildOrder, context: BuildContext): Source {
  const { at, warn } = context;
  const program = onlyFile(order.data, TITLE, at);
  const entry = address32(order.entry ?? order.load ?? 0n, "entry point", at);
  const lines = order.name ? readConfig(order.name, context) : [];
  const close = lines.find(({ keyword }) => keyword.toUpperCase() === "JMPCLOSE");
  if (close) warn(`${close.at}: the ROM stops at JMPCLOSE, so it will not load the program`);
  return Source.join([
    littleWords(MAGIC),
    ...lines.map(encodeLine),
    loadCommand(entry, program, at),
    littleWords(OPCODES + CLOSE, entry),
    // The ROM never reads this second copy, but mkimage writes it unless it is given -s.
    order.copy ? program : Source.EMPTY,
  ]);
}

interface Command {
  readonly code: number;
  readonly start: number;
  readonly end: number;
  readonly keyword?: string;
  /** The first value. */
  readonly address?: number;
  readonly data?: Source;
}

/** Undefined for an opcode that is not known, whose length therefore is not. */
function commandAt(source: Source, start: number, at: string): Command | undefined {
  const word = (i: number): number =>
    littleAt(wholeImage(source, start + 4 * i + 4, TITLE, at), start + 4 * i);
  const code = word(0) - OPCODES;
  if (code === LOAD) {
    const [offset, size] = [start + 12, word(2)];
    const whole = wholeImage(source, offset + alignUp(size, 4), TITLE, at);
    const data = whole.slice(offset, offset + size);
    return { code, start, end: whole.size, address: word(1), data };
  }
  const romFunction = code === CALL ? word(1) & 0xffff : undefined;
  const [keyword, row] =
    Object.entries(KEYWORDS).find(([, row]) =>
      row.code === code && row.romFunction === romFunction
    ) ?? [];
  if (code === CALL) return { code, start, end: start + 8 + 4 * (word(1) >>> 16), keyword };
  if (!row) return undefined;
  const count = row.values.split(" ").filter(Boolean).length;
  const address = count > 0 ? word(1) : undefined;
  return { code, start, end: start + 4 + 4 * count, keyword, address };
}

function commandsOf(source: Source, at: string): Command[] | undefined {
  const commands: Command[] = [];
  for (let start = 4; commands.at(-1)?.code !== CLOSE; start = commands.at(-1)!.end) {
    const command = commandAt(source, start, at);
    if (!command) {
      // TI's own tool has further commands, for compressed and signed sections.
      if (start === 4 || littleAt(source, start) >>> 8 === OPCODES >>> 8) return undefined;
      fail(`the AIS image has no command at ${hex(start)}, and has not ended`, { at });
    }
    if (commands.push(command) > MAX_COMMANDS) {
      fail(`an AIS image may have at most ${MAX_COMMANDS} commands`, { at });
    }
  }
  return commands;
}

function listedCommand({ keyword, address, data }: Command): string {
  return data
    ? `Image at  :   0x${listedWord(address!)} size 0x${listedWord(data.size)}`
    : `AIS cmd   :   ${keyword ? KEYWORDS[keyword].title : "Function"}`;
}

function read(source: Source, at: string): BootImage | undefined {
  if (source.size < 8 || littleAt(source, 0) !== MAGIC) return undefined;
  const commands = commandsOf(source, at);
  if (!commands) return undefined;
  const { end, address: entry } = commands.at(-1)!;
  const loads = commands.filter(({ data }) => data);
  const only = loads.length === 1 ? loads[0].data : undefined;
  const after = source.slice(end, Math.min(end + (only?.size ?? 0), source.size));
  const copied = !!only && isSettled(only) && isSettled(after) && sameContent(after, only);
  const setup = commands.slice(0, -1).filter(({ data }) => !data);
  const rebuild = (parts: readonly Source[]): Source => {
    const changed = new Map(loads.map((load, i) => [load, parts[i]]));
    const script = commands.map((command) =>
      command.data
        ? loadCommand(command.address!, changed.get(command)!, at)
        : source.slice(command.start, command.end)
    );
    return Source.join([littleWords(MAGIC), ...script, copied ? parts[0] : Source.EMPTY]);
  };
  return {
    size: copied ? end + after.size : end,
    headerSize: loads[0] ? loads[0].start + 12 : end,
    parts: loads.map(({ start, data }, i) => {
      return { name: only ? "data" : `load-${i + 1}`, offset: start + 12, source: data! };
    }),
    facts: {
      load: loads.map(({ address }) => hex(address!)).join(" ") || undefined,
      entry: hex(entry!),
      commands: setup.map(({ keyword = "function" }) => keyword).join(" ") || undefined,
    },
    certain: true,
    listing: () => [
      "Image Type:   TI Davinci AIS Boot Image",
      `AIS magic :   ${listedWord(MAGIC)}`,
      ...commands.slice(0, -1).map(listedCommand),
    ],
    // The ROMs of different SoCs take this CRC in different ways, and the image names none.
    rebuild: commands.some(({ code }) => code === CHECK_CRC) ? undefined : rebuild,
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    readsFiles: true,
    dataInHeader: true,
    help: "The script that a TI DaVinci or OMAP-L138 boot ROM runs, such as u-boot-spl.ais.",
    fields: {
      entry: { sets: "entry", required: true, help: "Where the ROM loads and runs the program." },
      config: { sets: "name", help: "A file of commands that the ROM runs first." },
    },
  },
};
