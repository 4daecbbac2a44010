// Overlays and symbols, compiled by dtc and applied by fdtoverlay, and by us.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { attempt, FitsealError } from "../../src/base/errors.ts";
import { words } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { applyOverlay } from "../../src/fdt/overlay/apply.ts";
import { readTree } from "../../src/fdt/read.ts";
import type { Node } from "../../src/fdt/tree.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { BASE, OVERLAY, plugin, withSymbols } from "../support/overlays.ts";
import { attemptRun, testWith } from "../support/programs.ts";
import { compile, contentOf, SEEDED } from "../support/trees.ts";
import { Workspace } from "../support/workspace.ts";

const TOOLS = ["dtc", "fdtoverlay"];
const RUNS = Number(Deno.env.get("DTC_RUNS") ?? 80);

const contentIn = (blob: Uint8Array) => contentOf(readTree(Source.of(blob), "blob").root);

/** Compiles with both, and gives dtc's blob. */
async function compiledAlike(source: string, symbols = true) {
  const args = ["-q", "-O", "dtb", ...symbols ? ["-@"] : []];
  const { status, bytes, err } = await attemptRun("dtc", args, { input: source });
  assert.equal(status, 0, `${source}\n${err}`);
  const ours = writeTree(compile(source, {}, { symbols })).read();
  assert.deepEqual(contentIn(ours), contentIn(bytes), source);
  return bytes;
}

/** Whether the overlays apply. Both must agree on that, and on the result. */
async function appliedAlike(w: Workspace, ...sources: string[]) {
  const blobs = await Promise.all(sources.map((source) => compiledAlike(source)));
  const names = blobs.map((blob, i) => (w.write(`${i}.dtb`, blob), `${i}.dtb`));
  const theirs = await attemptRun("fdtoverlay", ["-o", "out.dtb", "-i", ...names], { cwd: w.dir });
  const [base, ...overlays] = blobs.map((blob) => readTree(Source.of(blob), "blob"));
  const ours = attempt(() => overlays.forEach(({ root }) => applyOverlay(base.root, root)));
  const story = [...sources, theirs.err, ours].join("\n");
  assert.equal(ours instanceof FitsealError, theirs.status !== 0, story);
  if (theirs.status !== 0) return false;
  assert.deepEqual(contentIn(writeTree(base).read()), contentIn(w.read("out.dtb")), story);
  return true;
}

testWith(["dtc"], "symbols are dtc's, in its order and with its phandles", async () => {
  for (
    const body of [
      "/ { a: b: a: n { }; m { p = <&z>; }; z: o { }; }; / { c: d: n { }; }; e: &a { };",
      "/ { /omit-if-no-ref/ a: n { }; /omit-if-no-ref/ m { phandle = <1>; k: x { }; }; };",
      '/ { a: n { }; __symbols__ { a = "/x"; b = "/y"; }; c: z { linux,phandle = <1>; }; };',
      "/ { a: n { }; m { }; }; /delete-node/ &a; / { n { }; };",
      "/ { a: b: n { }; }; /delete-node/ &a; / { c: b: n { }; };",
      "/ { n { l: p = v: <1>; }; };",
      "/ { }; r: &{/} { };",
    ]
  ) await compiledAlike(`/dts-v1/; ${body}`);
});

testWith(["dtc"], "overlay source gives dtc's fragments and fixups", async () => {
  for (
    const body of [
      '&x { l: n { p = <1 &l &y &x>, "a", &l, <&y>; }; }; &l { q; }; k: &l { r; };',
      "&later { s; }; &{/a/b} { r = <&{/fragment@0}>; }; &x { later: f { }; };",
      '/ { compatible = "a"; n { }; }; &{/n} { a; }; &{/} { b; }; / { p = <&x>; };',
      "/ { one { target = <&x>; __overlay__ { l: n { p = <&l>; }; }; }; };",
      "/memreserve/ 1 2; &x { /delete-property/ a; /delete-node/ b; };",
      "&x { l: n { p = <&y>; }; }; /delete-node/ &l; &l { a; };",
      "&x { /omit-if-no-ref/ n { p = <&y>; l: m { }; }; o { p = <&l>; }; };",
      "&x { l: n { phandle = <&l>; }; m { phandle = <1>; }; };",
    ]
  ) for (const symbols of [false, true]) await compiledAlike(plugin(body), symbols);
});

