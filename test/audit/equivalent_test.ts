// What may and may not pass as equivalent.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { diffImages } from "../../src/audit/diff/diff.ts";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { FDTMAP_HEADER } from "../../src/flash/maps/fdtmap.ts";
import { findPart } from "../../src/flash/read/part.ts";
import { readImage } from "../../src/flash/read/read_image.ts";
import { audit, release } from "../../mod.ts";
import { vbootFiles } from "../support/flash.ts";
import { testWith } from "../support/programs.ts";
import { fitWorkspace, its, opensslKey, signatureNode } from "../support/trees.ts";
import { sha256, type Workspace } from "../support/workspace.ts";

const SIGNATURE = "configurations/conf-1/signature-1";
const RECORDS = ["provenance.json", "SHA256SUMS", "manifest.json"];
const IMAGES = "images: { s: { file: Image, type: script } }";
const OTHER = `{ sign: firmware, fit: { ${IMAGES}, configurations: { conf-1: { script: s } } } }`;

function releaseOf(entries: string, more = "") {
  return `version: 1
timestamp: 1700000000
${more}
outputs:
  kernel.itb: { its: kernel.its }
  flash.bin: { image: { entries: { ${entries}, fdtmap: { align: 8 } } } }
`;
}

async function shipped(entries: string, more = "") {
  const w = fitWorkspace({ "release.yaml": releaseOf(entries, more), ...vbootFiles() });
  await release({ file: w.path("release.yaml"), cache: false });
  return w;
}

/** Each file's status, with its differences that are not harmless. */
async function results(w: Workspace) {
  const report = await audit({ file: w.path("release.yaml"), shipped: w.path("dist") });
  return Object.fromEntries([...report.outputs, ...report.records].map((file) => {
    const lines = file.differences.filter((one) => !one.harmless);
    return [file.name, [file.status, ...lines.map((d) => `${d.place}: ${d.what}`)].join("\n")];
  }));
}

/** Inverts the last bit of a property, in the FIT or map that is the file or one of its entries. */
async function flipValue(
  w: Workspace,
  name: string,
  entry: string,
  path: string,
  property: string,
) {
  const file = await readImage(Source.of(w.read(`dist/${name}`)), name);
  const { kind, contents, contentsOffset } = entry ? await findPart(file, entry) : file;
  const skip = kind === "map" ? FDTMAP_HEADER.length : 0;
  const { stored, value } = readTree(contents.slice(skip), name).root.find(path)!
    .properties.get(property)!;
  w.flip(`dist/${name}`, contentsOffset + skip + stored!.offset + 12 + value.size - 1);
}

/** A harmless change, which no signature of the FIT covers. */
async function restamp(w: Workspace, name: string, entry = "") {
  await flipValue(w, name, entry, SIGNATURE, "timestamp");
}

Deno.test("a harmless difference does not excuse a signature that does not hold", async () => {
  using w = await shipped("fit: { output: kernel.itb }");
  await restamp(w, "flash.bin", "fit");
  assert.equal((await results(w))["flash.bin"], "equivalent");
  await flipValue(w, "flash.bin", "fit", SIGNATURE, "value");
  await flipValue(w, "kernel.itb", "", SIGNATURE, "value");
  assert.match((await results(w))["flash.bin"], /^different\n.*signature-1: this signature/);
});

Deno.test("nor one in a FIT that has the rebuilt bytes, beside the one that differs", async () => {
  using w = await shipped(`fit: { output: kernel.itb }, other: { build: ${OTHER}, align: 8 }`);
  await restamp(w, "flash.bin", "other");
  assert.equal((await results(w))["flash.bin"], "equivalent");
  await flipValue(w, "flash.bin", "fit", SIGNATURE, "value");
  await flipValue(w, "kernel.itb", "", SIGNATURE, "value");
  assert.match((await results(w))["flash.bin"], /^different\nflash.bin > fit > .*not hold/);
});

Deno.test("nor a header or a map's hash that the difference has made stale", async () => {
  const fit = "fit: { output: kernel.itb }";
  const vblock = "signprivate: firmware, keyblock: fw.keyblock, kernelkey: kernel.vbpubk";
  const cases = [
    [`pre-load: { content: fit, key-name: os }, ${fit}`, /pre-load: its signatures do not hold/],
    [`vblock: { content: fit, ${vblock} }, ${fit}`, /vblock: its signatures do not hold/],
    ["fit: { output: kernel.itb, hash: sha256 }", /\/fit\/hash: this hash does not hold/],
  ] as const;
  for (const [entries, fault] of cases) {
    using w = await shipped(entries);
    await restamp(w, "flash.bin", "fit");
    assert.match((await results(w))["flash.bin"], fault);
  }
});

Deno.test("a signature that came with an input needs no key, until what it covers differs", async () => {
  using w = await shipped("fit: { output: kernel.itb }");
  w.write("vendor.itb", w.read("dist/kernel.itb"));
  w.write("kernel.its", its({ conf: signatureNode("firmware") }));
  w.write("release.yaml", releaseOf("fit: { file: vendor.itb }"));
  await release({ file: w.path("release.yaml"), cache: false });
  await restamp(w, "flash.bin", "fit");
  assert.doesNotMatch((await results(w))["flash.bin"], /different/);
  await flipValue(w, "flash.bin", "fit", "", "timestamp");
  assert.match((await results(w))["flash.bin"], /^different\n.*this signature does not hold/);
});

