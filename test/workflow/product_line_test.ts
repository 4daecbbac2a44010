// Variables, `for`, runs of some outputs, and values that come back from a manifest or a response.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { audit, release } from "../../mod.ts";
import { compress } from "../../src/bytes/compress/mod.ts";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import { parseReleaseFile } from "../../src/workflow/release_file.ts";
import { fitseal } from "../support/in_process.ts";
import { dtb, fitWorkspace, its, SEEDED } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const KERNEL = "type: kernel, arch: arm64, os: linux, load: 0x1000, entry: 0x1000";

function fileOf(variables: string, properties = "", file = "Image", more = "") {
  return `version: 1
variables: { ${variables} }
${more}
outputs:
  $(board)/u-boot.dtb:
    for: { board: [a, b] }
    dtb: $(board).dtb
    trust: { key: ec, required: conf }
  $(board)/kernel.itb:
    for: { board: [a, b] }
    fit:
      properties: { ${properties} }
      images: { kernel: { file: ${file}, ${KERNEL} }, fdt: { file: $(board).dtb, type: flat_dt } }
      configurations: { $(board): { kernel: kernel, fdt: fdt } }
    sign: ec
  $(board)/flash.bin:
    for: { board: [a, b] }
    image: { entries: { fit: { output: $(board)/kernel.itb } } }
`;
}

function workspace(...file: Parameters<typeof fileOf>) {
  const trees = { "a.dtb": dtb('model = "a";'), "b.dtb": dtb('model = "b";') };
  return fitWorkspace({ ...trees, "release.yaml": fileOf(...file) });
}

async function runs(w: Workspace, line: string, status = 0, message = /(?:)/) {
  const result = await fitseal(w, line);
  assert.match(result.said, message);
  assert.equal(result.status, status, result.said);
  return result.said;
}

const rootOf = (w: Workspace, name: string) => readTree(Source.of(w.read(name)), name).root;
const listed = (w: Workspace) =>
  JSON.parse(w.text("dist/manifest.json")).outputs.map((o) => o.name);

Deno.test("a file with variables gives the bytes of the same file written out", async () => {
  using w = workspace(
    "n: {}, word: dev",
    'n: $(n), s: "$(n)", t: v$(n)-$(word), u: "${n} $(addr)"',
  );
  await runs(w, "release --set n=0x10");
  const root = rootOf(w, "dist/b/kernel.itb");
  assert.deepEqual([root.number("n"), ...["s", "t", "u"].map((name) => root.string(name))], [
    16,
    "0x10",
    "v0x10-dev",
    "${n} $(addr)",
  ]);
  const plain = w.text("release.yaml").replace(/^variables.*|^ +for:.*/gm, "")
    .replaceAll("$(board)", "b").replaceAll("$(n)", "0x10").replaceAll("$(word)", "dev");
  w.write("plain.yaml", plain);
  await runs(w, "release -f plain.yaml -o plain");
  assert.deepEqual(w.digests("plain/b"), w.digests("dist/b"));
  assert.deepEqual(JSON.parse(w.text("dist/manifest.json")).values, { n: "0x10", word: "dev" });
  assert.doesNotMatch(w.text("plain/manifest.json") + w.text("plain/provenance.json"), /values/);
  await runs(w, "release --set n=17");
  assert.equal(rootOf(w, "dist/b/kernel.itb").number("n"), 17);
});

Deno.test("no value adds structure or is replaced again, and an undeclared name stays", async () => {
  const pieces = ["a", " ", ": ", ",", "{", "}", "[", "#", "'", '"', "$(b)", "$&", "*x", "~", "\\"];
  const values = fc.array(fc.constantFrom(...pieces), { minLength: 1 }).map((all) => all.join(""));
  const file = "version: 1\nvariables: { a: , b: 1 }\noutputs: { o: { its: $(a) } }";
  await fc.assert(
    fc.asyncProperty(values.filter((value) => !!value.trim()), async (a) => {
      const { outputs } = await parseReleaseFile(file, "f", { set: { a } });
      assert.deepEqual(outputs.get("o")!.spec, { its: a });
    }),
    SEEDED,
  );
  const bare = await parseReleaseFile("version: 1\noutputs: { $(a): { its: $(a) } }", "f");
  assert.deepEqual([[...bare.outputs.keys()], bare.doubts], [["$(a)"], []]);
});

