// Hash trees against veritysetup, and what descriptions and `verify` make of them.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { toHex } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { digestBytes } from "../../src/crypto/digest.ts";
import { payloadOf, payloadRange, readFit } from "../../src/fit/fit.ts";
import { tableOf } from "../../src/fit/verity.ts";
import { VERITY_HASHES } from "../../src/verity/geometry.ts";
import { hashBlocks } from "../../src/verity/hash_blocks.ts";
import { findSuperblock, writeSuperblock } from "../../src/verity/superblock.ts";
import { hashTreeOf } from "../../src/verity/tree.ts";
import { withCores } from "../support/cores.ts";
import { fitseal } from "../support/in_process.ts";
import { testWith } from "../support/programs.ts";
import { arm64Image, BOARD } from "../support/scenes.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const VERITYSETUP = "/usr/sbin/veritysetup";
const BLOCKS = 130;
const KERNEL = `kernel: { file: Image, type: kernel, arch: arm64, os: linux, load: 0x40400000,
          entry: 0x40400000 }`;

function workspace(outputs: string, files = {}) {
  const w = new Workspace({
    Image: arm64Image(),
    "board.dtb": BOARD,
    fs: noise("fs", BLOCKS * 4096),
    "release.yaml": `version: 1
outputs:
  u-boot.dtb: { dtb: board.dtb, trust: { key: os, required: conf } }
${outputs}\n`,
    ...files,
  });
  w.bring("keys.example", "keys");
  return w;
}

const fitWith = (images: string, roles = "", properties = "{}") =>
  `  kernel.itb:
    fit:
      properties: ${properties}
      images: { ${KERNEL}, ${images} }
      configurations: { conf: { kernel: kernel, ${roles} } }
    sign: os`;
const holding = (node: string) =>
  fitWith(`fs: { file: fs, type: filesystem, arch: arm64, dm-verity: ${node} }`, "loadables: fs");
const beside = (properties: string, options = "") =>
  `${fitWith("", "", properties)}\n  rootfs.img: { verity: { file: fs, ${options} } }`;
const its = (node: string, more = "") =>
  `/dts-v1/; / { description = "a"; images { fs { data = /incbin/("fs"); type = "filesystem"; ${more}
    hash { algo = "sha256"; }; dm-verity { ${node} }; }; }; };`;
const USUAL = 'algo = "sha256"; data-block-size = <4096>; hash-block-size = <4096>;';

async function runs(w: Workspace, line: string, status = 0, says = /(?:)/) {
  const result = await fitseal(w, line);
  assert.equal(result.status, status, result.said);
  assert.match(result.said, says);
  return result.said;
}

const verify = (w: Workspace, files: string, status: number, says?: RegExp) =>
  runs(w, `verify dist/kernel.itb ${files}--dtb dist/u-boot.dtb`, status, says);

function fitIn(w: Workspace, name = "dist/kernel.itb") {
  const fit = readFit(Source.of(w.read(name)), name);
  const image = fit.tree.root.find("images/fs")!;
  return { fit, root: fit.tree.root, image, table: image && tableOf(image.child("dm-verity")!)! };
}

async function veritysetupAccepts(w: Workspace, name: string) {
  const { fit, image, table } = fitIn(w, name);
  w.write("payload", payloadOf(fit, image).read());
  await w.tool(
    `${VERITYSETUP} verify payload payload ${toHex(table.root)} --no-superblock --hash ${table.algo}
    --salt ${toHex(table.salt)} --data-block-size ${table.dataBlockSize}
    --hash-block-size ${table.hashBlockSize} --data-blocks ${table.dataBlocks}
    --hash-offset ${table.hashStart * table.hashBlockSize}`,
  );
}

