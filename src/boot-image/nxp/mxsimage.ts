/** u-boot.sb, the boot stream that the ROM of an i.MX23 or i.MX28 runs. */
import { fail, placed, type Warn } from "../../base/errors.ts";
import { hex, KIB } from "../../base/numbers.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { bigEndian, littleEndian, toHex, utf8, viewOf } from "../../bytes/encoding.ts";
import { sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { AES_BLOCK } from "../../crypto/aes.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import { checkFits, fieldRange, littleAt, withFields } from "../header_fields.ts";
import { listedWord } from "../listing.ts";
import { BOOT_MODES, type PlacedCommand, readMxsConfig } from "./mxs_config.ts";
import {
  BOOTABLE,
  type Command,
  FIELD,
  HEADER_SIZE,
  readStream,
  type Section,
  type Stream,
  TITLE,
  writeStream,
  ZERO_KEY,
} from "./mxs_stream.ts";

/** The header counts microseconds from the year 2000. mkimage starts a day early, and so do we. */
const EPOCH = Date.UTC(1999, 11, 31) / 1000;
const SHOWS_PROGRESS = 1;
/** The i.MX28's on-chip RAM, at address 0. The i.MX23 has less, but a stream names no SoC. */
const OCRAM = 128 * KIB;
/** 999.999.999, in binary-coded decimal. */
const NO_VERSION = Source.join(Array<Uint8Array>(3).fill(bigEndian(0x0999_0000, 4)));

/** Refuses a load that memory cannot hold, and tells of one that lands on the load before it. */
function checkLoads(sections: readonly Section<PlacedCommand>[], warn: Warn, name?: string): void {
  let before: { start: number; end: number } | undefined;
  for (const { operation, values, data, at = name } of sections.flatMap((one) => one.commands)) {
    if (operation === "CALL" || operation === "JUMP") before = undefined;
    if (!data) continue;
    const [start, end] = [values[0], values[0] + data.size];
    const [memory, limit] = start < OCRAM ? ["on-chip RAM", OCRAM] : ["memory", 2 ** 32];
    checkFits("the data", data.size, `${memory} from ${hex(start)} holds`, limit - start, at);
    if (before && start < before.end && end > before.start) {
      const victim = `the ${before.end - before.start} bytes at ${hex(before.start)}`;
      warn(placed(at, `the load to ${hex(start)} overwrites part of ${victim} before they run`));
    }
    before = { start, end };
  }
}

function build({ name }: BuildOrder, context: BuildContext): Source {
  if (!name) fail(`an ${TITLE} needs its configuration file (-n FILE)`, { at: context.at });
  const { sections, showsProgress } = readMxsConfig(name, context);
  checkLoads(sections, context.warn);
  const header = withFields(Source.fill(HEADER_SIZE), {
    [FIELD.version]: Uint8Array.of(1, 1, showsProgress ? SHOWS_PROGRESS : 0),
    [FIELD.bootSection]: sections.find(({ flags }) => flags & BOOTABLE)!.id,
    [FIELD.secondMark]: utf8("sgtl"),
    [FIELD.time]: littleEndian(BigInt(Math.max(context.timestamp - EPOCH, 0)) * 1_000_000n, 8),
    [FIELD.product]: NO_VERSION,
    [FIELD.component]: NO_VERSION,
  });
  return writeStream(header, sections, ZERO_KEY);
}

function versionAt(image: Source, offset: number): string {
  return [0, 4, 8].map((at) => toHex(image.read(offset + at, offset + at + 2)))
    .map((digits) => digits.replace(/^0{1,3}/, "")).join(".");
}

function modeName(mode: number): string {
  return Object.keys(BOOT_MODES).find((name) => BOOT_MODES[name] === mode) ?? hex(mode);
}

function listedCommand({ operation, flags, values }: Command): string {
  const [address, size, last] = values.map((value) => `0x${listedWord(value)}`);
  const branch = `${operation}${flags & 1 ? " HAB" : ""} addr=${address} r0_arg=${last}`;
  const text = {
    NOP: "NOOP",
    TAG: `TAG ${flags & 1 ? "LAST" : ""}`,
    LOAD: `LOAD addr=${address} length=${size}`,
    FILL: `FILL addr=${address} length=${size} pattern=${last}`,
    JUMP: branch,
    CALL: branch,
    MODE: `MODE ${modeName(values[2])}`,
  }[operation];
  return ` ${text} # checksum OK`;
}

function listing({ image, sections, fault }: Stream, timestamp: number): string[] {
  const field = (offset: number, size = 2): number => littleAt(image, offset, size);
  const [year, month, day, clock] = new Date(timestamp * 1000).toISOString().split(/\b[-.]|T/);
  const row = (label: string, value: string | number): string =>
    `[PASS] ${label.padEnd(30)}${value}`;
  const header = [
    "---------- Verifying SB Image Header ----------",
    row("Image header checksum:", "OK"),
    row("Signatures:", "'STMP' 'sgtl'"),
    row("Image version:", `v1.${field(FIELD.version + 1, 1)}`),
    row("Creation time:", `${clock} ${day}/${month}/${year}`),
    row("Product version:", versionAt(image, FIELD.product)),
    row("Component version:", versionAt(image, FIELD.component)),
    row("Image flags:", field(FIELD.flags) & SHOWS_PROGRESS ? "Display_progress" : ""),
    row("Drive tag:", field(FIELD.drive)),
    row("Image header size (blocks):", field(FIELD.headerBlocks)),
    row("Section header size (blocks):", field(FIELD.rowBlocks)),
    row("Sections count:", field(FIELD.sectionCount)),
    row("First bootable section", field(FIELD.bootSection, 4)),
    row("Image size (blocks):", field(FIELD.blocks, 4)),
    row("Key dict offset (blocks):", field(FIELD.keys)),
    row("Number of encryption keys:", field(FIELD.keyCount)),
    row("First TAG block (blocks):", field(FIELD.firstTag, 4)),
  ];
  if (!fault) return [...header, "The sections are encrypted with a secret key, and not checked."];
  return [
    ...header,
    "----- Verifying  SB Sections and Commands -----",
    ...sections.flatMap(({ id, flags, size, commands }) => [
      `SECTION ${hex(id)}${flags & BOOTABLE ? " BOOTABLE" : ""} # size = ${size} bytes`,
      ...commands.map(listedCommand),
    ]),
    "------------- Verifying image end -------------",
    row("Full-image checksum:", "OK"),
    "-------------------- Result -------------------",
    "Verification PASSED",
  ];
}

/** Whether it is a HAB vector table that points to a signature. */
function namesSignature(data: Source): boolean {
  return data.size >= 32 && data.startsWith(Uint8Array.of(0xd1)) &&
    littleAt(data, 3, 1) >> 4 === 4 && littleAt(data, 24) !== 0;
}

function rebuild(stream: Stream, parts: readonly Source[], warn: Warn, at: string): Source {
  const signed = stream.sections.some(({ commands }) =>
    commands.some(({ data }) => data && namesSignature(data))
  );
  let next = 0;
  const sections = stream.sections.map((section) => ({
    ...section,
    commands: section.commands.map((command) => {
      if (!command.data) return command;
      const data = parts[next++];
      if (signed && !(isSettled(data) && sameContent(data, command.data))) {
        fail(`the ${TITLE} has HAB signatures, which a change would spoil`, { at });
      }
      return { ...command, data: data.size === command.data.size ? data : data.alignTo(AES_BLOCK) };
    }),
  }));
  checkLoads(sections, warn, at);
  return writeStream(stream.image.slice(0, HEADER_SIZE), sections, stream.plainKey!);
}

function read(source: Source, at: string): BootImage | undefined {
  const stream = readStream(source, at);
  if (!stream) return undefined;
  const { image, headerSize, encryption } = stream;
  const commands = stream.sections.flatMap(({ commands }) => commands);
  const microseconds = viewOf(image.read(0, HEADER_SIZE)).getBigInt64(FIELD.time, true);
  // Only a date that has four digits for its year can be listed.
  const timestamp = Math.min(Math.max(EPOCH + Number(microseconds / 1_000_000n), 0), 2 ** 37);
  const steps = commands.filter(({ operation }) => operation !== "TAG")
    .map(({ operation, values: [address, , mode] }) =>
      operation === "MODE" ? `MODE ${modeName(mode)}` : `${operation} ${hex(address)}`
    );
  return {
    size: image.size,
    headerSize,
    parts: commands.filter(({ data }) => data).map(({ offset, data }, i) => {
      return { name: `load-${i + 1}`, offset, source: data!, indirect: encryption !== "none" };
    }),
    facts: { encryption, commands: steps.join(", ") || undefined },
    timestamp,
    derived: [fieldRange(0, FIELD.mark), fieldRange(FIELD.blocks), fieldRange(FIELD.time, 8), {
      start: stream.keysAt,
      end: headerSize,
    }],
    certain: true,
    checksumFault: stream.fault,
    listing: () => listing(stream, timestamp),
    rebuild: stream.plainKey && ((parts, warn) => rebuild(stream, parts, warn, at)),
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    takes: () => "none",
    build,
    readsFiles: true,
    help: "The boot stream of an i.MX23 or i.MX28, such as u-boot.sb.",
    fields: {
      config: { sets: "name", required: true, help: "The file of commands, which names the data." },
    },
  },
};
