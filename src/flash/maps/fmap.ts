/** Flashmap, coreboot's and Chromium OS's flat list of named areas. */
import { fail, optional } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import {
  fixedWidth,
  fromCString,
  joinBytes,
  littleEndian,
  utf8,
  viewOf,
} from "../../bytes/encoding.ts";
import { findAll } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";

/** With the major version. */
const MAGIC = utf8("__FMAP__\x01");
const HEADER_SIZE = 56;
const AREA_SIZE = 42;
const NAME_SIZE = 32;
const MAX_AREAS = 0xffff;
const MAX_FALSE_STARTS = 100;

/** The flag of an area that an update must keep. */
export const PRESERVE = 8;

export interface Area {
  readonly name: string;
  readonly offset: number;
  readonly size: number;
  readonly flags: number;
}

interface Fmap {
  readonly name: string;
  /** The flash's address in memory. */
  readonly base: bigint;
  readonly size: number;
  readonly areas: readonly Area[];
}

export interface FoundFmap extends Fmap {
  /** Where it is in the file. */
  readonly offset: number;
}

/** An entry's name as an area has it. */
export function fmapName(name: string): string {
  return name.replaceAll("-", "_").toUpperCase();
}

export function writeFmap({ name, base, size, areas }: Fmap, at?: string): Source {
  if (areas.length > MAX_AREAS) {
    fail(`an FMAP cannot list ${areas.length} areas; its limit is ${MAX_AREAS}`, { at });
  }
  const word = (value: number): Uint8Array =>
    value < 2 ** 32
      ? littleEndian(value, 4)
      : fail(`${hex(value)} is past an FMAP's 4 GiB`, { at });
  const text = (value: string): Uint8Array => fixedWidth(utf8(value), NAME_SIZE);
  const header = [MAGIC, Uint8Array.of(0), littleEndian(base, 8), word(size), text(name)];
  return Source.join([
    joinBytes(...header, littleEndian(areas.length, 2)),
    ...areas.map(({ offset, size, name, flags }) =>
      joinBytes(word(offset), word(size), text(name), littleEndian(flags, 2))
    ),
  ]);
}

export function readFmap(source: Source, at?: string): Fmap {
  if (!source.startsWith(MAGIC) || source.size < HEADER_SIZE) fail("this is not an FMAP", { at });
  const header = source.read(0, HEADER_SIZE);
  const view = viewOf(header);
  const count = view.getUint16(54, true);
  if (HEADER_SIZE + count * AREA_SIZE > source.size) {
    fail(`damaged FMAP: its ${count} areas do not fit in ${source.size} bytes`, { at });
  }
  const table = source.read(HEADER_SIZE, HEADER_SIZE + count * AREA_SIZE);
  const areas = Array.from({ length: count }, (_, i) => {
    const record = table.subarray(i * AREA_SIZE, (i + 1) * AREA_SIZE);
    const [offset, size] = [0, 4].map((at) => viewOf(record).getUint32(at, true));
    const name = fromCString(record.subarray(8, 8 + NAME_SIZE));
    return { name, offset, size, flags: viewOf(record).getUint16(40, true) };
  });
  const name = fromCString(header.subarray(22, 22 + NAME_SIZE));
  return { name, base: view.getBigUint64(10, true), size: view.getUint32(18, true), areas };
}

/** Programs that read an FMAP hold its magic too, but no header that makes sense. */
function isPlausible({ name, areas }: Fmap): boolean {
  return /^[!-~]*$/.test(name) && areas.length > 0 && /^[!-~]+$/.test(areas[0].name);
}

/**
 * The FMAP of a whole file, with offsets counted from the file's start. One for a smaller image is
 * that of something packed inside, unless it lists the very place where it is.
 */
export function findFmap(source: Source): FoundFmap | undefined {
  let tries = 0;
  for (const offset of findAll(source, MAGIC)) {
    if (++tries > MAX_FALSE_STARTS) break;
    const map = optional(() => readFmap(source.slice(offset)));
    if (!map || !isPlausible(map)) continue;
    const top = 2 ** 32 - map.size;
    const skip = map.areas.every((area) => area.offset >= top) ? top : 0;
    const areas = map.areas.map((area) => ({ ...area, offset: area.offset - skip }));
    if (map.size === source.size || areas.some((area) => area.offset === offset)) {
      return { ...map, areas, offset };
    }
  }
}