testWith([VERITYSETUP], "trees equal veritysetup's for each hash and block size", async () => {
  using w = new Workspace();
  const sizes = Array.from({ length: 11 }, (_, i) => 512 << i);
  const shapes: [string, number, number, number][] = [
    ...Object.keys(VERITY_HASHES).flatMap((algo): typeof shapes => [
      [algo, 4096, 4096, BLOCKS],
      [algo, 512, 512, 1100],
    ]),
    ...sizes.flatMap((size): typeof shapes => [["sha256", size, 1024, 5], ["sha1", 512, size, 33]]),
    ...[1, 2, 16, 17, 256, 257].map((count): typeof shapes[0] => ["sha256", 512, 512, count]),
  ];
  for (const [i, [algo, dataBlockSize, hashBlockSize, dataBlocks]] of shapes.entries()) {
    const salt = noise("salt", [32, 0, 1, 256][i % 4]);
    const geometry = { algo, dataBlockSize, hashBlockSize, dataBlocks, salt };
    const data = noise("data", dataBlockSize * dataBlocks);
    const { levels, root } = hashTreeOf(Source.of(data), geometry);
    const ours = Source.join([writeSuperblock(geometry, root), levels]).read();
    const uuid = toHex(ours.subarray(16, 32)).replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
    w.write("data", data);
    w.write("ours", ours);
    w.write("theirs", "");
    await w.tool(`${VERITYSETUP} verify data ours ${toHex(root)}`);
    const { out } = await w.tool(
      `${VERITYSETUP} format data theirs --hash ${algo} --salt=${toHex(salt) || "-"} --uuid ${uuid}
      --data-block-size ${dataBlockSize} --hash-block-size ${hashBlockSize}`,
    );
    assert.ok(out.includes(toHex(root)), shapes[i].join());
    const theirs = Source.of(w.read("theirs"));
    const size = Math.max(theirs.size, ours.length);
    assert.equal(sha256(Source.of(ours).padTo(size).read()), sha256(theirs.padTo(size).read()));
    assert.deepEqual(findSuperblock(theirs), { ...geometry, hashStart: 1 });
  }
});

Deno.test("the digests do not depend on the number of cores", async () => {
  const [block, salt] = [noise("block", 4096 * 300), noise("salt", 32)];
  const data = Source.join(Array(60).fill(block));
  const once = [...Source.of(block).blocks(4096)].map((one) => digestBytes("sha256", salt, one));
  const expected = sha256(Source.join(Array(60).fill(once).flat()).read());
  for (const cores of [1, 2]) {
    const hashing = { algo: "sha256", salt, blockSize: 4096, slotSize: 32 };
    const chunks = await withCores(cores, () => {
      return hashBlocks(data, hashing).map((chunk) => chunk.slice()).toArray();
    });
    assert.equal(sha256(Source.join(chunks).read()), expected);
  }
});

