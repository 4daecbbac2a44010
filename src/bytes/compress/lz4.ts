// The LZ4 frame format, around the block coder of lz4js, whose own frames U-Boot refuses.
import lz4js from "../../deps/lz4.ts";
import xxhash from "../../deps/xxhash.ts";
import { KIB } from "../../base/numbers.ts";
import { joinBytes, littleEndian } from "../encoding.ts";
import type { Source } from "../source.ts";
import { blocksOf, type Input } from "./codec.ts";
import { BLOCK_SIZE, LONG, MIN_MATCH } from "./lz4_search.ts";

interface BlockCoder {
  compressBound(size: number): number;
  /** The size written, or 0 if there was no match at all. */
  compressBlock(from: Uint8Array, to: Uint8Array, at: 0, size: number, table: Uint32Array): number;
  decompressBlock(from: Uint8Array, to: Uint8Array, at: 0, size: number, toAt: number): number;
}

const coder: BlockCoder = lz4js;
const { create32, h32Raw } = await xxhash();

const MAGIC = 0x184d2204;
const LEGACY_MAGIC = 0x184c2102;

const VERSION_1 = 0x40;
const INDEPENDENT = 0x20;
const BLOCK_CHECKSUMS = 0x10;
const CONTENT_SIZE = 0x08;
const CONTENT_CHECKSUM = 0x04;
/** The version, a reserved bit, and the bit that asks for a dictionary. */
const FIXED_FLAGS = 0xc3;

const BLOCK_SIZES: Readonly<Record<number, number>> = {
  0x40: 64 * KIB,
  0x50: 256 * KIB,
  0x60: 1024 * KIB,
  0x70: 4096 * KIB,
};
/** That of `BLOCK_SIZE`. */
const OUR_BLOCK_CODE = 0x60;
/** Added to the size of a block that is not compressed. */
const STORED = 2 ** 31;
/** How far back a match can reach. */
const HISTORY = 64 * KIB;

/** What a block expands to, and where its closing literals start in it and in its output. */
interface Survey {
  readonly size: number;
  readonly lastToken: number;
  readonly lastLiterals: number;
}

/** Walks a block, since lz4js checks nothing. Undefined if it leaves the block or the history. */
function survey(block: Uint8Array, history: number): Survey | undefined {
  let at = 0;
  const lengthFrom = (length: number): number => {
    for (let more = length === LONG; more; at++) {
      length += block[at] ?? 0;
      more = block[at] === 0xff;
    }
    return length;
  };
  for (let size = 0; at < block.length;) {
    const lastToken = at++;
    const literals = lengthFrom(block[lastToken] >> 4);
    at += literals;
    size += literals;
    if (at === block.length) return { size, lastToken, lastLiterals: size - literals };
    const distance = block[at++] | block[at++] << 8;
    if (distance === 0 || distance > history + size) break;
    size += lengthFrom(block[lastToken] & LONG) + MIN_MATCH;
  }
  return undefined;
}

function literalsToken(count: number): Uint8Array {
  if (count < LONG) return Uint8Array.of(count << 4);
  const token = new Uint8Array(2 + Math.floor((count - LONG) / 0xff)).fill(0xff);
  token[0] = LONG << 4;
  token[token.length - 1] = (count - LONG) % 0xff;
  return token;
}

/** The compressed `parts`, or `block` itself where they are no smaller, with the size in front. */
export function sized(block: Uint8Array, parts: readonly Uint8Array[]): Uint8Array[] {
  const size = parts.reduce((sum, part) => sum + part.length, 0);
  return size > 0 && size < block.length
    ? [littleEndian(size, 4), ...parts]
    : [littleEndian(STORED + block.length, 4), block];
}

/**
 * The format wants the last match to start at least 12 bytes from
 * the end, and U-Boot relies on that, but lz4js leaves only 10. So it is not shown the last two
 * bytes, and the closing literals are written again with them.
 */
