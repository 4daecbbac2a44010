import assert from "node:assert/strict";
import {
  byteSum,
  BZIP2_CRC,
  forwardCrc,
  holdsAt,
  littleCrc32,
  wordSum,
} from "../../src/boot-image/checksums.ts";
import {
  address32,
  checkFits,
  fieldRange,
  littleAt,
  littleWords,
  onlyFile,
  withFields,
} from "../../src/boot-image/header_fields.ts";
import { bigEndian, utf8 } from "../../src/bytes/encoding.ts";
import { BLOCK, Source } from "../../src/bytes/source.ts";

const CHECK = Source.of(utf8("123456789"));
const value = (field: Source) => littleAt(field, 0, field.size);

Deno.test("the CRCs give the catalogue's check values", () => {
  assert.equal(value(littleCrc32(CHECK)), 0xcbf43926);
  assert.equal(value(forwardCrc(CHECK, BZIP2_CRC)), 0xfc891918);
  assert.equal(value(forwardCrc(CHECK, { ...BZIP2_CRC, inverted: false })), 0x0376e6e7);
  assert.equal(forwardCrc(CHECK, { ...BZIP2_CRC, start: 0 }, bigEndian).read().toHex(), "765e7680");
  assert.equal(value(forwardCrc(CHECK, { bits: 16, polynomial: 0x8005, start: 0x800d })), 0x9ecf);
});

Deno.test("sums wrap, and do not depend on where the pieces of their data end", () => {
  const data = Source.join([Uint8Array.of(0xff), Source.fill(BLOCK + 4, 0xff)]);
  assert.equal(value(byteSum(data, 2)), 255 * (BLOCK + 5) % 2 ** 16);
  assert.equal(value(wordSum(data)), 2 ** 32 - (BLOCK / 4 + 1) + 0xff);
  assert.equal(value(wordSum(Source.of(littleWords(1, 2)), (sum) => ~sum)), 0xfffffffc);
});

Deno.test("header fields are written and read, and sizes that do not fit are refused", () => {
  const header = withFields(Source.fill(8), { 0: 0xfedcba98, 6: utf8("a") });
  assert.equal(header.read().toHex(), "98badcfe00006100");
  assert.equal(littleAt(header, 0), 0xfedcba98);
  assert.ok(holdsAt(header, 6, Source.of(utf8("a"))) && !holdsAt(header, 6, CHECK));
  assert.deepEqual(fieldRange(8), { start: 8, end: 12 });
  assert.throws(() => address32(1n << 32n, "entry point"), /0x100000000 does not fit/);
  assert.throws(() => checkFits("it", 17, "the ROM loads", 16), /\(17\) bytes.*at most.*\(16\)/);
  assert.throws(() => onlyFile([CHECK, CHECK], "image"), /one file, not 2/);
});
