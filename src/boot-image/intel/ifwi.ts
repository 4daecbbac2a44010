/**
 * Intel's integrated firmware image (IFWI), from which Apollo Lake starts. A boot partition
 * descriptor table (BPDT) lists its sub-partitions, and a secondary table lists the last of them.
 */
import { fail } from "../../base/errors.ts";
import { alignUp, hex, KIB } from "../../base/numbers.ts";
import { littleEndian } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { littleAt, littleWords } from "../header_fields.ts";

const SIGNATURE = littleWords(0x55aa);
const FIELD = { count: 4, version: 6 } as const;
const HEADER_SIZE = 24;
const ROW_SIZE = 12;
const TABLE_SIZE = 512;
const BLOCK = 4 * KIB;
const ERASED = 0xff;

interface PartType {
  readonly name: string;
  readonly code: number;
  /** Its place among the rows of its table. */
  readonly row: number;
  /** `head` shares a block with the first table, and `tail` is listed by the secondary one. */
  readonly zone: "head" | "body" | "tail";
  /** It has a row even where it is absent. */
  readonly always?: boolean;
}

/** The secondary table, as a sub-partition that spans all which it lists. */
const SECONDARY: PartType = { name: "S_BPDT", code: 5, row: 2, zone: "body", always: true };

/** In the order in which they are stored. */
const PART_TYPES: readonly PartType[] = [
  { name: "UFS_GPP", code: 13, row: 5, zone: "head", always: true },
  { name: "UFS_PHY", code: 12, row: 4, zone: "head", always: true },
  { name: "IFP_OVERRIDE", code: 10, row: 1, zone: "head", always: true },
  { name: "UEP", code: 17, row: 6, zone: "head", always: true },
  { name: "NVM_CONFIG", code: 16, row: 7, zone: "body" },
  { name: "UFS_RATE_B", code: 18, row: 8, zone: "body" },
  { name: "IBBP", code: 4, row: 9, zone: "body" },
  { name: "SMIP", code: 0, row: 10, zone: "body" },
  { name: "RBEP", code: 1, row: 3, zone: "body", always: true },
  { name: "PMCP", code: 14, row: 11, zone: "body" },
  { name: "FTPR", code: 2, row: 12, zone: "body", always: true },
  { name: "UCOD", code: 3, row: 13, zone: "body" },
  { name: "DLMP", code: 9, row: 0, zone: "body", always: true },
  { name: "DEBUG_TOKENS", code: 11, row: 14, zone: "body" },
  SECONDARY,
  { name: "IUNP", code: 15, row: 15, zone: "tail" },
  { name: "NFTP", code: 7, row: 16, zone: "tail" },
  { name: "ISHP", code: 8, row: 17, zone: "tail" },
  { name: "OBBP", code: 6, row: 18, zone: "tail" },
];

export interface Ifwi {
  /** What the file has around it, such as a flash descriptor. */
  readonly before: Source;
  readonly after: Source;
  /** Of the first table and of the secondary one. */
  readonly headers: readonly [Source, Source];
  /** The sub-partitions, by name. */
  readonly parts: ReadonlyMap<string, Source>;
}

/** Offsets count from the first table. */
interface Row {
  readonly type: PartType;
  readonly offset: number;
  readonly size: number;
}

function readTable(image: Source, start: number, refuse: (reason: string) => never): Row[] {
  const table = `the table at ${hex(start)}`;
  if (!image.startsWith(SIGNATURE, start)) refuse(`there is no table at ${hex(start)}`);
  if (start + HEADER_SIZE > image.size) refuse(`${table} is cut off`);
  const [count, version] = [FIELD.count, FIELD.version].map((at) => littleAt(image, start + at, 2));
  if (version !== 1) refuse(`${table} has version ${version}, and only 1 is known`);
  if (start + HEADER_SIZE + count * ROW_SIZE > image.size) refuse(`${table} is cut off`);
  return Array.from({ length: count }, (_, i) => {
    const row = start + HEADER_SIZE + i * ROW_SIZE;
    const code = littleAt(image, row, 2);
    const [offset, size] = [4, 8].map((at) => littleAt(image, row + at));
    const type = PART_TYPES.find((type) => type.code === code) ??
      refuse(`${table} lists a sub-partition of the unknown type ${code}`);
    if (size > 0 && offset + size > image.size) {
      refuse(`${type.name} ends at ${hex(offset + size)}, past its ${hex(image.size)} bytes`);
    }
    return { type, offset, size };
  }).filter(({ size }) => size > 0);
}

/** The IFWI that starts at the first block of `file` that has a table. `at` names the file. */
export function readIfwi(file: Source, at?: string): Ifwi {
  const refuse = (reason: string): never => fail(`damaged IFWI: ${reason}`, { at });
  let start = 0;
  while (start < file.size && !file.startsWith(SIGNATURE, start)) start += BLOCK;
  if (start >= file.size) fail("this holds no IFWI: no block starts with its table", { at });
  const image = file.slice(start);
  const first = readTable(image, 0, refuse);
  const secondary = first.find(({ type }) => type === SECONDARY) ??
    refuse("it has no secondary table");
  const rows = [...first, ...readTable(image, secondary.offset, refuse)];
  const parts = new Map<string, Source>();
  for (const { type: { name }, offset, size } of rows) {
    if (parts.has(name)) refuse(`it lists ${name} twice`);
    parts.set(name, image.slice(offset, offset + size));
  }
  parts.delete(SECONDARY.name);
  const end = alignUp(Math.max(...rows.map(({ offset, size }) => offset + size)), BLOCK);
  const header = (offset: number): Source => image.slice(offset, offset + HEADER_SIZE);
  return {
    before: file.slice(0, start),
    after: image.slice(Math.min(end, image.size)),
    headers: [header(0), header(secondary.offset)],
    parts,
  };
}

function writeTable(header: Source, rows: readonly Row[]): Source {
  const listed = rows.filter(({ type, size }) => size > 0 || type.always)
    .sort((a, b) => a.type.row - b.type.row);
  return Source.join([
    header.patch(FIELD.count, littleEndian(listed.length, 2)),
    ...listed.map(({ type, offset, size }) => littleWords(type.code, offset, size)),
  ]);
}

/** The file with its sub-partitions laid out afresh, as Intel's ifwitool does after each change. */
export function writeIfwi({ before, after, headers, parts }: Ifwi): Source {
  let image = Source.fill(TABLE_SIZE, ERASED);
  const placed = PART_TYPES.map((type): Row => {
    const data = type === SECONDARY ? Source.fill(BLOCK, ERASED) : parts.get(type.name);
    if (!data?.size) return { type, offset: 0, size: 0 };
    const step = type.zone === "head" ? 1 : BLOCK;
    const [offset, stored] = [alignUp(image.size, step), data.alignTo(step, ERASED)];
    image = Source.join([image.padTo(offset, ERASED), stored]);
    return { type, offset, size: stored.size };
  });
  const { offset } = placed.find(({ type }) => type === SECONDARY)!;
  const rows = placed.map((row) =>
    row.type === SECONDARY ? { ...row, size: image.size - offset } : row
  );
  const isTail = ({ type }: Row): boolean => type.zone === "tail";
  const listed = image.patch(0, writeTable(headers[0], rows.filter((row) => !isTail(row))))
    .patch(offset, writeTable(headers[1], rows.filter(isTail)));
  return Source.join([before, listed, after]);
}
