import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseQuantity } from "../../src/base/numbers.ts";
import { printable } from "../../src/base/printable.ts";
import { parseTimestamp } from "../../src/base/timestamp.ts";
import { sweepDrafts, writeFile, writeFiles } from "../../src/bytes/atomic.ts";
import { openFile, spool } from "../../src/bytes/file.ts";
import { diskFiles } from "../../src/bytes/files.ts";
import { findAll, findMismatch } from "../../src/bytes/search.ts";
import { BLOCK, Source } from "../../src/bytes/source.ts";
import { decodeText } from "../../src/bytes/text.ts";
import { SEEDED } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const pieces = fc.array(fc.uint8Array({ max: 2, maxLength: 9 }), { maxLength: 12 });
const flat = (parts: Uint8Array[]) => Uint8Array.from(parts.flatMap((part) => [...part]));

Deno.test("slicing and patching a joined source equal doing so to its bytes", () => {
  fc.assert(
    fc.property(pieces, fc.nat(), fc.nat(), (parts, a, b) => {
      const [source, bytes] = [Source.join(parts), flat(parts)];
      const [start, end] = [a, b].map((n) => n % (bytes.length + 1)).sort((x, y) => x - y);
      assert.deepEqual(source.slice(start, end).read(), bytes.slice(start, end));
      const patched = source.patch(start, Source.fill(end - start, 7));
      assert.deepEqual(patched.read(), bytes.slice().fill(7, start, end));
    }),
    { ...SEEDED, numRuns: 300 },
  );
});

Deno.test("findAll() finds a pattern across the seams of a source", () => {
  fc.assert(
    fc.property(pieces, fc.uint8Array({ max: 2, minLength: 1, maxLength: 4 }), (parts, pattern) => {
      const bytes = flat(parts);
      const expected = [...bytes.keys()].filter((at) =>
        pattern.every((b, i) => bytes[at + i] === b)
      );
      assert.deepEqual([...findAll(Source.join(parts), pattern)], expected);
    }),
    { ...SEEDED, numRuns: 500 },
  );
});

Deno.test("findMismatch() compares two large files that share the read buffer", () => {
  using w = new Workspace({ a: noise("a", 3 * BLOCK), b: noise("a", 3 * BLOCK) });
  for (const offset of [5, 2 * BLOCK + 1]) w.flip("b", offset);
  const [a, b] = ["a", "b"].map((name) => openFile(w.path(name)).slice(3));
  assert.deepEqual(findMismatch(a, b), { first: 2, last: 2 * BLOCK - 2, count: 2 });
});

Deno.test("a file that changes between two passes is refused, even with its time put back", () => {
  using w = new Workspace({ big: noise("big", 3 * BLOCK) });
  Deno.utimeSync(w.path("big"), 1000, 1000);
  const source = openFile(w.path("big"));
  source.read();
  w.flip("big", 9);
  Deno.utimeSync(w.path("big"), 1000, 1000);
  assert.throws(() => source.read(), /big changed while it was being read/);
});

Deno.test("spool() keeps data that is too large for memory", () => {
  const block = noise("block", 1 << 20);
  const spooled = spool(Array.from({ length: 10 }, () => block));
  assert.equal(findMismatch(spooled, Source.join(Array(10).fill(block))), undefined);
  assert.equal(spooled.size, 10 << 20);
});

Deno.test("writeFiles() changes no file when one of them cannot be written", async () => {
  using w = new Workspace({ first: "old" });
  const source = Source.of(noise("new", 10));
  const files = ["first", "absent/second"].map((name) => ({ path: w.path(name), source }));
  await assert.rejects(writeFiles(files), /cannot write .*absent\/second: no such file/);
  assert.deepEqual(Object.keys(w.digests()), ["first"]);
  assert.equal(w.text("first"), "old");
});

Deno.test("writeFiles() writes several large files at once, though they share the read buffer", async () => {
  using w = new Workspace({ a: noise("a", 9 << 20), b: noise("b", 9 << 20) });
  const sources = ["a", "b"].map((name) => {
    const file = openFile(w.path(name));
    return Source.join([file.slice(0, (8 << 20) - 9), Source.fill(20, 1), file.slice(5), file]);
  });
  await writeFiles(sources.map((source, i) => ({ path: w.path(`out${i}`), source })));
  for (const [i, source] of sources.entries()) {
    assert.equal(findMismatch(openFile(w.path(`out${i}`)), source), undefined);
  }
});