testWith([VERITYSETUP], "an .its gets its tree from build, mkimage and binman", async () => {
  using w = workspace("", { "a.its": its(USUAL), "odd": noise("odd", 512 * 9) });
  await runs(w, "build a.its -o a.itb --align 4096");
  await veritysetupAccepts(w, "a.itb");
  const { table } = fitIn(w, "a.itb");
  assert.deepEqual([table.dataBlocks, table.hashStart], [BLOCKS, BLOCKS]);
  assert.equal(
    toHex(table.root),
    "5169f88b40684fce714ae5b4de075dbff8b1a993c59c03bdaa57cebae8e5dabb",
  );
  await runs(w, "verify a.itb --hashes-only", 0, /images\/fs \(dm-verity file system\)/);
  await runs(w, "mkimage -E -B 1000 -f a.its b.itb");
  await w.tool("dtc -q -o c.itb a.its");
  await runs(w, "mkimage -E -B 1000 -F c.itb");
  await runs(w, "mkimage -E -B 1000 -F c.itb");
  for (const name of ["b.itb", "c.itb"]) {
    assert.deepEqual(fitIn(w, name).table, table);
    await runs(w, `verify ${name} --hashes-only`);
  }

  w.write(
    "image.dts",
    `/dts-v1/; / { binman { filename = "d.itb"; fit { description = "a"; fit,external-offset = <0>;
      fit,align = <4096>; images { fs { type = "filesystem"; dm-verity { ${USUAL} };
      blob { filename = "fs"; }; }; }; }; }; };`,
  );
  await runs(w, "binman build -d image.dts -I . -O .");
  assert.deepEqual(fitIn(w, "d.itb").table, table);
  await veritysetupAccepts(w, "d.itb");

  w.write(
    "a.its",
    its(`${USUAL.replace("4096", "512")} salt = "00ff";`).replace('("fs")', '("odd")'),
  );
  await runs(w, "build a.its -o a.itb -E", 0, /align the FIT's data/);
  assert.equal(toHex(fitIn(w, "a.itb").table.salt), "00ff");
  await veritysetupAccepts(w, "a.itb");
});

Deno.test("a node from which no tree can be made is an error with its line", async () => {
  using w = workspace("", { "a.its": its(USUAL) });
  await runs(w, "mkimage -f a.its a.itb", 2, /a\.its:2:.*needs external data/);
  const faults: [string, RegExp][] = [
    [its('algo = "sha256";'), /data-block-size is missing/],
    [its(USUAL.replace("sha256", "crc32")), /unknown hash "crc32"/],
    [its(USUAL.replace("4096", "1000")), /a\.its:2:.*power of two/],
    [its(USUAL.replace("4096", "16384")), /532480 bytes are not whole blocks of 16384/],
    [its(USUAL, 'compression = "gzip";'), /cannot be compressed or encrypted/],
    [its(`${USUAL} salt = [${"00".repeat(257)}];`), /over the limit of 256 bytes/],
  ];
  for (const [text, message] of faults) {
    w.write("a.its", text);
    await runs(w, "build a.its -o a.itb --align 4096", 2, message);
  }
});

testWith([VERITYSETUP], "a release's FIT holds a tree, which replace renews", async () => {
  using w = workspace(holding("{ panic-on-corruption: true }"), { new: noise("new", 8192) });
  assert.doesNotMatch(await runs(w, "release"), /warning.*(verity|align)/);
  await veritysetupAccepts(w, "dist/kernel.itb");
  const { fit, image } = fitIn(w);
  assert.equal(payloadRange(fit, image)!.start % 4096, 0);
  await verify(w, "", 0, /`-- dist\/kernel.itb > \/images\/fs \(dm-verity file system\): verified/);
  await runs(w, "replace dist/kernel.itb fs payload --keys keys");
  assert.equal(fitIn(w).table.dataBlocks, BLOCKS);
  await runs(w, "replace dist/kernel.itb fs new --keys keys", 0, /a hash tree of its own/);
  assert.equal(fitIn(w).table.dataBlocks, 2);
  await veritysetupAccepts(w, "dist/kernel.itb");
  await verify(w, "", 0);
});

Deno.test("pasted hex becomes bytes, and a digest that is not the data's is reported", async () => {
  const numbers = "data-block-size: 4096, hash-block-size: 4096, num-data-blocks: 1";
  const salts = [["aa11", "aa11"], ["0012", "0012"], ["1e10", "1e10"], ["0x12", "00000012"]];
  for (const [written, bytes] of salts) {
    const root = toHex(digestBytes("sha256", Uint8Array.fromHex(bytes), noise("fs", 4096)));
    using w = workspace(
      holding(
        `{ algo: sha256, ${numbers}, hash-start-block: 1, digest: ${root}, salt: ${written} }`,
      ),
    );
    assert.doesNotMatch(await runs(w, "release"), /warning.*(salt|hash)/);
    const { table, image } = fitIn(w);
    assert.deepEqual([toHex(table.root), toHex(table.salt)], [root, bytes]);
    assert.equal(image.get("data")!.size, BLOCKS * 4096);
    w.flip("fs", 0);
    await runs(w, "release", 0, /warning.*bad-hash-tree/);
    await verify(w, "", 1, /bad-hash-tree/);
  }
});

testWith([VERITYSETUP], "facts reach properties and scripts, and follow the data", async () => {
  const script = "setenv a $(rootfs.img:table ${root}) $(old)\r\n";
  const properties = `{ hash: $(rootfs.img:root-hash), raw: { hex: $(rootfs.img:salt) },
        count: $(rootfs.img:num-data-blocks), args: "at=$(rootfs.img:hash-offset) $(a:b)" }`;
  using w = workspace(
    `${beside(properties)}
  boot.scr: { legacy: { file: boot.cmd, facts: true, type: script, arch: arm64 } }
  plain.scr: { legacy: { file: boot.cmd, type: script, arch: arm64 } }`,
    { "boot.cmd": script },
  );
  for (const size of [BLOCKS * 4096, 5000]) {
    w.write("fs", noise("fs", size));
    await runs(w, "release");
    const { root } = fitIn(w);
    const count = Math.ceil(size / 4096);
    const [hash, salt] = [root.string("hash"), toHex(root.get("raw")!.read())];
    assert.equal(root.number("count"), count);
    assert.equal(root.string("args"), `at=${count * 4096} $(a:b)`);
    await w.tool(
      `${VERITYSETUP} verify dist/rootfs.img dist/rootfs.img ${hash} --hash-offset ${count * 4096}`,
    );
    const table = `0 ${count * 8} verity 1 \${root} \${root} 4096 4096 ${count} ${
      count + 1
    } sha256`;
    assert.ok(w.text("dist/boot.scr").endsWith(`setenv a ${table} ${hash} ${salt} $(old)\n`));
    assert.ok(w.text("dist/plain.scr").endsWith(script));
    await runs(w, "audit --shipped dist");
  }
  w.flip("dist/rootfs.img", 9);
  await runs(w, "audit --shipped dist", 1, /rootfs\.img/);
});

Deno.test("a reference that cannot be meant is an error or a warning with its line", async () => {
  const faults: [string, number, RegExp][] = [
    ["rootfs.img:roothash", 2, /yaml:6:\d+: unknown fact "roothash"\s+There are: root-hash, salt/],
    ["rootfs.img:table", 2, /write this fact as "table DEVICE"/],
    ["rootfs:root-hash", 0, /yaml:6:\d+: there is no verity output "rootfs"/],
  ];
  for (const [reference, status, message] of faults) {
    using w = workspace(beside(`{ a: "$(${reference})" }`));
    await runs(w, "release", status, message);
  }
  using w = workspace(
    `${beside("{}")}\n  a.scr: { legacy: { file: a.cmd, facts: true, type: script, arch: arm } }`,
    { "a.cmd": "echo\necho $(rootfs:salt)\n" },
  );
  await runs(w, "release", 2, /a\.cmd:2: there is no verity output "rootfs"/);
  w.write("a.cmd", "a program\0\r\n");
  await runs(w, "release", 2, /a\.cmd: this is not text, so it cannot take "facts"/);
});

Deno.test("a reference that stays text gets a warning, and production refuses it", async () => {
  const script = (more = "") => `a.scr: { legacy: { file: a, ${more} type: script, arch: arm } }`;
  const tree = '/ { a = "$(rootfs.img:salt)"; };';
  const slips: [string, string, RegExp][] = [
    [
      script(),
      "echo\r\n$(rootfs.img:table /dev/a)",
      /a:2: \$\(rootfs.img:table stays[^]*facts: true/,
    ],
    [script("facts: true,"), "${rootfs.img:salt}", /a:1: \$\{rootfs.img:salt\} stays[^]*in full/],
    [script("facts: true,"), "$(rootfs.img:salt", /a:1: \$\(rootfs.img:salt stays/],
    [
      script("facts: true,"),
      "$($(b)/rootfs.img:salt)",
      /a:1: \$\(\$\(b\)\/rootfs.img:salt\) stays/,
    ],
    [script("facts: true,"), "$(rootfs.img:salt)\n$(n)", /a:2: \$\(n\) stays[^]*write \$\{n\}/],
    ["a.dtb: { dtb: { file: a.dts, facts: true } }", tree, /a:1: \$\(rootfs.img:salt\) stays/],
    [script('name: "$(root:salt)",'), "echo", /yaml:\d+:\d+: there is no verity output "root"/],
  ];
  for (const [output, a, message] of slips) {
    using w = workspace(
      `  rootfs.img: { verity: { file: fs } }\n  ${output}\nvariables: { n: 1 }`,
      {
        a,
        "a.dts": '/dts-v1/; /include/ "a"',
      },
    );
    const line = `release ${output.split(":")[0]}`;
    await runs(w, line, 0, message);
    w.edit("release.yaml", "variables:", "production: true\nvariables:");
    assert.match(await runs(w, line, 2, message), /marked production/);
  }
  using w = workspace(`${beside("{}")}\n  ${script("facts: true,")}\nvariables: { n: 1 }`, {
    a: "$(rootfs.img:table ${n}) $(old) ${a}:salt",
  });
  assert.doesNotMatch(await runs(w, "release"), /stays/);
});

Deno.test("verify links a file system to its FIT, and no changed bit passes", async () => {
  for (const value of ["$(rootfs.img:root-hash)", "a=$(rootfs.img:table /dev/a)"]) {
    // What a file system stores is no part of the chain.
    const fs = Source.join([noise("fs", 20_480), BOARD]).read();
    using w = workspace(beside(`{ a: "${value}" }`, "data-block-size: 512, hash-block-size: 512"), {
      fs,
    });
    await runs(w, "release");
    await verify(
      w,
      "dist/rootfs.img ",
      0,
      /`-- dist\/rootfs.img \(dm-verity file system\): verified/,
    );
    const good = w.read("dist/rootfs.img");
    const superblock = (findSuperblock(Source.of(good))!.hashStart - 1) * 512;
    const fields = [32, 64, 68, 72, 80, 88].map((at) => superblock + at);
    const anywhere = (await fc.sample(fc.nat(good.length - 1), { seed: 1, numRuns: 10 }))
      .filter((at) => at < superblock || at >= superblock + 512);
    for (
      const at of [
        ...anywhere,
        ...value.includes("table") ? [] : fields,
        superblock + 512,
        good.length - 1,
      ]
    ) {
      w.write("bad.img", good);
      w.flip("bad.img", at);
      await verify(w, "bad.img ", 1, /bad\.img \(dm-verity file system\): (failed|unchecked)/);
    }
    w.write("bad.img", good.with(1030, good[1030] ^ 1));
    await verify(w, "bad.img ", 1, /data block 2, at 0x400, does not match its hash tree/);
    w.write("bad.img", good.subarray(0, -512));
    await verify(w, "bad.img ", 1, /its hash tree ends at/);
    w.write("padded.img", Source.of(good).padTo(1 << 20, 0xff).read());
    await verify(w, "padded.img ", 0);
    await verify(w, "fs ", 1, /it has no hash tree for the root hash in/);
    w.write("bare.img", Source.of(good).patch(superblock, new Uint8Array(512)).read());
    await verify(w, "bare.img ", value.includes("table") ? 0 : 1);
  }
});

