import assert from "node:assert/strict";
import * as fc from "fast-check";
import { words } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { printNode } from "../../src/fdt/dts/print.ts";
import { readTree } from "../../src/fdt/read.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { run, testWith } from "../support/programs.ts";
import { blobOf, compile, contentOf, dtb, roots, SEEDED } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const read = (bytes: Uint8Array) => readTree(Source.of(bytes), "in.dtb");

Deno.test("a tree survives writing and reading, and printing and parsing", () => {
  fc.assert(
    fc.property(roots, (root) => {
      assert.deepEqual(contentOf(read(blobOf(root)).root), contentOf(root));
      assert.deepEqual(contentOf(compile(`/dts-v1/;\n${printNode(root)}`).root), contentOf(root));
    }),
    SEEDED,
  );
});

Deno.test("a blob with NOP tags, stale padding and free space is written back byte for byte", () => {
  fc.assert(
    fc.property(roots, fc.nat(), (root, choice) => {
      const bytes = new Uint8Array([...blobOf(root), ...noise("free", choice % 9)]);
      bytes.set(words(bytes.length), 4);
      const properties = read(bytes.slice()).root.walk().flatMap((
        node,
      ) => [...node.properties.values()]);
      for (const [i, { stored, value }] of properties.entries()) {
        const end = stored!.offset + 12 + value.size + stored!.padding.length;
        if ((choice >> i % 30) & 1) {
          for (let at = stored!.offset; at < end; at += 4) bytes.set(words(4), at);
        } else bytes.fill(0xa5, end - stored!.padding.length, end);
      }
      assert.deepEqual(writeTree(read(bytes)).read(), bytes);
    }),
    SEEDED,
  );
});

Deno.test("a blob whose strings come before its structure keeps that order when edited", () => {
  const usual = dtb('abc = "x";');
  const { blocks } = read(usual).stored;
  const [structure, strings] = [1, 2].map((i) =>
    usual.slice(blocks[i].offset, blocks[i].offset + blocks[i].size)
  );
  const bytes = new Uint8Array([...usual.slice(0, 56), ...strings, ...structure]);
  bytes.set(words(60, 56), 8);
  const tree = read(bytes);
  assert.deepEqual(writeTree(tree).read(), bytes);
  tree.root.set("longer", 1);
  const edited = read(writeTree(tree).read());
  assert.deepEqual(edited.stored.blocks.map(({ name }) => name), [
    "reservations",
    "strings",
    "structure",
  ]);
  assert.deepEqual([edited.root.string("abc"), edited.root.number("longer")], ["x", 1]);
});

Deno.test("readTree() refuses a tree that is cut off or has two readings", () => {
  const bytes = dtb("aa { }; ab { };");
  for (let size = 4; size < bytes.length; size++) {
    assert.throws(() => read(bytes.slice(0, size)), /in\.dtb: the device tree is cut off/);
  }
  const renamed = (to: string) =>
    new Uint8Array(bytes.map((byte) => byte === 0x62 ? to.charCodeAt(0) : byte));
  assert.throws(() => read(renamed("a")), /\/ has two nodes "aa"/);
  assert.throws(() => read(renamed("/")), /not a valid node name/);
});

const RICH = String.raw`/dts-v1/;
/memreserve/ 0x1000 (2 * 0x800);
/include/ "base.dtsi"
# 7 "other.dts" 1
/ {
  #address-cells = <1>;
  text = "a\tb\x41\101\"", "é", ""; // a comment
  mixed = [00 ff1a], "x", /bits/ 8 <'a' '\n' (-1)>, /bits/ 16 <0x1234>, /bits/ 64 <(1 << 40)>;
  sums = <(1 + 2 * 3) (7 / 2) (7 % 4) (~0) (!5) (1 ? 2 : 3) (6 & 3 | 8 ^ 1) (2 >= 2 && 1 != 1) 010 1UL>;
  whole = /incbin/("data bin");
  part = /incbin/("data bin", 3, 5), /incbin/("data bin", 10, (-1));
  l: labelled = a: <1 b: 2> c:;
  refs = <&late 1 &{/first/inner}>, &late, &{/first};
  empty;
  late: two: last { /* nothing */ };
  /omit-if-no-ref/ unused { };
  /omit-if-no-ref/ used: used { };
  user { to = <&used>; };
};
&first { added = <1>; changed = <2>; /delete-property/ gone; /delete-node/ dropped; };
/ { first { /delete-property/ back; inner { more; }; }; };
&first { back = "again"; };
/delete-node/ &doomed;
`;