Deno.test("writeFile() keeps a file's mode, writes through a link, and can refuse to replace", async () => {
  using w = new Workspace({ target: "old" });
  Deno.chmodSync(w.path("target"), 0o640);
  Deno.symlinkSync("target", w.path("link"));
  await writeFile(w.path("link"), Source.fill(3, 0x61));
  assert.equal(w.text("target"), "aaa");
  assert.equal(Deno.statSync(w.path("target")).mode! & 0o777, 0o640);
  await assert.rejects(
    writeFile(w.path("target"), Source.EMPTY, { exclusive: true }),
    /already exists/,
  );
});

Deno.test("sweepDrafts() removes a dead run's draft and leaves a live one's", () => {
  const [dead, live] = [".a.fitseal-000000000000.tmp", ".a.fitseal-111111111111.tmp"];
  using w = new Workspace({ [dead]: "", [live]: "x", ".a.tmp": "not ours" });
  using file = Deno.openSync(w.path(live));
  file.lockSync(true);
  sweepDrafts(w.dir);
  assert.deepEqual(Object.keys(w.digests()).sort(), [live, ".a.tmp"]);
});

Deno.test("glob() sorts by bytes and leaves hidden files out", () => {
  using w = new Workspace({
    "d/b.dtb": "",
    "d/B.dtb": "",
    "d/.c.dtb": "",
    "d/e/a.dtb": "",
    "d/a.txt": "",
  });
  assert.deepEqual(diskFiles(w.dir).glob("d/*.dtb"), ["d/B.dtb", "d/b.dtb"]);
  assert.deepEqual(diskFiles(w.dir).glob("**/[!B].dtb"), ["d/b.dtb", "d/e/a.dtb"]);
});

Deno.test("decodeText() reads every usual encoding, and names the line of a bad byte", () => {
  const utf16 = (text: string) =>
    new Uint8Array(Uint16Array.from(text, (c) => c.charCodeAt(0)).buffer);
  const swapped = (bytes: Uint8Array) => bytes.map((_, i) => bytes[i ^ 1]);
  const forms = [
    new TextEncoder().encode("\ufeffa é\r\nb"),
    utf16("\ufeffa é\r\nb"),
    utf16("a é\rb"),
    swapped(utf16("\ufeffa é\nb")),
  ];
  for (const bytes of forms) assert.equal(decodeText(Source.of(bytes), "f"), "a é\nb");
  assert.throws(
    () => decodeText(Source.of(Uint8Array.of(97, 10, 0xe9)), "f"),
    /^FitsealError: f:2: /,
  );
});

Deno.test("parseQuantity() reads exactly, and does not guess", () => {
  const right = {
    "4096": 4096n,
    "0x1_000": 4096n,
    "64M": 64n << 20n,
    "64 MiB": 64n << 20n,
    "0": 0n,
  };
  for (const [text, value] of Object.entries(right)) assert.equal(parseQuantity(text), value);
  assert.equal(parseQuantity("0xffffffff80000001"), 0xffffffff80000001n);
  assert.match(String(parseQuantity("080000")), /write 0x080000 or 80000/);
  assert.match(String(parseQuantity("64MB")), /write 64 MiB/);
  for (const text of ["1e3", "1.5M", "-1", "", "ff"]) {
    assert.match(String(parseQuantity(text)), /not a number/);
  }
});

Deno.test("parseTimestamp() reads ISO 8601 in UTC, and refuses other spellings", () => {
  const forms = [
    "1700000000",
    "2023-11-14T22:13:20Z",
    "2023-11-14 22:13:20",
    "2023-11-15T03:43:20+05:30",
  ];
  for (const text of forms) assert.equal(parseTimestamp(text), 1700000000);
  for (
    const text of [
      "2023-02-30",
      "14/11/2023",
      "now",
      "4294967296",
      "1969-12-31",
      "2023-11-14T25:00",
    ]
  ) {
    assert.throws(() => parseTimestamp(text), /is not a time/);
  }
});

Deno.test("printable() disarms control and direction characters", () => {
  assert.equal(printable("a\x1b[2J\n\u009b\u202eé"), "a\\x1b[2J\\x0a\\x9b\\u{202e}é");
});