Deno.test("overlay source that cannot work is refused at its line", () => {
  const deep = `&x { ${"n { ".repeat(97)} l: p = <&{/}>; ${"}; ".repeat(97)} };`;
  const wide = `&x { ${"n".repeat(1000)} { p = <${"&y ".repeat(17000)}>; }; };`;
  const cases: [string, RegExp][] = [
    [plugin("&x { p = &y; };"), /2:10: there is no label "y"/],
    [plugin("&x { p = <&{/y}>; };"), /2:11: there is no node \/y/],
    [plugin("&x { phandle = <&y>; };"), /there is no label "y"/],
    [plugin("k: &y { };"), /cannot give a label to &y/],
    [plugin("&x { }; /delete-node/ &y;"), /there is no label "y"/],
    [plugin("/ { fragment@0 { }; }; &x { };"), /2:24: \/ already has a node "fragment@0"/],
    [plugin(""), /found the end of the file/],
    [plugin(deep), /nested more than 100 deep/],
    [plugin(wide), /over the limit of 16/],
    ["/dts-v1/; / { }; /plugin/;", /must come before the first node/],
  ];
  for (const [source, message] of cases) assert.throws(() => compile(source), message);
  assert.throws(() => compile("/dts-v1/; &x { };"), { hint: /An overlay has "\/plugin\/;"/ });
});

testWith(TOOLS, "overlays apply as with fdtoverlay, or fail as with it", async () => {
  using w = new Workspace();
  const fragment = (target: string) => `/ { f { ${target} __overlay__ { l: n { }; }; }; };`;
  const applying = [
    ["&uart { }; &{/} { a; b; c { }; d { }; };"],
    ["&{/soc/serial} { l: n { }; }; &{/} { soc { serial { merged; }; }; };"],
    ["&{/} { n@1 { }; n@2 { }; }; &{/n} { which; };"],
    ["&uart { l: n { }; };", "&l { p = <&l &clock>; };"],
    [fragment('target-path = "serial0";'), "&l { a; };"],
    [fragment('target = <0>; target-path = "/soc/";')],
    [fragment("target = <1>;")],
    ['/ { f { target-path = "/"; __overlay__ { l: n { }; }; }; g { target = <&l>; __overlay__ { a; }; }; };'],
    ['/ { f { target-path = "/aliases"; l: __overlay__ { }; }; k: other { }; };', "&l { a; };"],
  ];
  assert.ok(await appliedAlike(w, BASE, OVERLAY));
  for (const bodies of applying) assert.ok(await appliedAlike(w, BASE, ...bodies.map(plugin)));
  const failing = [
    "&absent { };",
    "&{/soc/serial@2} { };",
    fragment(""),
    fragment("target = <9>;"),
  ];
  for (const body of failing) assert.ok(!await appliedAlike(w, BASE, plugin(body)));
});

const pick = fc.constantFrom;

/** The body of a node. Each `%` is to become a label, and each `?` to name one. */
function bodies(names: string[], depth: number): fc.Arbitrary<string> {
  const value = fc.array(pick('"text"', "[01]", "<7>", "<&?>", "<1 &? &?>"), { maxLength: 3 });
  const byName = { maxLength: 3, selector: ([name]: readonly unknown[]) => name };
  const properties = fc.uniqueArray(fc.tuple(pick("p", "q", "r", "s"), value), byName);
  const children = depth === 0 ? fc.constant([]) : fc.uniqueArray(
    fc.tuple(pick(...names), pick("", "%: ", "%: %: "), bodies(names, depth - 1)),
    byName,
  );
  return fc.tuple(properties, children).map(([properties, children]) =>
    [
      ...properties.map(([name, parts]) => `${name}${parts.length ? ` = ${parts}` : ""};`),
      // Only a new node gets a label, since fdtoverlay 1.6.1 overwrites a phandle.
      ...children.map(([name, labels, body]) =>
        `${name.includes("!") ? labels : ""}${name} { ${body} };`
      ),
    ].join(" ")
  );
}

const fragments = fc.array(
  fc.tuple(
    pick("&?", "&?", "&?", "&{/}", "&{/a}", "&{/b}"),
    bodies(["a", "b", "b@2", "n!", "m!"], 2),
  ),
  { minLength: 1, maxLength: 3 },
).map((list) => list.map(([target, body]) => `${target} { ${body} };`).join("\n"));

