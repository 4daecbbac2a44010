// `level` in a release file.
import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import { MIB } from "../../src/base/numbers.ts";
import { openFile } from "../../src/bytes/file.ts";
import { LEVELS } from "../../src/bytes/compress/levels.ts";
import {
  compress,
  type Compressor,
  decompress,
  expectOrders,
} from "../../src/bytes/compress/mod.ts";
import { findBytes, sameContent } from "../../src/bytes/search.ts";
import { Source } from "../../src/bytes/source.ts";
import { compressible, prose } from "../support/compressible.ts";
import { withCores } from "../support/cores.ts";
import { ends } from "../support/in_process.ts";
import { testWith } from "../support/programs.ts";
import { boot, bringBoard, QEMU } from "../support/qemu.ts";
import { Workspace } from "../support/workspace.ts";

const DATA = prose(3000);
const KERNEL = "type: kernel, arch: arm64, os: linux, load: 0x40400000, entry: 0x40400000";

const release = (...outputs: string[]) => `version: 1\noutputs:\n  ${outputs.join("\n  ")}\n`;
const fit = (fields: string, file = "data") =>
  `{ fit: { images: { k: { file: ${file}, ${KERNEL}, ${fields} } }, configurations: { c: { kernel: k } } } }`;
const legacy = (fields: string) => `{ legacy: { file: data, ${KERNEL}, ${fields} } }`;
const flash = (fields: string) => `{ image: { entries: { a: { ${fields} }, fdtmap: {} } } }`;

async function holds(w: Workspace, file: string, format: Compressor, level?: number, data = DATA) {
  const packed = await compress(format, Source.of(data), level);
  return findBytes(Source.of(w.read(file)), packed.read()) >= 0;
}

Deno.test("a level reaches FIT images, legacy images and flash entries", async () => {
  const outputs = [
    `fit: ${fit("compression: gzip, level: 1")}`,
    `legacy: ${legacy("compression: gzip, level: 1")}`,
    `blob: ${flash("file: data, compress: gzip, level: 1")}`,
    `section: ${flash("entries: { b: { file: data } }, compress: gzip, level: 1")}`,
    `files: ${flash("type: files, pattern: dat?, files-compress: gzip, level: 1")}`,
  ];
  const plain = `plain: ${fit("compression: gzip")}`;
  using w = new Workspace({ data: DATA, "release.yaml": release(...outputs, plain) });
  await ends(w, "release");
  for (const name of outputs.map((output) => output.split(":")[0])) {
    assert.ok(await holds(w, `dist/${name}`, "gzip", 1), name);
  }
  assert.ok(await holds(w, "dist/plain", "gzip"));
  assert.ok(!await holds(w, "dist/plain", "gzip", 1));
});

Deno.test("a level is part of the cache key, 0 too", async () => {
  using w = new Workspace({ data: DATA });
  const steps = [[undefined, "built"], [0, "built"], [6, "built"]] as const;
  for (const [level, status] of [...steps, [0, "cached"]] as const) {
    const fields = `compression: lzma${level === undefined ? "" : `, level: ${level}`}`;
    w.write("release.yaml", release(`a: ${fit(`${fields}, description: ${status}`)}`));
    assert.match(await ends(w, "release"), new RegExp(`${status} +compress +a:k`));
    assert.ok(await holds(w, "dist/a", "lzma", level));
  }
});

Deno.test("a map keeps the level, for replace and for init --like", async () => {
  const [other, entry] = [prose(2000), "file: data, compress: lz4, level: 9"];
  using w = new Workspace({ data: DATA, other, "release.yaml": release(`a: ${flash(entry)}`) });
  await ends(w, "release");
  await ends(w, "replace dist/a a other -o b");
  assert.ok(await holds(w, "b", "lz4", 9, other));
  await ends(w, "init again --like b");
  assert.match(w.text("again/release.yaml"), /compress: lz4, level: 9/);
  await ends(w, "release -f again/release.yaml");
  assert.deepEqual(w.read("again/dist/b"), w.read("b"));
});

Deno.test("a level that is out of range, or has nothing to compress, is refused", async () => {
  const packed = (await compress("gzip", Source.of(DATA))).read();
  using w = new Workspace({ data: DATA, packed });
  const nothing = /"level" is given, but nothing is compressed here/;
  const cases: [string, RegExp][] = [
    [fit("compression: gzip, level: 0"), /gzip has the levels 1 to 9, not 0/],
    [fit("compression: lzma, level: 10"), /lzma has the levels 0 to 9, not 10/],
    [legacy("compression: lz4, level: 13"), /lz4 has the levels 1 to 12, not 13/],
    [flash("file: data, compress: zstd, level: 23"), /zstd has the levels 1 to 22, not 23/],
    [flash("type: files, pattern: x, compress: zstd, files-compress: gzip, level: 10"), /gzip has/],
    [fit("compression: gzip, level: best"), /"best"/],
    [fit("level: 6"), nothing],
    [fit("compression: bzip2, level: 6"), /fitseal cannot compress to bzip2/],
    [legacy("compression: none, level: 6"), nothing],
    [flash("file: data, level: 6"), nothing],
    [fit("compression: gzip, level: 6", "packed"), /the data is already compressed with gzip/],
  ];
  for (const [output, message] of cases) {
    w.write("release.yaml", release(`a: ${output}`));
    const said = await ends(w, "release", 2);
    assert.match(said, message);
    const column = `  a: ${output}`.indexOf("level: ") + "level: ".length + 1;
    assert.match(said, new RegExp(`release.yaml:3:${column}: `));
  }
});