Deno.test("a root hash that no signature covers vouches for nothing", async () => {
  using w = workspace(beside("{ a: $(rootfs.img:root-hash) }"));
  w.edit("release.yaml", "sign: os", "sign: { key: os, images: true }");
  w.edit("release.yaml", "required: conf", "required: image");
  await runs(w, "release");
  await verify(w, "dist/rootfs.img ", 1, /holds its root hash, but is not signed/);
});

Deno.test("a tree may be a file of its own, and a file system an entry of a map", async () => {
  const script = "s: { file: s.cmd, facts: true, type: script, arch: arm64 }";
  using w = workspace(
    `${fitWith(script, "script: s", "{ a: $(whole.img:root-hash) }")}
  tree.img: { verity: { file: fs, tree-only: true, salt: "-" } }
  whole.img: { verity: { file: fs } }
  flash.bin:
    image: { entries: { fit: { output: kernel.itb }, root: { output: whole.img }, fdtmap: {} } }`,
    { "s.cmd": "setenv a $(tree.img:table /dev/a /dev/b)\n" },
  );
  await runs(w, "release");
  assert.equal(w.read("dist/tree.img").length, 4 * 4096);
  await verify(
    w,
    "fs dist/tree.img ",
    0,
    /fs with dist\/tree.img \(dm-verity file system\): verified/,
  );
  await verify(w, "dist/tree.img ", 1, /its data is not among these files/);
  w.flip("fs", 4096);
  await verify(w, "fs dist/tree.img ", 1, /data block 1,/);
  const line = "verify dist/flash.bin --dtb dist/u-boot.dtb";
  await runs(w, line, 0, /flash.bin > root \(dm-verity file system\): verified/);
  w.flip("dist/flash.bin", 100_000);
  await runs(w, line, 1, /bad-hash-tree/);
});