function encodeBlock(block: Uint8Array, scratch: Uint8Array, table: Uint32Array): Uint8Array[] {
  const written = coder.compressBlock(block, scratch, 0, block.length - 2, table.fill(0));
  if (written <= 0) return sized(block, []);
  const { lastToken, lastLiterals } = survey(scratch.subarray(0, written), 0)!;
  const literals = block.subarray(lastLiterals);
  return sized(block, [scratch.subarray(0, lastToken), literalsToken(literals.length), literals]);
}

function descriptorChecksum(descriptor: Uint8Array): number {
  return h32Raw(descriptor) >>> 8 & 0xff;
}

export function* frameOf(data: Source, blocks: Iterable<Uint8Array>): Generator<Uint8Array> {
  const flags = VERSION_1 | INDEPENDENT | CONTENT_SIZE | CONTENT_CHECKSUM;
  const descriptor = joinBytes(Uint8Array.of(flags, OUR_BLOCK_CODE), littleEndian(data.size, 8));
  yield* [littleEndian(MAGIC, 4), descriptor, Uint8Array.of(descriptorChecksum(descriptor))];
  yield* blocks;
  const checksum = create32();
  for (const chunk of data.chunks()) checksum.update(chunk);
  yield* [littleEndian(0, 4), littleEndian(checksum.digest(), 4)];
}

export function encode(data: Source): Generator<Uint8Array> {
  const scratch = new Uint8Array(coder.compressBound(BLOCK_SIZE));
  const table = new Uint32Array(2 ** 16);
  const blocks = blocksOf(data, BLOCK_SIZE).flatMap((block) => encodeBlock(block, scratch, table));
  return frameOf(data, blocks);
}

function readHeader(input: Input): { flags: number; blockSize: number; size?: number } {
  const magic = input.takeNumber(4);
  if (magic === LEGACY_MAGIC) {
    const hint = "Compress it again with lz4, without -l.";
    input.refuse("is in the legacy format, which U-Boot cannot read", hint);
  }
  if (magic !== MAGIC) input.damaged("it does not start with the magic number");
  const descriptor = input.rest;
  const [flags, blockCode] = input.take(2);
  const blockSize = BLOCK_SIZES[blockCode];
  if ((flags & FIXED_FLAGS) !== VERSION_1 || !blockSize) input.damaged("unknown header flags");
  const size = flags & CONTENT_SIZE ? input.takeNumber(8) : undefined;
  const expected = descriptorChecksum(descriptor.read(0, descriptor.size - input.rest.size));
  if (input.takeNumber(1) !== expected) input.damaged("wrong header checksum");
  return { flags, blockSize, size };
}

export function* decode(input: Input): Generator<Uint8Array> {
  const { flags, blockSize, size } = readHeader(input);
  input.announce(size);
  const packed = new Uint8Array(blockSize);
  const window = new Uint8Array(HISTORY + blockSize);
  const checksum = create32();
  let history = 0;
  for (let word; (word = input.takeNumber(4)) !== 0;) {
    if (word % STORED > blockSize) input.damaged("a block is too large");
    const block = input.takeInto(packed.subarray(0, word % STORED));
    if (flags & BLOCK_CHECKSUMS && input.takeNumber(4) !== h32Raw(block)) {
      input.damaged("wrong block checksum");
    }
    const length = word >= STORED ? block.length : survey(block, history)?.size;
    if (length === undefined || length > blockSize) input.damaged("a block is not valid");
    if (word >= STORED) window.set(block, HISTORY);
    else coder.decompressBlock(block, window, 0, block.length, HISTORY);
    const chunk = window.subarray(HISTORY, HISTORY + length);
    checksum.update(chunk);
    yield chunk;
    if (flags & INDEPENDENT) continue;
    window.copyWithin(0, length, length + HISTORY);
    history = Math.min(history + length, HISTORY);
  }
  if (flags & CONTENT_CHECKSUM && input.takeNumber(4) !== checksum.digest()) {
    input.damaged("wrong checksum");
  }
}
