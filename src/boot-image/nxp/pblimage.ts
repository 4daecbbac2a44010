/**
 * What the pre-boot loader (PBL) of a QorIQ or Layerscape SoC reads: commands that each write up
 * to 64 bytes. They set the reset configuration word (RCW), then registers, then load a program.
 */
import { fail } from "../../base/errors.ts";
import { hex, MIB } from "../../base/numbers.ts";
import { bigEndian, toHex, wordAt, words } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { transform } from "../../bytes/transform.ts";
import { BZIP2_CRC, forwardCrc, holdsAt } from "../checksums.ts";
import { configNumber, readConfig } from "../config_file.ts";
import type { BootFormat, BootImage, BuildContext, BuildOrder } from "../format.ts";
import { checkFits, onlyFile, wholeImage } from "../header_fields.ts";

const TITLE = "PBL image";
const PREAMBLE = 0xaa55aa55;
const BLOCK = 64;
/** The preamble, and the command that writes the RCW. */
const RCW_END = 8 + BLOCK;
/** A command's first byte has these flags and its count of bytes; the rest is an address. */
const CONTINUES = 0x01000000;
const LOAD_BLOCK = 0x81000000;
const WINDOW = 16 * MIB;
/** Enough to fill the window, and to run the longest configuration. */
const MAX_COMMANDS = WINDOW / BLOCK + 65536;

interface Family {
  /** The command that writes the RCW. */
  readonly rcw: number;
  /** Two commands with their values, which wait until the program is in memory. */
  readonly flush: readonly number[];
  /** The last command, whose value is the CRC of all before it. */
  readonly check: number;
}

const FAMILIES: Readonly<Record<string, Family>> = {
  powerpc: { rcw: 0x010e0100, flush: [0x091380c0, 0, 0x091380c0, 0], check: 0x08138040 },
  arm: { rcw: 0x01ee0100, flush: [0x09610000, 0, 0x096100c0, 0], check: 0x08610040 },
};

/** With its data. */
function commandSize(command: number): number {
  return 4 + ((command >>> 25 & 0x3f) || BLOCK);
}

function crcOf(commands: Source): Source {
  return forwardCrc(commands, { ...BZIP2_CRC, inverted: false }, bigEndian);
}

/**
 * A PowerPC starts at the last word of memory, so its program ends where the window does. An Arm
 * program starts at `address`.
 */
function loadCommands(program: Source, arch: string, address: number, at?: string): Source {
  const room = arch === "arm" ? WINDOW - address : WINDOW;
  // The filler is mkimage's: on PowerPC, the last byte again.
  const last = arch === "arm" ? Source.fill(1, 0xff) : program.slice(Math.max(program.size - 1, 0));
  const padded = Source.join([program, ...Array<Source>(-program.size & BLOCK - 1).fill(last)]);
  checkFits("the program", padded.size, "the PBL loads", room, at);
  const first = LOAD_BLOCK + (arch === "arm" ? address : WINDOW - padded.size);
  const withCommands = (size: number): number => size / BLOCK * (4 + BLOCK);
  return transform(withCommands(padded.size), padded, function* (input): Generator<Uint8Array> {
    let command = first;
    for (const piece of input.blocks()) {
      const commands = new Uint8Array(withCommands(piece.length));
      for (let done = 0; done < piece.length; done += BLOCK, command += BLOCK) {
        commands.set(words(command), withCommands(done));
        commands.set(piece.subarray(done, done + BLOCK), withCommands(done) + 4);
      }
      yield commands;
    }
  });
}

function sealed(...commands: readonly (Source | Uint8Array)[]): Source {
  const covered = Source.join(commands);
  return Source.join([covered, crcOf(covered)]);
}

/** The words of the RCW and PBI files, which must be whole commands for `arch`. */
function readSetup(paths: readonly string[], arch: string, context: BuildContext): Source {
  const found = paths.flatMap((path) => readConfig(path, context)).flatMap((line) =>
    [line.keyword, ...line.values].map((word) => {
      return { value: configNumber(word, line.at), at: line.at };
    })
  );
  for (const [i, value] of [PREAMBLE, FAMILIES[arch].rcw].entries()) {
    if (found[i]?.value === value) continue;
    const start = toHex(words(PREAMBLE)) + " " + toHex(words(FAMILIES[arch].rcw));
    const other = Object.keys(FAMILIES).find((name) => FAMILIES[name].rcw === found[1]?.value);
    fail(`an RCW for ${arch} starts with ${start}`, {
      at: found[i]?.at ?? paths[0],
      hint: other && other !== arch ? `This one is for the architecture ${other}.` : undefined,
    });
  }
  for (let i = 1; i < found.length;) {
    const { value, at } = found[i];
    const [name, size] = [`the command ${toHex(words(value))}`, commandSize(value)];
    if (!(value & CONTINUES)) fail(`${name} would end the image before its program`, { at });
    if (size % 4) fail(`${name} writes ${size - 4} bytes, which are not whole words`, { at });
    const left = 4 * (found.length - i - 1);
    if (size - 4 > left) fail(`${name} writes ${size - 4} bytes, and ${left} follow it`, { at });
    i += size / 4;
  }
  return Source.of(Source.join(found.map(({ value }) => words(value))).read());
}