Deno.test("a signed table refuses a level of the tree that poses as the data", async () => {
  using w = workspace(beside('{ a: "$(rootfs.img:table /dev/a)" }'));
  await runs(w, "release");
  const good = Source.of(w.read("dist/rootfs.img"));
  const forged = { ...findSuperblock(good)!, dataBlocks: 2 };
  const leaves = good.slice(good.size - 2 * 4096);
  const { levels, root } = hashTreeOf(leaves, forged);
  assert.ok(fitIn(w).root.string("a")!.includes(toHex(root)));
  w.write("bad.img", Source.join([leaves, writeSuperblock(forged, root), levels]).read());
  await verify(w, "bad.img ", 1, /its superblock does not say what the table in .* does/);
});

Deno.test("each board names its own file system, also when it is signed offline", async () => {
  using w = workspace(
    `  $(board)/rootfs.img: { for: { board: [a, b] }, verity: { file: $(board).fs } }
  $(board)/kernel.itb:
    for: { board: [a, b] }
    fit:
      images: { ${KERNEL}, fdt: { file: linux.dts, facts: true, type: flat_dt, arch: arm64 } }
      configurations:
        conf: { kernel: kernel, fdt: fdt, properties: { a: $($(board)/rootfs.img:root-hash) } }
    sign: os`,
    {
      "a.fs": noise("a", 9000),
      "b.fs": noise("b", 9000),
      "linux.dts": '/dts-v1/; / { chosen { bootargs = "roothash=$(a/rootfs.img:root-hash)"; }; };',
    },
  );
  await runs(w, "release");
  const line = (fit: string, fs: string) =>
    `verify dist/${fit}/kernel.itb dist/${fs}/rootfs.img --dtb dist/u-boot.dtb`;
  await runs(w, line("b", "b"), 0, /configurations\/conf a holds its root hash/);
  await runs(w, line("b", "a"), 0, /images\/fdt holds its root hash/);
  await runs(w, line("a", "b"), 1, /no FIT among these files holds its root hash/);
  await runs(w, "request -o request");
  await runs(w, "sign-request request --keys keys -o response --yes");
  await runs(w, "release --signatures response -o again");
  assert.deepEqual(w.digests("again"), w.digests("dist"));
});
