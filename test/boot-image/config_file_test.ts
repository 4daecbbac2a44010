import assert from "node:assert/strict";
import {
  configBigint,
  configChoice,
  type ConfigLine,
  configNumber,
  configValues,
  parseConfig,
  readConfig,
} from "../../src/boot-image/config_file.ts";
import { utf8 } from "../../src/bytes/encoding.ts";
import { diskFiles, overlayFiles } from "../../src/bytes/files.ts";
import { Source } from "../../src/bytes/source.ts";

const shown = (lines: ConfigLine[]) =>
  lines.map(({ at, keyword, values }) => [at, keyword, ...values].join("|"));

Deno.test("parseConfig() gives each line's words without comments", () => {
  const text =
    '# a\n\n A\t1  2 # b\nB "x y" a#b /* c */ 3 // d\n/* e\nF */ C //srv/x\n//G\nD /* h */';
  assert.deepEqual(shown(parseConfig(text, "f")), [
    "f:3|A|1|2",
    "f:4|B|x y|a#b|3",
    "f:6|C|//srv/x",
    "f:8|D",
  ]);
  assert.throws(() => parseConfig("A\n/* b\nC", "f"), /f:2: this comment has no end/);
  assert.throws(() => parseConfig("A\n".repeat(65537), "f"), /f:65537: .* at most 65536/);
});

Deno.test("parseConfig() follows cpp's line markers, and warns where cpp has not run", () => {
  const text = '# 0 "<built-in>"\n# 7 "board.cfg"\nA\n# 1 "ddr.cfg" 1\n\nB\n# 9 "board.cfg" 2\nC';
  assert.deepEqual(shown(parseConfig(text, "f")), [
    "board.cfg:7|A",
    "ddr.cfg:2|B",
    "board.cfg:9|C",
  ]);
  const warnings: string[] = [];
  parseConfig("# if so\n#ifdef X\nA\n#if Y\n", "f", (message) => warnings.push(message));
  assert.match(warnings.join("\n"), /^f:2: .*cpp.*$/);
});

Deno.test("readConfig() takes a byte-order mark and CRLF", () => {
  const text = Source.of(utf8("\ufeffA 1\r\nB\r\n"));
  const files = overlayFiles(diskFiles(), new Map([["f", text]]));
  assert.deepEqual(shown(readConfig("f", { files })), ["f:1|A|1", "f:2|B"]);
});

Deno.test("a configuration's numbers are whole words that fit their fields", () => {
  assert.deepEqual(["10", "0X1f", "0x10UL"].map((word) => configNumber(word, "f")), [16, 31, 16]);
  assert.deepEqual(["10", "010", "0x10", "0"].map((w) => configNumber(w, "f", "C")), [
    10,
    8,
    16,
    0,
  ]);
  assert.equal(configNumber("010", "f", 10), 10);
  assert.equal(configBigint("ffffffffffffffff", "f"), 2n ** 64n - 1n);
  for (const word of ["", "0x", "1+2", "-1", "0x1O"]) {
    assert.throws(() => configNumber(word, "f:1"), /f:1: .* is not a hexadecimal number/);
  }
  assert.throws(() => configNumber("08", "f", "C"), /is not a number/);
  assert.throws(() => configNumber("0x8", "f", 10), /is not a decimal number/);
  assert.throws(() => configNumber("100000000", "f"), /does not fit in 32 bits/);
});

Deno.test("keywords match in any case, and values are counted", () => {
  assert.equal(configChoice({ BOOT_FROM: 1 }, "boot_from", "keyword"), "BOOT_FROM");
  assert.throws(() => configChoice({ A: 1 }, "toString", "keyword", "f:1"), /f:1: unknown keyword/);
  const [line] = parseConfig("LOADER a b", "f");
  assert.deepEqual(configValues(line, "FILE ADDRESS [SIZE]"), ["a", "b"]);
  assert.throws(() => configValues(line, "FILE"), /f:1: LOADER has 2 values/);
  assert.throws(() => configValues(line, "A B C"), /f:1: LOADER has 2 values/);
});
