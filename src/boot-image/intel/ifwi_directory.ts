/** The directory of named files with which most sub-partitions of an IFWI start. */
import { fail, placed, type Warn } from "../../base/errors.ts";
import { choices } from "../../base/suggest.ts";
import { fromCString, littleEndian, utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { littleAt, littleWords } from "../header_fields.ts";

const MAGIC = utf8("$CPD");
const HEADER = { count: 4, form: 8, checksum: 11, size: 16 } as const;
/** The version of the header and of the rows, then the header's size. */
const FORM = Uint8Array.of(1, 1, HEADER.size);
const ROW = { offset: 12, length: 16, size: 24 } as const;
const MAX_FILES = 1024;

interface ListedFile {
  readonly name: string;
  /** Where the directory describes it. */
  readonly row: number;
  readonly offset: number;
  readonly size: number;
}

function readDirectory(part: Source, at: string): ListedFile[] {
  if (part.size < HEADER.size || !part.startsWith(MAGIC) || !part.startsWith(FORM, HEADER.form)) {
    fail("it does not start with a directory of version 1", { at });
  }
  const count = littleAt(part, HEADER.count);
  if (count > MAX_FILES) fail(`its directory lists ${count} files, over ${MAX_FILES}`, { at });
  if (HEADER.size + count * ROW.size > part.size) fail("its directory is cut off", { at });
  return Array.from({ length: count }, (_, i) => {
    const row = HEADER.size + i * ROW.size;
    const name = fromCString(part.read(row, row + ROW.offset));
    const [offset, size] = [ROW.offset, ROW.length].map((field) => littleAt(part, row + field));
    return { name, row, offset, size };
  });
}

/** The sub-partition with `data` as its file `name`. `at` names the sub-partition. */
export function replaceFile(
  part: Source,
  name: string,
  data: Source,
  { at, warn }: { readonly at: string; readonly warn: Warn },
): Source {
  const files = readDirectory(part, at);
  const { row, offset, size } = files.find((file) => file.name === name) ??
    fail(`it has no file "${name}"`, { at, hint: choices(name, files.map(({ name }) => name)) });
  const directorySize = HEADER.size + files.length * ROW.size;
  if (offset < directorySize || offset + size > part.size) {
    fail(`its directory puts ${name} outside its data`, { at });
  }
  // Boards are known to start from what ifwitool writes, and it leaves these rows as they were.
  const moved = files.filter((file) => file.offset > offset && size !== data.size);
  if (moved.length > 0) {
    const names = moved.map(({ name }) => name).join(", ");
    const change = `${name} goes from ${size} to ${data.size} bytes`;
    warn(placed(at, `${change}; as with ifwitool, the directory keeps the old place of ${names}`));
  }
  const directory = part.slice(0, directorySize).patch(row + ROW.length, littleWords(data.size))
    .patch(HEADER.checksum, Uint8Array.of(0));
  const sum = directory.read().reduce((total, byte) => total + byte, 0);
  return Source.join([
    directory.patch(HEADER.checksum, littleEndian(-sum, 1)),
    part.slice(directorySize, offset),
    data,
    part.slice(offset + size),
  ]);
}
