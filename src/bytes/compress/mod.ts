import { GIB } from "../../base/numbers.ts";
import { settle } from "../deferred.ts";
import { fromBigEndian } from "../encoding.ts";
import { spool } from "../file.ts";
import { Memo } from "../memo.ts";
import { holdsSecret, markSecret } from "../secret.ts";
import type { Source } from "../source.ts";
import { type Codec, Input, type LevelEncoder } from "./codec.ts";
import type { Compressor } from "./levels.ts";
import { type FileOrder, type Order, worthSharingCores } from "./orders.ts";
import { checkExpands } from "./self_check.ts";

export { type Compressor, COMPRESSORS } from "./levels.ts";

/** The most that `decompress` gives unless told otherwise. */
const MAX_DECOMPRESSED = 4 * GIB;

// The casts hide the modules from Deno's look ahead, which would read all that they import.
const CODECS: Readonly<Record<Compressor, () => Promise<Codec>>> = {
  gzip: () => import("./gzip.ts" as string),
  lzma: () => import("./lzma.ts" as string),
  lz4: () => import("./lz4.ts" as string),
  zstd: () => import("./zstd.ts" as string),
};

const WITH_LEVELS: Readonly<Record<Compressor, () => Promise<LevelEncoder>>> = {
  gzip: () => import("./gzip_blocks.ts" as string),
  lzma: () => import("./lzma_blocks.ts" as string),
  lz4: () => import("./lz4_blocks.ts" as string),
  zstd: () => import("./zstd.ts" as string),
};

/** How each format starts, in hexadecimal. */
const MAGICS: Readonly<Record<string, RegExp>> = {
  gzip: /^1f8b08/,
  bzip2: /^425a683[1-9]/,
  // There is no magic: this is the usual properties byte and the low end of a dictionary size.
  lzma: /^5d00/,
  lzo: /^894c5a4f000d0a1a0a/,
  lz4: /^04224d18/,
  zstd: /^28b52ffd/,
  xz: /^fd377a585a00/,
  "lz4-legacy": /^02214c18/,
};
const LONGEST_MAGIC = 9;
const MAX_DEFLATE_RATIO = 1032;

interface DecompressOptions {
  /** Where the data came from, for errors. */
  readonly at?: string;
  /** The most bytes to accept as output. */
  readonly limit?: number;
}

/** The format that `data` starts like: one of U-Boot's, or "xz" or "lz4-legacy", which it lacks. */
export function detectCompression(data: Source): string | undefined {
  const start = data.read(0, Math.min(data.size, LONGEST_MAGIC)).toHex();
  return Object.keys(MAGICS).find((format) => MAGICS[format].test(start));
}

/** The expanded size that a stream states, where it states one. Nothing is decoded. */
export function statedSize(data: Source): number | undefined {
  const number = (offset: number, size: number): number | undefined => {
    if (offset < 0 || offset + size > data.size) return undefined;
    const value = Number(fromBigEndian(data.read(offset, offset + size).toReversed()));
    return value <= MAX_DECOMPRESSED ? value : undefined;
  };
  const flags = number(4, 1) ?? 0;
  switch (detectCompression(data)) {
    case "gzip": {
      const size = number(data.size - 4, 4) ?? 0;
      return size <= data.size * MAX_DEFLATE_RATIO && size < 2 ** 32 - 1 ? size : undefined;
    }
    case "lzma":
      return number(5, 8);
    case "lz4":
      return flags & 8 ? number(6, 8) : undefined;
    case "zstd": {
      // Sizes of one or two bytes are too small to matter.
      const start = 5 + (flags & 0x20 ? 0 : 1) + [0, 1, 2, 4][flags & 3];
      return flags >> 6 >= 2 ? number(start, 1 << (flags >> 6)) : undefined;
    }
  }
}

function derivedFrom(data: Source, result: Source): Source {
  return holdsSecret(data) ? markSecret(result) : result;
}

function workOf({ format, level }: Order): string {
  return `${format} ${level}`;
}

async function encode({ format, data, level }: Order): Promise<Source> {
  if (level === undefined) return spool((await CODECS[format]()).encode(data));
  return spool((await WITH_LEVELS[format]()).encode(data, level));
}

const promised = new Memo<() => Source | undefined>();

async function compressAnew(order: Order): Promise<Source> {
  const { format, data } = order;
  await settle(data);
  const [promises, key] = promised.placeOf(data, workOf(order));
  const checked = async (packed: Source): Promise<Source> => {
    await checkExpands(format, packed, data, CODECS[format]);
    return derivedFrom(data, packed);
  };
  const ahead = promises.get(key)?.();
  // The other thread opened the file by its name, which may have been given to another by then.
  return (ahead && await checked(ahead).catch(() => undefined)) ?? checked(await encode(order));
}

const compressed = new Memo<Promise<Source>>();

/**
 * Compresses to a form that U-Boot reads. The result depends only on the arguments, so a kernel that
 * several boards share is compressed once. `level` has passed `checkLevel`.
 */
export function compress(format: Compressor, data: Source, level?: number): Promise<Source> {
  const order = { format, data, level };
  return compressed.once(data, workOf(order), () => compressAnew(order));
}

const loadSideBySide = (): Promise<typeof import("./side_by_side.ts")> =>
  import("./side_by_side.ts" as string);

/**
 * Says what `compress` is about to be asked for, in that order. Those that would each use one core
 * then share the cores. Disposing of the result stops the work on any that were not asked for.
 */
export async function expectOrders(orders: readonly FileOrder[]): Promise<Disposable> {
  const seen = new Memo<Order>();
  const open = orders.filter((order) => {
    const [done, key] = compressed.placeOf(order.data, workOf(order));
    return !done.has(key) && seen.once(order.data, workOf(order), () => order) === order;
  });
  const stack = new DisposableStack();
  const chosen = worthSharingCores(open);
  if (chosen.length === 0) return stack;
  const results = stack.use((await loadSideBySide()).encodeEach(chosen));
  const made: (Source | undefined)[] = [];
  for (const [index, order] of chosen.entries()) {
    const [promises, key] = promised.placeOf(order.data, workOf(order));
    promises.set(key, () => {
      for (let next; made.length <= index && !(next = results.next()).done;) {
        made.push(next.value);
      }
      return made.at(index);
    });
    stack.defer(() => void promises.delete(key));
  }
  return stack;
}

/** Expands one stream, which zero or 0xff padding may follow. */
export async function decompress(
  format: Compressor,
  data: Source,
  { at, limit = MAX_DECOMPRESSED }: DecompressOptions = {},
): Promise<Source> {
  await settle(data);
  const codec = await CODECS[format]();
  return derivedFrom(data, spool(new Input(format, data, limit, at).expand(codec)));
}