const families = fc.record({
  base: bodies(["a!", "b@1!", "b@2!", "c!"], 3),
  overlays: fc.array(fragments, { minLength: 1, maxLength: 3 }),
  choices: fc.array(fc.nat(), { minLength: 31, maxLength: 31 }),
}).map(({ base, overlays, choices }) => {
  const labels = ["top"];
  let count = 0;
  const filled = (text: string, isBase = false) =>
    text.replaceAll("!", () => isBase ? "" : `${count++}`)
      .replaceAll("%", () => labels[labels.push(`l${labels.length}`) - 1])
      .replaceAll("?", () => labels[choices[count++ % 31] % labels.length]);
  return [
    `/dts-v1/; / { ${filled(base, true)} top: d { }; };`,
    ...overlays.map((text) => plugin(filled(text))),
  ];
});

testWith(TOOLS, "generated bases and overlays give dtc's and fdtoverlay's trees", async () => {
  using w = new Workspace();
  let applied = 0;
  for (const sources of await fc.sample(families, { ...SEEDED, numRuns: RUNS })) {
    if (await appliedAlike(w, ...sources)) applied++;
  }
  assert.ok(applied > RUNS / 4 && applied < RUNS, `${applied} of ${RUNS} applied`);
});

Deno.test("a node that both trees label keeps the base's phandle, and the overlay follows", () => {
  const base = withSymbols(BASE);
  const before = base.find("oscillator")!.number("phandle");
  const overlay = withSymbols(plugin("&{/} { own: oscillator { }; user { clocks = <&own>; }; };"));
  const untouched = contentOf(overlay);
  applyOverlay(base, overlay);
  assert.equal(base.find("oscillator")!.number("phandle"), before);
  assert.equal(base.find("user")!.number("clocks"), before);
  assert.deepEqual(contentOf(overlay), untouched);
});

Deno.test("each reason why an overlay cannot apply is named", () => {
  const fixup = (value: string | Uint8Array) => (_: Node, overlay: Node) =>
    overlay.child("__fixups__")!.set("uart", value);
  const local = (overlay: Node) => overlay.find("__local_fixups__/fragment@0/__overlay__")!;
  const cases: [(base: Node, overlay: Node) => unknown, RegExp][] = [
    [
      (base) => base.child("__symbols__")!.remove(),
      /"uart", and the base tree has no \/__symbols__/,
    ],
    [
      (base) => base.child("__symbols__")!.delete("clock"),
      /in\.dts:\d.*clocks refers to the label "clock", which/,
    ],
    [(base) => base.find("soc")!.remove(), /whose node \/soc\/serial@1000 is not in/],
    [(base) => base.find("oscillator")!.delete("phandle"), /\/oscillator has no phandle/],
    [(base) => base.set("phandle", 0xfffffffe), /does not fit above/],
    [(_, overlay) => overlay.child("__fixups__")!.remove(), /no fixup gives it one/],
    [(_, overlay) => overlay.child("fragment@1")!.set("target-path", "/x"), /has no node \/x/],
    [(_, overlay) => overlay.set("phandle", "text"), /phandle must be one cell/],
    [fixup(Uint8Array.of(1)), /"uart" is not text/],
    [fixup("/fragment@0:target"), /not of the form/],
    [fixup("/fragment@0:target:1"), /no such cell/],
    [fixup("/fragment@9:target:0"), /no such cell/],
    [(_, overlay) => local(overlay).set("gpios", words(64)), /no cell at offset 64/],
    [(_, overlay) => local(overlay).set("gpios", "x"), /not a list of offsets/],
    [(_, overlay) => local(overlay).set("other", 0), /has no property other/],
    [(_, overlay) => local(overlay).ensure("other"), /has no node "other"/],
    [(_, overlay) => overlay.child("__symbols__")!.set("x", 1), /"x" is not a path/],
    [(_, overlay) => overlay.child("__symbols__")!.set("x", "/f/__overlay__"), /no such fragment/],
  ];
  for (const [change, message] of cases) {
    const [base, overlay] = [withSymbols(BASE), withSymbols(OVERLAY)];
    change(base, overlay);
    assert.throws(() => applyOverlay(base, overlay), message);
  }
  const nested = (inner: string) => `${"n { ".repeat(60)} ${inner} ${"}; ".repeat(60)}`;
  const base = withSymbols(`/dts-v1/; / { ${nested("l: m { };")} };`);
  assert.throws(() => applyOverlay(base, withSymbols(plugin(`&l { ${nested("")} };`))), /100 deep/);
});
