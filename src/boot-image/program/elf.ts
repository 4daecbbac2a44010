/** ELF executables of either width and byte order: their segments and their symbols. */
import { fail } from "../../base/errors.ts";
import { hex, MIB } from "../../base/numbers.ts";
import { fromCString, utf8, viewOf } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";

const MAGIC = utf8("\x7fELF");
const PT_LOAD = 1;
const SHT_SYMTAB = 2;
const SHN_UNDEF = 0;
const STB_WEAK = 2;
const MAX_TABLE = 64 * MIB;
const MAX_NAME = 1024;

/** Where each field is, in the 32-bit and in the 64-bit form of its record. */
const FIELDS = {
  header: {
    length: [52, 64],
    entry: [24, 24],
    programs: [28, 32],
    sections: [32, 40],
    programSize: [42, 54],
    sectionSize: [46, 58],
  },
  program: {
    length: [32, 56],
    offset: [4, 8],
    virtual: [8, 16],
    physical: [12, 24],
    fileSize: [16, 32],
    memorySize: [20, 40],
  },
  section: { length: [40, 64], offset: [16, 24], size: [20, 32], link: [24, 40] },
  symbol: { length: [16, 24], value: [4, 8], size: [8, 16], info: [12, 4], section: [14, 6] },
} as const;

interface Segment {
  /** Its place among all program headers, loadable or not. */
  readonly index: number;
  /** The physical address. */
  readonly address: bigint;
  /** Empty for a segment that only reserves memory. */
  readonly data: Source;
}

/** A program as a loader sees it. */
export interface Program {
  readonly entry: bigint;
  readonly segments: readonly Segment[];
}

export interface ElfSymbol {
  readonly address: bigint;
  readonly size: number;
  readonly weak: boolean;
}

export interface Elf extends Program {
  readonly littleEndian: boolean;
  /** The defined symbols. The table is read on the first call. */
  symbols(): ReadonlyMap<string, ElfSymbol>;
  /** Where the file holds the byte at a virtual address, if it does. */
  fileOffset(address: bigint): number | undefined;
}

type Field = readonly [number, number];

class Reader {
  constructor(
    private readonly source: Source,
    private readonly at: string | undefined,
    /** 0 for ELF32 and 1 for ELF64. */
    readonly form: 0 | 1,
    readonly littleEndian: boolean,
  ) {}

  refuse(reason: string): never {
    fail(`damaged ELF file: ${reason}`, { at: this.at });
  }

  range(what: string, offset: bigint, size: bigint): Source {
    if (size === 0n) return this.source.slice(0, 0);
    if (offset + size > this.source.size) {
      this.refuse(`${what} ends at ${hex(offset + size)}, past its ${hex(this.source.size)} bytes`);
    }
    return this.source.slice(Number(offset), Number(offset + size));
  }

  table(what: string, offset: bigint, size: bigint): Uint8Array {
    if (size > MAX_TABLE) {
      this.refuse(`${what} claims ${size} bytes, and the limit is ${MAX_TABLE / MIB} MiB`);
    }
    return this.range(what, offset, size).read();
  }

  records(what: string, offset: bigint, count: number, step: number, length: Field): DataView[] {
    if (count > 0 && step < length[this.form]) this.refuse(`${what} has records of ${step} bytes`);
    const table = this.table(what, offset, BigInt(count) * BigInt(step));
    return Array.from({ length: count }, (_, i) => viewOf(table.subarray(i * step)));
  }

  /** An address or size, which has the file's width. */
  wide(view: DataView, field: Field): bigint {
    return this.form
      ? view.getBigUint64(field[1], this.littleEndian)
      : BigInt(view.getUint32(field[0], this.littleEndian));
  }

  word(view: DataView, offset: number): number {
    return view.getUint32(offset, this.littleEndian);
  }

  half(view: DataView, offset: number): number {
    return view.getUint16(offset, this.littleEndian);
  }

  /** The program or section headers. Their count follows their size in the file's header. */
  headers(what: string, header: DataView, start: Field, size: Field, length: Field): DataView[] {
    const [step, count] = [0, 2].map((next) => this.half(header, size[this.form] + next));
    return this.records(what, this.wide(header, start), count, step, length);
  }
}

function segmentTable(file: Reader, header: DataView): DataView[] {
  const { programs, programSize } = FIELDS.header;
  return file.headers("the segment table", header, programs, programSize, FIELDS.program.length);
}

function fileOffset(file: Reader, header: DataView, address: bigint): number | undefined {
  const { offset, virtual, fileSize } = FIELDS.program;
  for (const view of segmentTable(file, header)) {
    const distance = address - file.wide(view, virtual);
    if (file.word(view, 0) === PT_LOAD && distance >= 0n && distance < file.wide(view, fileSize)) {
      return Number(file.wide(view, offset) + distance);
    }
  }
}

function readSegments(file: Reader, header: DataView): Segment[] {
  const { offset, physical, fileSize, memorySize } = FIELDS.program;
  return segmentTable(file, header)
    .flatMap((view, index) => {
      if (file.word(view, 0) !== PT_LOAD || file.wide(view, memorySize) === 0n) return [];
      const data = file.range(
        `segment ${index}`,
        file.wide(view, offset),
        file.wide(view, fileSize),
      );
      return [{ index, address: file.wide(view, physical), data }];
    });
}

function readSymbols(file: Reader, header: DataView): Map<string, ElfSymbol> {
  const { header: { sections, sectionSize }, section, symbol } = FIELDS;
  const all = file.headers("the section table", header, sections, sectionSize, section.length);
  const symbols = new Map<string, ElfSymbol>();
  const table = all.find((view) => file.word(view, 4) === SHT_SYMTAB);
  if (!table) return symbols;
  const linked = all[file.word(table, section.link[file.form])] ??
    file.refuse("the symbol table has no names");
  const [namesAt, namesSize] = [file.wide(linked, section.offset), file.wide(linked, section.size)];
  const names = file.table("the table of names", namesAt, namesSize);
  const step = symbol.length[file.form];
  const count = Number(file.wide(table, section.size) / BigInt(step));
  const start = file.wide(table, section.offset);
  for (const view of file.records("the symbol table", start, count, step, symbol.length)) {
    if (file.half(view, symbol.section[file.form]) === SHN_UNDEF) continue;
    const nameAt = file.word(view, 0);
    symbols.set(fromCString(names.subarray(nameAt, nameAt + MAX_NAME)), {
      address: file.wide(view, symbol.value),
      size: Number(file.wide(view, symbol.size)),
      weak: view.getUint8(symbol.info[file.form]) >> 4 === STB_WEAK,
    });
  }
  return symbols;
}

export function isElf(source: Source): boolean {
  return source.startsWith(MAGIC);
}

/** `at` names the file, for errors. */
export function readElf(source: Source, at?: string): Elf {
  if (!isElf(source) || source.size < 6) fail("this is not an ELF file", { at });
  const [width, order] = source.read(4, 6);
  const file = new Reader(source, at, width === 2 ? 1 : 0, order === 1);
  if (![1, 2].includes(width) || ![1, 2].includes(order)) {
    file.refuse("it names no valid width and byte order");
  }
  const header = viewOf(file.table("the header", 0n, BigInt(FIELDS.header.length[file.form])));
  let symbols: Map<string, ElfSymbol> | undefined;
  return {
    entry: file.wide(header, FIELDS.header.entry),
    segments: readSegments(file, header),
    littleEndian: file.littleEndian,
    symbols: () => symbols ??= readSymbols(file, header),
    fileOffset: (address) => fileOffset(file, header, address),
  };
}