/** A release of payloads that are large enough to be compressed side by side. */
function boards() {
  const methods = ["zstd, level: 1", "gzip, level: 1", "lz4", "zstd, level: 1", "lz4, level: 3"];
  const outputs = methods.map((method, i) => `o${i}: ${fit(`compression: ${method}`, `in${i}`)}`);
  return new Workspace({
    ...Object.fromEntries(methods.map((_, i) => [`in${i}`, compressible(2 * MIB, `${i}`)])),
    "release.yaml": release(...outputs, `again: ${fit("compression: lz4", "in2")}`),
  });
}

/** What a release says on that many cores, and how many workers it starts. */
async function onCores(cores: number, w: Workspace, line: string, status = 0) {
  const real = Worker;
  let workers = 0;
  globalThis.Worker = new Proxy(real, {
    construct: (target, args) => (workers++, Reflect.construct(target, args)),
  });
  try {
    const said = await withCores(cores, () => ends(w, line, status));
    return { said, workers };
  } finally {
    globalThis.Worker = real;
  }
}

Deno.test("payloads are compressed side by side, with the same files and messages", async () => {
  using one = boards();
  using three = boards();
  const alone = await onCores(1, one, "release --explain");
  assert.equal(alone.workers, 0);
  assert.deepEqual(await onCores(3, three, "release --explain"), { ...alone, workers: 2 });
  assert.deepEqual(three.digests("dist"), one.digests("dist"));

  // Nothing is started for what the cache holds, or for outputs that are not asked for.
  three.flip("in1", 0);
  assert.equal((await onCores(3, three, "release")).workers, 0);
  assert.equal((await onCores(3, three, "release --no-cache -o part o1")).workers, 0);
});

Deno.test("the entries of flash images are compressed side by side too", async () => {
  const outputs = [0, 1, 2].map((i) => `o${i}: ${flash(`file: in${i}, compress: lz4`)}`);
  using one = boards();
  using three = boards();
  for (const w of [one, three]) w.write("release.yaml", release(...outputs));
  const alone = await onCores(1, one, "release");
  assert.deepEqual(await onCores(3, three, "release"), { ...alone, workers: 2 });
  assert.deepEqual(three.digests("dist"), one.digests("dist"));
  three.flip("in1", 0);
  assert.equal((await onCores(3, three, "release")).workers, 0);
});

Deno.test("a file that is replaced before another thread opens it is still compressed as it was", async () => {
  using w = new Workspace({ a: compressible(4 * MIB, "a"), b: compressible(4 * MIB, "b") });
  const orders = ["a", "b"].map((name) => {
    return { format: "lz4", path: w.path(name), data: openFile(w.path(name)) } as const;
  });
  const was = w.read("a");
  w.write("other", "other");
  Deno.renameSync(w.path("other"), w.path("a"));
  Deno.removeSync(w.path("b"));
  await withCores(2, async () => {
    using _ = await expectOrders(orders);
    for (const { data } of orders) {
      const back = await decompress("lz4", await compress("lz4", data));
      assert.ok(sameContent(back, data));
    }
  });
  assert.ok(sameContent(orders[0].data, Source.of(was)));
});

Deno.test("work beside a release that fails leaves no temporary file", async () => {
  using w = boards();
  w.edit("release.yaml", "in0,", "in0, sign: nobody,");
  Deno.mkdirSync(w.path("tmp"));
  await w.refuses("release", /"nobody"/, { env: { TMPDIR: w.path("tmp") } });
  assert.deepEqual(w.digests("tmp"), {});
});

Deno.test("the first error is that of the first output, whatever runs beside it", async () => {
  using w = boards();
  w.edit("release.yaml", "in1,", "in1, sign: nobody,");
  w.edit("release.yaml", "lz4, level: 3", "lz4, level: 13");
  w.edit(
    "release.yaml",
    "lz4 }",
    "lz4 }, absent: { file: absent, type: ramdisk, compression: lz4 }",
  );
  const alone = await onCores(1, w, "release --no-cache", 2);
  assert.match(alone.said, /release.yaml:4:\d+: .*"nobody"/);
  assert.deepEqual(await onCores(2, w, "release --no-cache", 2), { ...alone, workers: 1 });
});

// Debian's U-Boot has no zstd.
testWith(QEMU, "U-Boot expands gzip, lzma and lz4 at their lowest and highest levels", async () => {
  const data = compressible(4 * MIB + 999);
  const names = (["gzip", "lzma", "lz4"] as const)
    .flatMap((format) => LEVELS[format].map((level) => `${format}-${level}`));
  const images = names.map((name) => {
    return `${name}: { file: data, ${KERNEL}, compression: ${name.replace("-", ", level: ")} }`;
  });
  const configurations = names.map((name) => `${name}: { kernel: ${name} }`);
  using w = new Workspace({
    data,
    "release.yaml": release(
      "u-boot.dtb: { dtb: u-boot.dts }",
      `a.itb: { fit: { images: { ${images} }, configurations: { ${configurations} } } }`,
    ),
  });
  bringBoard(w);
  const size = data.length.toString(16);
  const commands = names.map((name) =>
    `mw.b 40400000 5a ${size}; bootm start 60000000#${name}; bootm loados; crc32 40400000 ${size};`
  );
  w.edit("u-boot.dts", "if itest.l", `${commands.join(" ")} poweroff; if itest.l`);
  await ends(w, "release --no-cache");
  const { log } = await boot(w, { dtb: "dist/u-boot.dtb", fit: "dist/a.itb" });
  const sums = [...log.matchAll(/==> (\w{8})/g)].map(([, sum]) => parseInt(sum, 16));
  assert.deepEqual(sums, names.map(() => crc32(data)), log);
});
