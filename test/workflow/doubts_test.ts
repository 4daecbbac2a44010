// Values that would be signed as something else than they seem to say.
import assert from "node:assert/strict";
import { release } from "../../mod.ts";
import { readFit } from "../../src/fit/fit.ts";
import { Source } from "../../src/bytes/source.ts";
import { parseReleaseFile } from "../../src/workflow/release_file.ts";
import { Workspace } from "../support/workspace.ts";

function fit({ root = "", image = "", conf = "" }) {
  const kernel = "file: kernel, type: kernel, arch: arm64, os: linux, load: 0x1000, entry: 0x1000";
  return `{ properties: { ${root} }, images: { k: { ${kernel}, properties: { ${image} } } }, ` +
    `configurations: { c: { kernel: k, properties: { ${conf} } } } }`;
}

const fileOf = (output: string) => `version: 1\noutputs:\n  out: ${output}\n`;

async function doubtsIn(output: string) {
  const { doubts } = await parseReleaseFile(fileOf(output), "release.yaml");
  return doubts.map(({ at, reason }) => `${at}: ${reason}`).join("\n");
}

Deno.test("a property that may not be what was meant is pointed out, wherever it stands", async () => {
  const cases: [values: string[], RegExp][] = [
    [["", "~", "[]", "x,y"], /has no value/],
    [["yes", "Off", "null", "1.5", "1e3", "1.5M", "+1", "0b1", "0o7", "0x1g", "1UL"], /the text/],
    [["<1 2>", "1 2", "0x1 0x2", "[a, true]", "[1.5, 2.5]"], /the text/],
    [["[1, 0x100000000]"], /mixes numbers/],
    [["0x0000000000001000", "[0x00000000_00000001]"], /becomes one cell/],
    [["!env X", "!!binary aGk=", "!!str 5", '!!int "5"'], /the tag !.* is ignored/],
    [['"a\\0b"'], /holds a NUL/],
  ];
  for (const [values, message] of cases) {
    for (const value of values) {
      for (const place of ["root", "image", "conf"]) {
        const text = fit({ [place]: `a: ${value} ` });
        for (
          const output of [
            `{ fit: ${text} }`,
            `{ image: { entries: { fit: { build: { fit: ${text} } } } } }`,
          ]
        ) {
          const said = await doubtsIn(output);
          assert.match(said, /^release\.yaml:3:\d+: /, value);
          assert.match(said, message, value);
        }
      }
    }
  }
  for (const place of [{ root: "timestamp: 5" }, { image: "data-size-unciphered: 5" }]) {
    assert.match(await doubtsIn(`{ fit: ${fit(place)} }`), /has a meaning of its own/);
  }
});

Deno.test("a plain property raises no doubt", async () => {
  const values = [
    "3",
    "0x100000000",
    "4K",
    "[1, 2]",
    "true",
    "false",
    "none",
    "1.2.3",
    '"yes"',
    '""',
  ];
  for (const value of [...values, '"1.5"', "!!str abc", "{ hex: 00ff }", "2024-01-01", "[a, b]"]) {
    assert.equal(await doubtsIn(`{ fit: ${fit({ root: `a: ${value}` })} }`), "", value);
  }
});

Deno.test("a doubt is a warning, also from the cache, and an error in production", async () => {
  using w = new Workspace({
    "kernel": "x",
    "release.yaml": fileOf(`{ fit: ${fit({ root: "a: yes" })} }`),
  });
  const run = () => release({ file: w.path("release.yaml") });
  for (const _ of [1, 2]) assert.match((await run()).warnings.join(), /a becomes the text "yes"/);
  assert.equal(readFit(Source.of(w.read("dist/out")), "out").tree.root.string("a"), "yes");
  w.edit("release.yaml", "outputs:", "production: true\noutputs:");
  await assert.rejects(run(), /release\.yaml:4:\d+: a becomes the text "yes"/);
});

Deno.test("a dm-verity salt that has lost a digit is pointed out", async () => {
  const image = "{ file: a, type: filesystem, dm-verity: { salt: 12345 } }";
  const output = `{ fit: { images: { fs: ${image} } } }`;
  assert.match(await doubtsIn(output), /salt has an odd number of digits/);
  assert.equal(await doubtsIn(output.replace("12345", "123456")), "");
});