testWith(["mkimage", "openssl"], "a map may differ only to stay true", async () => {
  using w = fitWorkspace({
    "kernel.its": its({ conf: signatureNode("dev") }),
    "release.yaml": releaseOf(
      "fit: { output: kernel.itb, hash: sha256 }, dtb: { file: board.dtb }",
    ),
  });
  await opensslKey(w, "dev");
  await release({ file: w.path("release.yaml"), cache: false });
  await w.tool("mkimage -k keys -f kernel.its other.itb");
  await w.fitseal("replace dist/flash.bin fit other.itb");
  assert.equal((await results(w))["flash.bin"], "equivalent");
  const whole = w.read("dist/flash.bin");
  for (const [path, property] of [["fit/hash", "value"], ["dtb", "image-pos"], ["", "offset"]]) {
    w.write("dist/flash.bin", whole);
    await flipValue(w, "flash.bin", "fdtmap", path, property);
    assert.match((await results(w))["flash.bin"], RegExp(`^different\n.*/${path}: ${property} `));
  }
});

Deno.test("hashed-nodes may be in another order, but no longer", async () => {
  using w = await shipped("fit: { output: kernel.itb }");
  const source = Source.of(w.read("dist/kernel.itb"));
  const listing = async (change: (paths: string[]) => string[]) => {
    const tree = readTree(source, "fit");
    const node = tree.root.find(SIGNATURE)!;
    node.set("hashed-nodes", change([...node.stringsIfText("hashed-nodes")!]));
    w.write("dist/kernel.itb", writeTree(tree).read());
    return (await results(w))["kernel.itb"];
  };
  assert.equal(await listing((paths) => paths.toReversed()), "equivalent");
  assert.match(await listing((paths) => [...paths, "/"]), /^different\n.*: hashed-nodes /);
});

Deno.test("the records of equivalent outputs may differ only in their digests and sizes", async () => {
  using w = await shipped("fit: { output: kernel.itb }");
  const [flash, kernel] = ["flash.bin", "kernel.itb"].map((name) => sha256(w.read(`dist/${name}`)));
  await restamp(w, "flash.bin", "fit");
  const before = await results(w);
  assert.deepEqual(RECORDS.map((name) => before[name]), Array(3).fill("equivalent"));
  await w.fitseal("audit --shipped dist --allow-equivalent");
  const changes = [
    ...RECORDS.map((name) => [name, kernel, flash]),
    ["provenance.json", "urn:fitseal", "urn:another"],
    ["manifest.json", flash, "no digest"],
    ["SHA256SUMS", sha256(w.read("dist/manifest.json")), flash],
  ];
  for (const [name, from, to] of changes) {
    const whole = w.read(`dist/${name}`);
    w.edit(`dist/${name}`, from, to);
    assert.match((await results(w))[name], /^different/, `${name}: ${from}`);
    w.write(`dist/${name}`, whole);
  }
});

Deno.test("signed provenance must be about the shipped bytes", async () => {
  using w = await shipped("fit: { output: kernel.itb }", "provenance: os");
  await restamp(w, "flash.bin", "fit");
  assert.match((await results(w))["provenance.dsse.json"], /^different\n.*for another release/);
});

Deno.test("bytes in an external FIT's free space differ, with old mkimage as a cause", async () => {
  using w = fitWorkspace({
    "release.yaml": "version: 1\noutputs: { a.itb: { its: kernel.its, external: { align: 4K } } }",
  });
  await release({ file: w.path("release.yaml"), cache: false });
  w.write("dist/a.itb", Buffer.from(w.read("dist/a.itb")).fill("payload", 4000, 4007));
  await w.refuses("audit --shipped dist --allow-equivalent", /mkimage 2023.01 leaves payload/, {
    status: 1,
  });
});

Deno.test("a wrong signature is found where compression hides it", async () => {
  using w = await shipped(
    `packed: { output: kernel.itb, compress: gzip }, fit: { build: ${OTHER} }`,
  );
  await flipValue(w, "kernel.itb", "", SIGNATURE, "value");
  await w.fitseal("replace dist/flash.bin packed dist/kernel.itb");
  assert.match((await results(w))["flash.bin"], /^different\n.*the shipped signature does not/);
  await restamp(w, "flash.bin", "fit");
  assert.match((await results(w))["flash.bin"], /^different\n.*the shipped signature does not/);
});

Deno.test("the map of a FIT's images must follow them", async () => {
  const fit = `fit { description = "test"; #address-cells = <1>;
    images { s { type = "script"; compression = "none"; hash-1 { algo = "sha256"; }; blob { filename = "Image"; }; }; };
    configurations { conf-1 { script = "s"; }; }; };`;
  using w = fitWorkspace({
    "in.dts":
      `/dts-v1/; / { binman { allow-repack; first { type = "blob"; filename = "first"; }; ${fit} fdtmap { }; }; };`,
  });
  const build = async (folder: string, free: number) => {
    const tree = Buffer.concat([w.read("board.dtb"), Buffer.alloc(free)]);
    tree.writeUInt32BE(tree.length, 4);
    w.write("first", tree);
    await w.fitseal(`binman build -u -d in.dts -O ${folder}`);
    return await readImage(Source.of(w.read(`${folder}/image.bin`)), "image.bin");
  };
  const [own, moved] = [await build("a", 0), await build("dist", 64)];
  const faults = async (other: typeof own) =>
    (await diffImages(own, other)).filter(({ harmless }) => !harmless).map(({ place }) => place);
  assert.deepEqual(await faults(moved), []);
  await flipValue(w, "image.bin", "fdtmap", "fit/images/s/blob", "image-pos");
  assert.deepEqual(
    await faults(await readImage(Source.of(w.read("dist/image.bin")), "image.bin")),
    [
      "image.bin > fdtmap > /fit/images/s/blob",
    ],
  );
});