const BASE = `/ { first: first { back = <0>; changed = <1>; gone; inner { }; dropped { a; }; };
  doomed: doomed { }; fixed { phandle = <1>; }; };`;

testWith(["dtc"], "every form of source compiles to what dtc makes of it", async () => {
  const files = { "base.dtsi": BASE, "data bin": noise("data", 13) };
  using w = new Workspace({ ...files, "in.dts": RICH });
  const theirs = read((await w.tool("dtc -q -O dtb in.dts")).bytes);
  const ours = compile(RICH, files);
  assert.deepEqual(contentOf(ours.root), contentOf(theirs.root));
  assert.deepEqual(ours.reservations, theirs.reservations);
});

testWith(["dtc"], "dtc reads generated trees as we do, from source and from blobs", async () => {
  await fc.assert(
    fc.asyncProperty(roots, async (root) => {
      for (
        const [format, input] of [["dts", `/dts-v1/;${printNode(root)}`], ["dtb", blobOf(root)]]
      ) {
        const { bytes } = await run("dtc", ["-q", "-f", "-I", String(format), "-O", "dtb"], {
          input,
        });
        assert.deepEqual(contentOf(read(bytes).root), contentOf(root));
        assert.deepEqual(writeTree(read(bytes)).read(), bytes);
      }
    }),
    { ...SEEDED, numRuns: 25 },
  );
});

testWith(["dtc"], "generated expressions have dtc's values", async () => {
  const operators = "+ - * << >> & | ^ < > <= >= == != && ||".split(" ");
  const { expression } = fc.letrec<{ expression: string }>((tie) => ({
    expression: fc.oneof(
      { depthSize: "small" },
      fc.nat(70).map(String),
      fc.tuple(tie("expression"), fc.constantFrom(...operators), tie("expression")).map((p) =>
        p.join(" ")
      ),
      fc.tuple(fc.constantFrom("-", "~", "!"), tie("expression")).map(([op, e]) => `${op}(${e})`),
      fc.tuple(tie("expression"), tie("expression")).map(([a, b]) => `(${a} ? ${b} : 9 / 2 % 3)`),
    ),
  }));
  const lines = (await fc.sample(expression, { ...SEEDED, numRuns: 400 })).map((e, i) =>
    `p${i} = /bits/ 64 <(${e})>;`
  );
  const input = `/dts-v1/; / { ${lines.join("\n")} };`;
  const { bytes } = await run("dtc", ["-q", "-O", "dtb"], { input });
  assert.deepEqual(contentOf(compile(input).root), contentOf(read(bytes).root));
});

Deno.test("a fault in source is named with its file, line and column", () => {
  const cases: [string, RegExp][] = [
    ['#include "a.h"', /in\.dts:2:1: #include needs the C preprocessor/],
    ["/ {\n#define A 1\n};", /in\.dts:3:1: #define needs the C preprocessor/],
    ["/ { a = <1> };", /in\.dts:2:13: expected ";" or ",", found "}"/],
    ['# 40 "real.its"\n/ {\n a = <09>; };', /real\.its:41:7: "09" is not a number/],
    ["/ { a = <0x100000000>; };", /0x100000000 does not fit in 32 bits/],
    ["/ { a = <(1 / 0)>; };", /2:13: division by zero/],
    ["/ { a = <&nope>; };", /2:10: there is no label "nope"/],
    ["/ { a; a; };", /2:8: \/ already has a property "a"/],
    ["/ { x: a { }; x: b { }; };", /the label "x" is already on \/a/],
    ['/ { a = /incbin/("f", 2, 2); };', /f has 3 bytes, too few for 2 at offset 2/],
    ['/ { a = "open; };', /2:9: this " is never closed/],
    ['/include/ "self"', /does a file include itself/],
    [`/ { ${"a { ".repeat(200)}`, /nested more than 100 deep/],
    [`/ { a = <${"(".repeat(5000)}`, /nested more than 200 deep/],
  ];
  for (const [source, message] of cases) {
    assert.throws(
      () => compile(`/dts-v1/;\n${source}`, { f: "abc", self: '/include/ "self"' }),
      message,
    );
  }
});
