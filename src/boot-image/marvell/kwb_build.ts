/** Makes a Marvell image from its configuration file and its data. */
import { fail } from "../../base/errors.ts";
import { alignUp, hex, KIB } from "../../base/numbers.ts";
import { littleEndian } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { byteSum } from "../checksums.ts";
import type { BuildContext, BuildOrder } from "../format.ts";
import { address32, littleWords, onlyFile, withFields } from "../header_fields.ts";
import { type KwbConfig, MAX_ARGUMENTS, readKwbConfig, type Step } from "./kwb_config.ts";
import {
  assemble,
  FIELD,
  MAIN_SIZE,
  mediumOf,
  NO_ADDRESS,
  OPTIONAL,
  optionalHeader,
  SECTOR,
  sizedHeader,
  TABLE,
  TITLE,
  usualOffset,
} from "./kwb_layout.ts";
import { secureBody, signHeader, signingOf } from "./kwb_sign.ts";

/** Where the ROM copies the header, and how it wants a binary in it aligned. */
const A9 = { base: 0x40000000, align: 4 } as const;
const SHEEVA = { base: 0x40000000 + 16 * KIB, align: 16 } as const;

/** By the header's version: where flash is mapped, so that data can run in place. */
const XIP_WINDOWS = [
  [{ start: 0xe8000000, end: 0xf0000000 }],
  [{ start: 0xd4000000, end: 0xd8000000 }, { start: 0xd8000000, end: 0xe0000000 }],
];

function mainHeader({ settings, medium }: KwbConfig, extended: boolean): Source {
  const { BAUDRATE: rate = 0, UART_PORT: port = 0, UART_MPP: pins = 0 } = settings;
  const byte = (value = 0): Uint8Array => Uint8Array.of(value);
  return withFields(Source.fill(MAIN_SIZE), {
    [FIELD.medium]: byte(mediumOf(medium, SECTOR).id),
    [FIELD.flags]: byte(settings.NAND_ECC_MODE ?? settings.DEBUG),
    [FIELD.nandPage]: littleEndian(settings.NAND_PAGE_SIZE ?? 0, 2),
    [FIELD.version]: byte(settings.VERSION),
    [FIELD.uart]: byte(rate | port << 3 | pins << 5),
    [FIELD.nandBlock]: byte(settings.NAND_BLKSZ),
    [FIELD.badBlockMark]: byte(settings.NAND_BADBLK_LOCATION),
    [FIELD.extensions]: byte(extended ? 1 : 0),
  });
}

/** Version 0's table of registers; empty where there are none. */
function registerTable(steps: readonly Step[], { warn }: BuildContext): Source {
  const writes: Uint8Array[] = [];
  for (const step of steps) {
    const { at } = step;
    if (step.kind === "binary") fail("BINARY needs a header of VERSION 1", { at });
    if (step.kind === "delay") warn(`${at}: DATA_DELAY has no effect in a version 0 header`);
    else if (writes.length < TABLE.most) writes.push(littleWords(step.address, step.value));
    // A pair of zeros ends the list, as the end of the table does.
    else if (step.address || step.value) {
      fail(`a version 0 header has room for ${TABLE.most} DATA lines`, { at });
    }
  }
  if (writes.length === 0) return Source.EMPTY;
  const start = Source.of(littleWords(MAIN_SIZE + TABLE.registers)).padTo(TABLE.registers);
  const table = Source.join([start, ...writes]).padTo(TABLE.size - 1);
  return Source.join([table, byteSum(table, 1)]);
}

/** The ROM runs a binary where it lies in the header, so blank arguments move it to its address. */
function binaryBody(
  { code, args, address, at }: Extract<Step, { kind: "binary" }>,
  offset: number,
  { base, align }: typeof A9 | typeof SHEEVA,
): Source {
  const argumentsAt = base + offset + 8;
  const [lowest, highest] = [argumentsAt + 4 * args.length, argumentsAt + 4 * MAX_ARGUMENTS];
  const start = address ?? alignUp(lowest, align);
  if (start % align || start < lowest || start > highest) {
    const range = `a multiple of ${align} from ${hex(lowest)} to ${hex(highest)}`;
    fail(`this binary cannot start at ${hex(start)}: its address must be ${range}`, { at });
  }
  const count = (start - argumentsAt) / 4;
  return Source.join([Source.of(littleWords(count, ...args)).padTo(4 + 4 * count), code]);
}

