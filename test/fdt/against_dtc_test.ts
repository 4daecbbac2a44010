// Generated source, compiled by dtc and by us: the trees are the same, or we say why not.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { attempt, FitsealError } from "../../src/base/errors.ts";
import { utf8 } from "../../src/bytes/encoding.ts";
import { diskFiles } from "../../src/bytes/files.ts";
import { Source } from "../../src/bytes/source.ts";
import { parseDts } from "../../src/fdt/dts/parse.ts";
import { readTree } from "../../src/fdt/read.ts";
import { attemptRun, testWith } from "../support/programs.ts";
import { contentOf, SEEDED } from "../support/trees.ts";

const RUNS = Number(Deno.env.get("DTC_RUNS") ?? 300);

const pick = fc.constantFrom;
const text = (...parts: (fc.Arbitrary<string> | string)[]) =>
  fc.tuple(...parts.map((part) => typeof part === "string" ? fc.constant(part) : part))
    .map((pieces) => pieces.join(""));
const some = (item: fc.Arbitrary<string>, maxLength: number, gap = " ") =>
  fc.array(item, { maxLength }).map((items) => items.join(gap));
const often = (usual: fc.Arbitrary<string>, rare: fc.Arbitrary<string>, weight = 5) =>
  fc.oneof({ arbitrary: usual, weight }, { arbitrary: rare, weight: 1 });

const reference = often(pick("&x", "&{/a}", "&{/}"), pick("&y", "&{/b}", "&{/a/b}", "&{/a/}"));
const letters = pick(
  ...String.raw`a é 7 \n \0 \101 \777 \8 \x4 \xff \q \\ \" ' // /*`.split(" "),
  "\n",
);
const string = text('"', some(often(letters, pick("\r\n", "\\x+1", "\t"), 30), 4, ""), '"');
const cell = pick(
  ...String
    .raw`0 017 0XfF 1ULL 'a' '\'' '\377' (-1) (~0>>60) (1<<64) (1?2:0?3:4) (2--1) (-1<1) (7%4*2)`
    .split(" "),
);
const value = fc.oneof(
  string,
  reference,
  text("<", some(often(cell, reference, 1), 3), ">"),
  text("/bits/ ", pick("8", "16", "64"), " <", some(cell, 2), ">"),
  pick("[]", "[0a0B ff]"),
);
const PROPERTY = pick("p", "q", "#r", "\\s");
const property = often(
  text(PROPERTY, often(text(" = ", value, often(pick(""), text(", ", value))), pick("")), ";"),
  often(
    text("/delete-property/ ", PROPERTY, ";"),
    pick(
      "phandle = <1>;",
      "linux,phandle = <2>;",
      "phandle = <&x>;",
      "linux,phandle = <&x>;",
      "/delete-property/ phandle;",
      'name = "a";',
    ),
    1,
  ),
  2,
);
const NODE = pick("a", "b", "c@1");
const prefix = often(pick(""), pick("y: ", "z: ", "/omit-if-no-ref/ ", "/omit-if-no-ref/ y: "), 2);

function body(depth: number): fc.Arbitrary<string> {
  const child = () =>
    often(text(prefix, NODE, body(depth - 1)), text("/delete-node/ ", NODE, ";"), 3);
  return text(" { ", some(property, 2), " ", depth ? some(child(), 2) : "", " };");
}

const statement = often(
  fc.oneof(text("/", body(2)), text(often(pick(""), pick("y: ")), reference, body(1))),
  text(pick("/delete-node/ ", "/omit-if-no-ref/ "), pick("&x", "&y", "&{/b}", "&{/a/b}"), ";"),
);
const sources = text(
  "/dts-v1/;\n/ { x: a",
  body(1),
  " b",
  body(1),
  " };\n",
  some(statement, 4, "\n"),
);

/** Undefined where dtc refuses the source. */
async function compare(source: string, symbols = false) {
  const args = ["-q", "-O", "dtb", ...symbols ? ["-@"] : []];
  const { status, bytes } = await attemptRun("dtc", args, { input: source });
  if (status !== 0) return undefined;
  const said: string[] = [];
  const options = {
    files: diskFiles(),
    symbols,
    warn: (message: string) => void said.push(message),
  };
  const ours = attempt(() => parseDts("in.dts", Source.of(utf8(source)), options));
  if (ours instanceof FitsealError) said.push(ours.message);
  const theirs = attempt(() => readTree(Source.of(bytes), "dtc's"));
  const [a, b] = [ours, theirs].map((it) => it instanceof Error ? it : contentOf(it.root));
  return { same: JSON.stringify(a) === JSON.stringify(b), said: said.join("\n") };
}

testWith(
  ["dtc"],
  "generated source gives dtc's tree, or a message that points into it",
  async () => {
    let quiet = 0;
    const samples = await fc.sample(sources, { ...SEEDED, numRuns: RUNS });
    for (const [i, source] of samples.entries()) {
      const result = await compare(source, i % 2 === 1);
      if (result && !result.same) assert.match(result.said, /^in\.dts:\d+/, source);
      if (result?.same && !result.said) quiet++;
    }
    assert.ok(quiet > RUNS / 8, `only ${quiet} sources were compared`);
  },
);

testWith(["dtc"], "each known difference from dtc is named", async () => {
  const cases: [string, RegExp][] = [
    ["/ { a = <1>; /delete-property/ a; };", /2:14: dtc does not apply \/delete-property\//],
    ["/ { /delete-node/ a; b { }; }; / { a { }; };", /dtc does not apply \/delete-node\//],
    ["/ { a { }; }; / { /omit-if-no-ref/ a { x; }; };", /\/a is omitted, but dtc ignores/],
    ['/ { s = "a\r\nb"; };', /dtc keeps a carriage return/],
    ["/ { // a\r b;\n};", /in\.dts:2: a lone carriage return/],
    ['/ { s = "\\x+1"; };', /\\x without a hex digit/],
    ['/ { a@1 { name = "a"; }; };', /dtc drops a property "name"/],
    ["/ { a { }; x: b { }; }; x: &{/a} { }; &x { p; }; /delete-node/ &{/b};", /two nodes have/],
  ];
  for (const [source, message] of cases) {
    const { same, said } = (await compare(`/dts-v1/;\n${source}`))!;
    assert.equal(same, false, source);
    assert.match(said, message);
  }
  for (const source of ["/ { /delete-property/ a; };\r\n", '/ {\n# 1 "x" 2 a;\n};']) {
    assert.deepEqual(await compare(`/dts-v1/;\n${source}`), { same: true, said: "" });
  }
});