Deno.test("a missing, empty, unknown or unlisted value is an error that names it", async () => {
  using w = workspace("n: { type: number }, signer: { default: dev, choices: [dev, prod] }");
  const refusals: Record<string, RegExp> = {
    "": /release.yaml:2:14: the variable "n" has no value\n.*--set n=VALUE/,
    " --set n=false": /"n" must be a whole number, and is "false"/,
    " --set n=$(a:salt)": /cannot hold \$\(OUTPUT:FACT\)/,
    " --set n=": /the value of "n" is empty/,
    " --set n=1 --set signr=dev": /"signr", which is no variable[^]*Did you mean "signer"/,
    " --set n=1 --set signer=Prod": /"Prod" is not among the choices of "signer"/,
    " --set n=1 --set n=2": /--set gives "n" two values/,
    " --set n": /--set takes NAME=VALUE/,
    " --set n=1\n": /holds a control character/,
    " --set n=1 c/": /there is no output "c\/"/,
  };
  for (const [args, message] of Object.entries(refusals)) {
    await runs(w, `release${args}`, 2, message);
  }
  assert.ok(!w.has("dist"));
});

Deno.test("a faulty for is refused at its line, and a likely slip is pointed out", async () => {
  const parsed = (outputs: string) =>
    parseReleaseFile(`version: 1\nvariables: { n: 1 }\noutputs:\n  ${outputs}`, "f");
  const list = `[${Array.from({ length: 65 }, (_, i) => i)}]`;
  const refusals: Record<string, RegExp> = {
    "o: { for: { a: [x, y] }, its: i }":
      /f:4:3: for a=y: the output "o" is already made at f:4:3: for a=x/,
    "$(a): { for: { a: [] }, its: i }": /the list for "a" is empty/,
    "$(n): { for: { n: [x] }, its: i }": /"n" is a variable already/,
    "$(a): { for: { a: [../x] }, its: i }": /would not be inside the output folder/,
    "$(a): { for: { a: [x] }, its: i }\n  o: { its: $(a) }": /f:5:13: "a" has no value here/,
    [`$(a)-$(b): { for: { a: ${list}, b: ${list} }, its: i }`]: /the limit of 4096 outputs/,
    "$(a): { for: { a: x }, its: i, inputs: { $(a): p, x: q } }": /"x" is already set/,
  };
  for (const [outputs, message] of Object.entries(refusals)) {
    await assert.rejects(parsed(outputs), message);
  }
  const { doubts, outputs } = await parsed(
    "$(board)$(b): { for: [{ board: [x, y], b: $(n) }, { board: z, b: 2 }], its: $(bord) }",
  );
  assert.deepEqual([...outputs.keys()], ["x1", "y1", "z2"]);
  assert.deepEqual(doubts.map(({ hint }) => hint), ["Did you mean $(board)?"]);
});

Deno.test("an error says for which board, also where its line is in another file", async () => {
  using w = workspace("");
  Deno.removeSync(w.path("b.dtb"));
  await runs(w, "release", 2, /release.yaml:7:10: for board=b: .*b.dtb/);
  w.write("bad.its", its().replace("Image", "absent"));
  w.write(
    "release.yaml",
    "version: 1\noutputs: { $(n): { for: { n: [kernel, bad] }, its: $(n).its } }",
  );
  await runs(w, "release", 2, /bad.its:\d+:\d+: for n=bad: /);
});