function build(order: BuildOrder, context: BuildContext): Source {
  const { arch = "powerpc", name, secondName, load = 0n } = order;
  const { at } = context;
  if (!Object.hasOwn(FAMILIES, arch)) {
    fail(`a PBL image is for arm or powerpc, not ${arch}`, { at });
  }
  if (!name) fail("a PBL image needs its RCW file (-n FILE)", { at });
  const { flush, check } = FAMILIES[arch];
  return sealed(
    readSetup(secondName ? [name, secondName] : [name], arch, context),
    loadCommands(onlyFile(order.data, TITLE, at), arch, Number(load % BigInt(WINDOW)), at),
    words(...flush, check),
  );
}

interface Layout {
  /** Where the last command starts. */
  readonly last: number;
  /** The last run of whole blocks for rising addresses, which is taken for the program. */
  readonly run?: { readonly start: number; readonly end: number; readonly address: number };
}

function layoutOf(source: Source, at: string): Layout {
  let run: Layout["run"];
  for (let [start, count, next] = [4, 0, 0]; count < MAX_COMMANDS; count++) {
    if (start + 4 > source.size) wholeImage(source, start + 4, TITLE, at);
    const command = wordAt(source.read(start, start + 4));
    if (!(command & CONTINUES)) return { last: start, run };
    const end = start + commandSize(command);
    if (command >>> 24 === LOAD_BLOCK >>> 24) {
      const follows = run?.end === start && command === next;
      run = follows ? { ...run!, end } : { start, end, address: command % WINDOW };
      next = command + BLOCK;
    }
    start = end;
  }
  fail(`a PBL image may have at most ${MAX_COMMANDS} commands`, { at });
}

function programIn(commands: Source): Source {
  return Source.join(function* (): Generator<Source> {
    for (let at = 4; at < commands.size; at += 4 + BLOCK) yield commands.slice(at, at + BLOCK);
  }());
}

function read(source: Source, at: string): BootImage | undefined {
  const arch = Object.keys(FAMILIES).find((arch) =>
    source.startsWith(words(PREAMBLE, FAMILIES[arch].rcw))
  );
  if (!arch) return undefined;
  const { last, run } = layoutOf(source, at);
  const command = wordAt(source.read(last, last + 4));
  const checked = command === FAMILIES[arch].check;
  // The other way to end writes to the register before the CRC's, and checks nothing.
  if (!checked && command !== FAMILIES[arch].check - 0x40) {
    fail(`the PBL image stops at ${hex(last)} without an end command`, { at });
  }
  const image = wholeImage(source, last + 8, TITLE, at);
  const covered = image.slice(0, last + 4);
  const program = run && programIn(image.slice(run.start, run.end));
  // Where a PowerPC's program ends elsewhere, another tool placed it, and may have had a reason.
  const movable = run && checked && (arch === "arm" || run.address + program!.size === WINDOW);
  return {
    size: image.size,
    headerSize: run?.start ?? last,
    parts: run ? [{ name: "data", offset: run.start + 4, source: program!, indirect: true }] : [],
    facts: {
      arch,
      offset: run && hex(run.address),
      rcw: toHex(image.read(8, RCW_END)).replace(/.{8}\B/g, "$& "),
    },
    certain: true,
    checksumFault: checked
      ? () =>
        holdsAt(image, covered.size, crcOf(covered))
          ? undefined
          : "the PBL image does not match its CRC"
      : undefined,
    listing: () => ["Image Type:   Freescale PBL Boot Image"],
    rebuild: movable
      ? ([program]) =>
        sealed(
          covered.slice(0, run.start),
          loadCommands(program, arch, run.address, at),
          covered.slice(run.end),
        )
      : undefined,
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  builder: {
    build,
    readsFiles: true,
    help: "The image that a QorIQ or Layerscape pre-boot loader reads, such as u-boot-spl.pbl.",
    fields: {
      arch: {
        sets: "arch",
        required: true,
        choices: Object.keys(FAMILIES),
        help: "The CPU's architecture.",
      },
      rcw: { sets: "name", required: true, help: "The file of the reset configuration word." },
      pbi: { sets: "secondName", help: "The file of commands that set registers." },
      load: { sets: "load", help: "On arm, where the program is loaded." },
    },
  },
};
