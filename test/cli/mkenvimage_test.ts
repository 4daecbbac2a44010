// `fitseal mkenvimage` beside Debian's.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { utf8 } from "../../src/bytes/encoding.ts";
import { fitseal } from "../support/in_process.ts";
import { attemptRun, testWith } from "../support/programs.ts";
import { Workspace } from "../support/workspace.ts";

const TEXT = "# A comment\nbootdelay=1\n\nbootcmd=run a; \\\nrun b\nmodel=Prüfstand\n";

testWith(["mkenvimage"], "any text gives mkenvimage's bytes, or both refuse its size", async () => {
  using w = new Workspace();
  const pieces = fc.constantFrom("a=1", "b=two words", "\n", "\n", "\\\n", "\\", "#", " ", "\xfc");
  const flags = fc.subarray(["-r", "-b", "-p 0", "-p0x5a", "-p 017"]);
  const outcomes = new Set<boolean>();
  await fc.assert(
    fc.asyncProperty(
      fc.array(pieces),
      flags,
      fc.integer({ min: 6, max: 40 }),
      async (p, f, size) => {
        w.write("text", Buffer.from(`${p.join("")}${size % 2 ? "\nz=" : "\nz=9\n#"}`, "latin1"));
        const line = [...f, `-s ${size} text -o`].join(" ");
        const theirs = await attemptRun("mkenvimage", `${line} theirs`.split(" "), { cwd: w.dir });
        const ours = await fitseal(w, `mkenvimage ${line} ours`);
        assert.equal(ours.status, theirs.status && 2, ours.said);
        if (ours.status === 0) assert.deepEqual(w.read("ours"), w.read("theirs"));
        outcomes.add(ours.status === 0);
      },
    ),
    { seed: 13, numRuns: 150 },
  );
  assert.equal(outcomes.size, 2);
});

testWith(["mkenvimage"], "it works in a pipe, and takes text as Windows saves it", async () => {
  const windows = `\ufeff${TEXT.replaceAll("\n", "\r\n")}`;
  using w = new Workspace({
    "utf8": windows,
    "utf16": Buffer.from(windows, "utf16le"),
    "mac": TEXT.replaceAll("\n", "\r"),
  });
  const { bytes } = await w.tool("mkenvimage -s 0x80000 -", { input: TEXT });
  assert.deepEqual((await w.fitseal("mkenvimage -s 0x80000", { input: TEXT })).bytes, bytes);
  for (const name of ["utf8", "utf16", "mac"]) {
    assert.deepEqual(await fitseal(w, `mkenvimage -s 524288 -o env ${name}`), {
      status: 0,
      said: "",
    });
    assert.deepEqual(w.read("env"), bytes, name);
  }
});

Deno.test("a size, a byte or a line that would be misread is named", async () => {
  using w = new Workspace({ "text": TEXT, "odd": "a=1\nsetenv b 2\n", "nul": utf8("a=1\nb=\0") });
  const cases: [string, number, RegExp][] = [
    ["-s 16 text", 2, /text: the variables need 0x38 \(56\) bytes, but -s is 0x10 \(16\)/],
    ["text", 2, /size is missing/],
    ["-s 128k text", 2, /-s: "128k" is not a number/],
    ["-s 128 -p 256 text", 2, /-p: 256 does not fit in 8 bits/],
    ["-s 128 nul", 2, /nul:2: a NUL byte/],
    ["-s 128 odd", 0, /warning: odd:2: this line is not NAME=VALUE/],
    ["-s 128 /dev/null", 0, /warning: .*there are no variables/],
  ];
  for (const [line, status, message] of cases) {
    const result = await fitseal(w, `mkenvimage -o env ${line}`);
    assert.match(result.said, message);
    assert.deepEqual([result.status, w.has("env")], [status, status === 0]);
  }
});
