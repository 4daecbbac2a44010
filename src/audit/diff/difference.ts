import { counted, hex } from "../../base/numbers.ts";
import { toHex } from "../../bytes/encoding.ts";
import { findMismatch } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";

/** One way in which the second file differs from the first. */
export interface Difference {
  /** Such as `flash.bin > fit > /images/kernel`. */
  readonly place: string;
  /** Such as `load 0x40400000 -> 0x40500000`. */
  readonly what: string;
  /** Whether a signature of the first file covers what differs. */
  readonly signed: boolean;
  /** Whether two tools differ so on the same inputs, with no effect on a board and nothing hidden. */
  readonly harmless: boolean;
  /** A usual cause that fits. */
  readonly cause?: string;
}

/** Where a comparison is, and whether a signature covers all of it. */
export interface Scope {
  readonly place: string;
  readonly signed: boolean;
}

export function differs(scope: Scope, what: string, cause?: string): Difference {
  return {
    place: scope.place,
    what,
    signed: scope.signed,
    harmless: false,
    ...cause ? { cause } : {},
  };
}

export function harmless(scope: Scope, what: string, cause: string): Difference {
  return { ...differs(scope, what, cause), harmless: true };
}

const MOST_SHOWN = 8;

/** How two runs of bytes differ. `base` is the first one's offset in its file, where it has one. */
export function describeBytes(a: Source, b: Source, base?: number): string {
  const mismatch = findMismatch(a, b);
  const size = a.size === b.size ? [] : [`size ${a.size} -> ${b.size} bytes`];
  if (!mismatch) return size.join();
  const { first, last, count } = mismatch;
  const at = (offset: number): string =>
    base === undefined ? `+${hex(offset)}` : hex(base + offset);
  const shown = last - first < MOST_SHOWN
    ? `: ${toHex(a.read(first, last + 1))} -> ${toHex(b.read(first, last + 1))}`
    : "";
  const range = count === 1 ? `differs at ${at(first)}` : `differ from ${at(first)} to ${at(last)}`;
  return [...size, `${counted(count, "byte")} ${range}${shown}`].join("; ");
}
