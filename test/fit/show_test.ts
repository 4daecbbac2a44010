import assert from "node:assert/strict";
import { utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { showValue } from "../../src/fit/show.ts";

Deno.test("showValue() shows text in any language as text, and hides nothing in it", () => {
  const cases: [string, string | number[], string][] = [
    ["description", "Steuergerät Nord\0", '"Steuergerät Nord"'],
    ["edition", "制御装置\0zwei\0", '"制御装置", "zwei"'],
    ["edition", "a\tb\nc\\x0a\0", '"a\\x09b\\x0ac\\\\x0a"'],
    ["description", "a\u202eb\x1b[2J\0", '"a\\u{202e}b\\x1b[2J"'],
    ["description", [0x47, 0xe4, 0x74, 0], '"G\\xe4t"'],
    ["description", "\0", '""'],
    ["rollback-index", [0x41, 0xc3, 0xa4, 0], "<0x41c3a400>"],
    ["cells", [0, 0, 0, 1, 0, 0, 1, 0], "<0x1 0x100>"],
  ];
  for (const [name, value, shown] of cases) {
    const bytes = typeof value === "string" ? utf8(value) : Uint8Array.from(value);
    assert.equal(showValue(name, Source.of(bytes)), shown);
  }
});