Deno.test("a run of some outputs makes what they need, and leaves only true records", async () => {
  using w = workspace("n: 1", "n: $(n)");
  w.write("b.dtb", "not a tree");
  await runs(w, "release a/flash.bin", 0, /nothing is verified against b\/u-boot.dtb/);
  assert.deepEqual(listed(w), ["a/kernel.itb", "a/flash.bin"]);
  assert.deepEqual(Object.keys(w.digests("dist/a")).sort(), ["flash.bin", "kernel.itb"]);
  await runs(w, "audit --shipped dist a/flash.bin", 0, /identical +manifest.json/);
  w.write("b.dtb", dtb('model = "b";'));
  await runs(w, "audit --shipped dist", 1, /missing +b\/kernel.itb/);

  await runs(w, "release");
  const whole = w.digests("dist");
  await runs(w, "release b");
  assert.deepEqual(w.digests("dist"), whole);
  await runs(
    w,
    "audit --shipped dist */kernel.itb",
    0,
    /only 2 of 6 outputs are audited, and no record/,
  );
  w.flip("dist/a/flash.bin", 99);
  await runs(w, "release b", 0, /a\/flash.bin is left from an earlier release/);
  assert.equal(listed(w).length, 3);
  await runs(w, "release");
  await runs(w, "release --set n=2 b/kernel.itb");
  assert.deepEqual(listed(w), ["b/kernel.itb"]);
  await w.tool("sha256sum -c SHA256SUMS", { cwd: w.path("dist") });
});

Deno.test("a run of some outputs is still judged against the release's trees", async () => {
  using w = workspace("");
  w.edit("release.yaml", "sign: ec", "sign: os");
  await runs(w, "release a/kernel.itb", 2, /"os", which no tree of this release trusts/);
});

Deno.test("the air gap and the audit need no value retyped", async () => {
  using w = workspace("n: {}", "n: $(n)", "Image", "provenance: ec");
  await runs(w, "release --set n=7 -o direct");
  await runs(w, "keys export --keys keys -o public");
  await runs(w, "request --set n=7 --keys public -o request");
  await runs(w, "sign-request request --keys keys --yes -o response", 0, /unchecked: n=7/);
  await runs(w, "release --keys public --signatures response --set n=8", 2, /n was 7 and is 8/);
  await runs(w, "release --keys public --signatures response", 0, /response sets n=7/);
  assert.deepEqual(w.digests("dist"), w.digests("direct"));
  await runs(w, "audit --keys public --shipped dist", 0, /the shipped manifest sets n=7/);
  await runs(w, "audit --keys public --shipped dist --set n=8", 1, /n was 7 and is 8/);

  await runs(w, "request --set n=7 --keys public --only a -o request");
  await runs(w, "sign-request request --keys keys --yes -o response");
  await runs(w, "release --keys public --signatures response -o some a");
  assert.deepEqual(w.digests("some/a"), w.digests("direct/a"));
});

Deno.test("a shipped manifest's value names no file that the auditor did not offer", async () => {
  const cases: [file: string, value: string, refused?: RegExp][] = [
    ["Image-$(v)", "6.1"],
    ["$(v)/Image", "build"],
    ["$(v)", "secret", /v=secret would choose the file secret/],
    ["$(v)", "keys/keys.yaml", /would choose the file keys\/keys.yaml/],
    ["Image-$(v)", "6.1/../secret", /could lead out of a folder/],
    ["$(v)/Image", "dist", /would choose the file dist\/Image/],
    ["$(v)/Image", "keys", /would choose the file keys\/Image/],
    ["$(v)x", ".hidden", /would choose the file .hiddenx/],
  ];
  for (const [file, v, refused] of cases) {
    using w = workspace("v: {}", "root: $(root)", file);
    w.edit("release.yaml", "v: {}", "v: {}, root: {}");
    for (
      const name of ["Image-6.1", "build/Image", "dist/Image", "keys/Image", "secret", ".hiddenx"]
    ) {
      w.write(name, noise("kernel", 99));
    }
    const where = { file: w.path("release.yaml"), shipped: w.path("dist") };
    await release({ ...where, set: { v, root: "root=/dev/mmcblk0p2 ro" }, only: ["a"] });
    const verdict = async (set = {}) => (await audit({ ...where, set, only: ["a"] })).verdict;
    if (refused) await assert.rejects(verdict(), refused);
    assert.equal(await verdict(refused ? { v } : {}), "identical", v);
  }
  using w = workspace("v: {}", "", "Image", "keys: $(v)");
  await runs(w, "release --set v=keys");
  await runs(w, "audit --shipped dist", 2, /v=keys would choose the key directory/);
  await runs(w, "audit --shipped dist --keys keys");
});

