/** Reads what follows the main header of a Marvell image. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import type { Source } from "../../bytes/source.ts";
import { byteSum, holdsAt, wordSum } from "../checksums.ts";
import { littleAt } from "../header_fields.ts";
import { type ListedRow, listedSize, listedWord } from "../listing.ts";
import { FIELD, MAIN_SIZE, OPTIONAL, SECURE, sizeAt, TABLE } from "./kwb_layout.ts";

/** Version 0 has this much between two register tables. */
const TABLE_GAP = 32;
/** Dove's header for a program, which holds that program and its sum. */
const DOVE = { offset: 12, load: 16, codeSize: 20, entry: 24, sum: 47, size: 2048 } as const;

/** A program that the ROM runs before it loads the data. */
export interface Binary {
  readonly offset: number;
  readonly code: Source;
  /** Where its header starts. */
  readonly header: number;
  readonly listed: readonly ListedRow[];
}

export interface Extensions {
  readonly binaries: readonly Binary[];
  readonly registerCount: number;
  /** Where the secure header starts, if there is one. */
  readonly secure?: number;
  /** Where the last of them ends. */
  readonly end: number;
  /** Version 0's have sums of their own. */
  fault?(): string | undefined;
}

/** The size of all the headers, from the main one. */
export function headerSizeOf(main: Source): number {
  if (littleAt(main, FIELD.version, 1) > 0) return sizeAt(main, FIELD.headerSize);
  const [binaries, tables] = main.read(FIELD.binaryCount, FIELD.extensions + 1);
  return MAIN_SIZE + Math.max(tables * (TABLE.size + TABLE_GAP) - TABLE_GAP, 0) +
    binaries * DOVE.size;
}

function doveBinary(headers: Source, header: number, at: string): Binary {
  const word = (field: number): number => littleAt(headers, header + field);
  const [offset, size] = [header + word(DOVE.offset), word(DOVE.codeSize)];
  if (offset + size + 4 > header + DOVE.size) {
    fail(`the binary does not fit its header at ${hex(header)}`, { at });
  }
  const listed: ListedRow[] = [
    ["BIN Img Size", listedSize(size)],
    ["BIN Img Addr", listedWord(word(DOVE.load))],
    ["BIN Img Entr", listedWord(word(DOVE.entry))],
  ];
  return { header, offset, code: headers.slice(offset, offset + size), listed };
}

function readVersion0(headers: Source, at: string): Extensions {
  const [binaryCount, tableCount] = headers.read(FIELD.binaryCount, FIELD.extensions + 1);
  const tables = Array.from(
    { length: tableCount },
    (_, i) => MAIN_SIZE + i * (TABLE.size + TABLE_GAP),
  );
  const binaries = Array.from(
    { length: binaryCount },
    (_, i) => doveBinary(headers, headers.size - (binaryCount - i) * DOVE.size, at),
  );
  const summed = (start: number, size: number): boolean =>
    holdsAt(headers, start + size, byteSum(headers.slice(start, start + size), 1));
  let registerCount = 0;
  for (const table of tables) {
    const first = table + TABLE.registers;
    for (let i = 0; i < TABLE.most && littleAt(headers, first + 8 * i); i++) registerCount++;
  }
  return {
    binaries,
    registerCount,
    end: headers.size,
    fault(): string | undefined {
      const bad = tables.find((table) => !summed(table, TABLE.size - 1)) ??
        binaries.find(({ header, offset, code }) =>
          !summed(header, DOVE.sum) || !holdsAt(headers, offset + code.size, wordSum(code))
        )?.header;
      if (bad !== undefined) return `the header at ${hex(bad)} does not match its checksum`;
    },
  };
}

function readVersion1(headers: Source, at: string): Extensions {
  const binaries: Binary[] = [];
  let [start, registerCount]: number[] = [MAIN_SIZE, 0];
  let secure: Extensions["secure"];
  for (let more = littleAt(headers, FIELD.extensions, 1); more;) {
    const size = start + 4 <= headers.size ? sizeAt(headers, start + 1) : 0;
    const end = start + size;
    if (size < 8 || end > headers.size) {
      fail(`the optional header at ${hex(start)} has an impossible size`, { at });
    }
    const kind = littleAt(headers, start, 1);
    if (kind === OPTIONAL.secure) {
      if (size < SECURE.size) fail("the secure header is too short", { at });
      if (secure) fail("it has two secure headers", { at });
      secure = start;
    }
    if (kind === OPTIONAL.registers) registerCount += (size - 8) >> 3;
    if (kind === OPTIONAL.binary) {
      const offset = start + 8 + 4 * littleAt(headers, start + 4, 1);
      if (offset > end - 4) fail(`the binary does not fit its header at ${hex(start)}`, { at });
      const code = headers.slice(offset, end - 4);
      const listed: ListedRow[] = [
        ["BIN Img Size", listedSize(code.size)],
        ["BIN Img Offs", listedSize(offset)],
      ];
      binaries.push({ header: start, offset, code, listed });
    }
    [more, start] = [littleAt(headers, end - 4, 1), end];
  }
  return { binaries, registerCount, secure, end: start };
}

/** `headers` is the image up to `headerSizeOf` it. */
export function readExtensions(headers: Source, at: string): Extensions {
  return (littleAt(headers, FIELD.version, 1) === 0 ? readVersion0 : readVersion1)(headers, at);
}