/** Version 1's optional headers: the secure one, and one for each binary and each run of registers. */
function optionalHeaders(config: KwbConfig, secure: boolean): Source {
  const { steps, settings } = config;
  const headers: Source[] = [];
  let offset: number = MAIN_SIZE;
  const add = (kind: number, body: Source, delay = 0): void => {
    headers.push(optionalHeader(kind, body, Uint8Array.of(1, delay, 0, 0)));
    offset += headers.at(-1)!.size;
  };
  if (secure) add(OPTIONAL.secure, secureBody(config));
  const writes: Uint8Array[] = [];
  const endRun = (delay = 1): void => add(OPTIONAL.registers, Source.join(writes.splice(0)), delay);
  for (const step of steps) {
    if (step.kind === "write") writes.push(littleWords(step.address, step.value));
    else if (step.kind === "delay") endRun(step.milliseconds);
    else {
      if (writes.length > 0) endRun();
      add(OPTIONAL.binary, binaryBody(step, offset, settings.CPU ? SHEEVA : A9));
    }
  }
  if (writes.length > 0) endRun();
  const all = Source.join(headers);
  return all.size > 0 ? all.patch(all.size - 4, Source.fill(1)) : all;
}

interface Place {
  /** Of the data in the image. */
  readonly offset: number;
  readonly load: number;
  readonly entry: number;
}

/** For data that runs from flash, the header's entry point counts from the start of the image. */
function inPlace({ offset, load, entry }: Place, config: KwbConfig, at?: string): Place {
  if (config.medium !== "spi") fail("only an image in SPI flash can run in place", { at });
  // Data for address 0 runs anywhere, and its entry point counts from its own start.
  if (load === 0) return { offset, load: NO_ADDRESS, entry: offset + entry };
  const windows = XIP_WINDOWS[config.settings.VERSION ?? 0];
  const { start } =
    windows.find(({ start, end }) => [load, entry].every((one) => one >= start && one < end)) ??
      fail("to run in place, the load address and the entry point must be in mapped flash", {
        at,
        hint: `That is ${windows.map((w) => `${hex(w.start)} to ${hex(w.end)}`).join(", or ")}.`,
      });
  if (load - start < offset || load % 4) {
    fail(`the load address must be a multiple of 4 from ${hex(start + offset)} up`, { at });
  }
  return { offset: load - start, load: NO_ADDRESS, entry: entry - start };
}

export function buildKwb(order: BuildOrder, context: BuildContext): Source {
  const { at, keys } = context;
  if (!order.name) fail(`a ${TITLE} needs its configuration file (-n FILE)`, { at });
  const config = readKwbConfig(order.name, context);
  const { VERSION: version, SATA_BLKSZ: sector = SECTOR } = config.settings;
  const medium = mediumOf(config.medium, sector);
  const signing = signingOf(order, config, context);
  const rest = version ? optionalHeaders(config, !!signing) : registerTable(config.steps, context);
  const headers = Source.join([mainHeader(config, rest.size > 0), rest]);
  const header = version ? sizedHeader(headers, medium, at ?? order.name) : headers;
  const asked = {
    offset: usualOffset(header, medium),
    load: address32(order.load ?? 0n, "load address", at),
    entry: address32(order.entry ?? order.load ?? 0n, "entry point", at),
  };
  const { offset, load, entry } = order.xip ? inPlace(asked, config, at) : asked;
  const data = order.data.length > 0 ? onlyFile(order.data, TITLE, at) : Source.EMPTY;
  const sign = signing && keys &&
    ((header: Source, data: Source): Source => signHeader(header, data, signing, keys));
  return assemble(
    header.patch(FIELD.load, littleWords(load, entry)),
    data,
    medium,
    offset,
    at,
    sign,
  );
}