Deno.test("a payload is compressed once, whichever slice of its file asks", async () => {
  const file = Source.of(noise("kernel", 999));
  assert.equal(await compress("gzip", file.slice(1)), await compress("gzip", file.slice(1)));
  assert.notDeepEqual(
    (await compress("gzip", file.slice(0, -1 + file.size))).read(),
    (await compress("gzip", file.slice(1))).read(),
  );
});

Deno.test("the example builds three boards with either set of keys, and audits with public keys", async () => {
  using w = new Workspace();
  w.bring("examples/product-line", ".");
  for (const keys of ["lab", "field"]) {
    await runs(w, `release --set counter=7 --set keys=${keys} -o ${keys}`);
    assert.equal(
      Object.keys(w.digests(keys)).filter((name) => name.endsWith("flash.bin")).length,
      3,
    );
    w.bring(`examples/product-line/keys/${keys}/os.crt`, `public-${keys}/os.crt`);
    await runs(w, `audit --strict --keys public-${keys} --shipped ${keys}`, 0, /^identical: /m);
  }
  assert.equal(rootOf(w, "field/panel/kernel.itb").number("rollback-index"), 7);
  await runs(w, "audit --keys public-lab --shipped field", 1);
  await runs(w, "verify field/panel/flash.bin --keys public-lab", 1);
});

Deno.test("a run of some outputs overwrites no input or shipped file of the others", async () => {
  using w = workspace("n: 1");
  w.write("b.bin", noise("b", 99));
  w.write(
    "release.yaml",
    `${w.text("release.yaml")}  b.bin: { image: { entries: { a: { file: a.dtb } } } }
  c.bin: { image: { entries: { b: { file: b.bin } } } }\n`,
  );
  await runs(w, "release");
  for (
    const [line, file] of [
      ["release -o . b.bin", "b.bin"],
      ["request --only a/ -o b.bin", "b.bin"],
      ["audit --shipped dist a/ --html b.bin", "b.bin"],
      ["audit --shipped dist a/ --html dist/b/kernel.itb", "dist/b/kernel.itb"],
      ["audit --shipped dist a/ --statement dist/provenance.json", "dist/provenance.json"],
    ]
  ) {
    const before = w.read(file);
    await runs(w, line, 2, /is both an input and the output/);
    assert.deepEqual(w.read(file), before);
  }
  await runs(w, "audit --shipped dist a/ --html dist/audit.html");
});

Deno.test("a reference with spaces in it, or with no end, gets a warning", async () => {
  const doubtsOf = async (value: string) =>
    (await parseReleaseFile(fileOf("n: 1", `p: "${value}"`), "release.yaml")).doubts
      .map(({ reason, hint }) => `${reason} ${hint}`);
  for (const slip of ["$( n )", "$( n)", "$(n )", "$(n"]) {
    assert.deepEqual(await doubtsOf(`v${slip}`), [`"${slip}" stays as it is. Did you mean $(n)?`]);
  }
  assert.equal((await doubtsOf("$(board-$(n) $(board/$(n)")).length, 1);
  assert.deepEqual(await doubtsOf("$(n) $( uname ) $(n -r) $(name"), []);
});

Deno.test("recorded values cannot make up a file's whole name between them", async () => {
  using w = workspace("stem: {}, ending: {}", "", "$(stem).$(ending)");
  w.write("Image.bin", w.read("Image"));
  w.write("private.key", noise("private", 64));
  await runs(w, "release --set stem=Image --set ending=bin");
  w.edit("dist/manifest.json", '"stem": "Image"', '"stem": "private"');
  w.edit("dist/manifest.json", '"ending": "bin"', '"ending": "key"');
  await runs(w, "audit --shipped dist", 2, /would choose the file private\.key/);
  await runs(w, "audit --shipped dist --set stem=Image --set ending=bin", 1, /manifest\.json/);
});
