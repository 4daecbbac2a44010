/** The plain sums and CRCs that boot ROMs check. Each streams its input, and waits where that does. */
import { derive } from "../bytes/deferred.ts";
import { littleEndian, viewOf } from "../bytes/encoding.ts";
import { sameContent } from "../bytes/search.ts";
import type { Source } from "../bytes/source.ts";
import { digestField } from "../crypto/digest.ts";

/** The sum of the bytes, as a little-endian field of `size` bytes. */
export function byteSum(data: Source, size = 4): Source {
  return derive(size, data, (input) => {
    let sum = 0;
    for (const chunk of input.chunks()) for (let i = 0; i < chunk.length; i++) sum += chunk[i];
    return littleEndian(sum, size);
  });
}

/** The sum of the little-endian words, after `finish`, as such a word. Zeros complete the last. */
export function wordSum(data: Source, finish = (sum: number): number => sum): Source {
  return derive(4, data.alignTo(4), (input) => {
    let sum = 0;
    for (const block of input.blocks()) {
      const view = viewOf(block);
      for (let at = 0; at < block.length; at += 4) sum = sum + view.getUint32(at, true) | 0;
    }
    return littleEndian(finish(sum >>> 0), 4);
  });
}

/** zlib's CRC-32 as a little-endian word. `digestField` gives it big-endian. */
export function littleCrc32(data: Source): Source {
  return derive(4, digestField("crc32", data), (crc) => crc.read().toReversed());
}

/** A CRC that takes each byte's highest bit first, by the parameters that CRC catalogues give. */
interface ForwardCrc {
  readonly bits: 16 | 32;
  readonly polynomial: number;
  readonly start: number;
  /** The result is inverted. */
  readonly inverted?: boolean;
}

/** CRC-32/BZIP2. Not inverted, it is CRC-32/MPEG-2; started from zero, it is that of `cksum`. */
export const BZIP2_CRC: ForwardCrc = {
  bits: 32,
  polynomial: 0x04c11db7,
  start: 0xffffffff,
  inverted: true,
};

/** The CRC of `data`, as a field that `encode` writes. */
export function forwardCrc(
  data: Source,
  { bits, polynomial, start, inverted }: ForwardCrc,
  encode: (value: number, size: number) => Uint8Array = littleEndian,
): Source {
  return derive(bits / 8, data, (input) => {
    // A narrower CRC runs in the top of the same 32-bit register.
    const spare = 32 - bits;
    const table = Int32Array.from({ length: 256 }, (_, byte) => {
      let value = byte << 24;
      for (let bit = 0; bit < 8; bit++) value = value << 1 ^ (value < 0 ? polynomial << spare : 0);
      return value;
    });
    let crc = start << spare;
    for (const chunk of input.chunks()) {
      for (let i = 0; i < chunk.length; i++) crc = crc << 8 ^ table[crc >>> 24 ^ chunk[i]];
    }
    return encode((inverted ? ~crc : crc) >>> spare, bits / 8);
  });
}

/** Whether `image` has `value` at `offset`. */
export function holdsAt(image: Source, offset: number, value: Source): boolean {
  const end = offset + value.size;
  return end <= image.size && sameContent(image.slice(offset, end), value);
}
