// Marvell, QorIQ, MXS, DaVinci, OMAP and KeyStone images: against mkimage, read, and edited.
import assert from "node:assert/strict";
import { joinBytes, viewOf } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { listImage } from "../../src/cli/mkimage/list.ts";
import { plainStream, STAGE_FILES, STAGES } from "../support/first_stages.ts";
import { blob, extracted, imageIn, pack, PRE_LOAD, refused, replaced } from "../support/flash.ts";
import { built } from "../support/formats.ts";
import { BOARDS, testWith } from "../support/programs.ts";
import { fitWorkspace } from "../support/trees.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

type Stage = keyof typeof STAGES;
type Files = Record<string, string | Uint8Array>;

function build(
  stage: Stage,
  data: Uint8Array = STAGE_FILES.data,
  files: Files = {},
  timestamp = 0,
) {
  const all = { ...STAGE_FILES, data, ...files };
  return built(STAGES[stage].line, [data], all, assert.fail, timestamp);
}

function marvell(config: string, options = "-a 800000", data = STAGE_FILES.data) {
  return built(`-T kwbimage -n k.cfg ${options}`, [data], { ...STAGE_FILES, "k.cfg": config });
}

async function faultOf(image: Uint8Array) {
  const { bootImage, problem } = await imageIn(image);
  return bootImage ? bootImage.checksumFault?.() : problem ?? "not recognised";
}

function around(...sizes: number[]) {
  return sizes.flatMap((size) => [size - 1, size, size + 1]);
}

/** For each image, the sizes at which its padding changes. */
const SIZES: Record<Stage, number[]> = {
  kirkwood: [1, ...around(252, 508)],
  armada: [1, ...around(4, 132, 388)],
  layerscape: [1, ...around(64, 1 << 18)],
  qoriq: [1, ...around(64, 4096)],
  mx28: [1, ...around(16, 4096)],
  mxs: around(32),
  davinci: [1, ...around(4, 4096)],
  omap: [1, ...around(512)],
  swapped: [4, 508, 512, 516],
  keystone: [1, ...around(512)],
};

/** mkimage writes the clock into an MXS stream, as microseconds from the last day of 1999. */
function clockIn(stream: Uint8Array) {
  return Date.UTC(1999, 11, 31) / 1000 + Number(viewOf(stream).getBigUint64(56, true)) / 1e6;
}

for (const [stage, sizes] of Object.entries(SIZES) as [Stage, number[]][]) {
  const { line } = STAGES[stage];
  testWith(["mkimage"], `${line} gives mkimage's bytes`, async () => {
    using w = new Workspace(STAGE_FILES);
    for (const size of sizes) {
      w.write("data", noise(`${stage} ${size}`, size));
      await w.tool(`mkimage ${line} -d data theirs`, { env: { TZ: "UTC" } });
      const theirs = w.read("theirs");
      const time = line.includes("mxsimage") ? clockIn(theirs) : 0;
      assert.deepEqual(await build(stage, w.read("data"), {}, time), theirs, `${size} bytes`);
    }
  });
}

testWith(["mkimage"], "Marvell images for other media equal mkimage's", async () => {
  using w = new Workspace(STAGE_FILES);
  // Debian's mkimage predates changes to the media that the next test has.
  const rests = { spi: "VERSION 1\nBINARY spl 7", i2c: "VERSION 1\nBINARY spl", uart: "DATA 1 2" };
  for (const [medium, rest] of Object.entries(rests)) {
    w.write("k.cfg", `BOOT_FROM ${medium}\n${rest}\n`);
    await w.tool("mkimage -T kwbimage -n k.cfg -a 800000 -d data theirs");
    assert.deepEqual(await marvell(w.text("k.cfg")), w.read("theirs"), medium);
  }
});

Deno.test("Marvell images for SD, SATA, NAND, PCIe and XIP have the digests of mkimage 2026.10's", async () => {
  const cases = [
    ["BOOT_FROM sdio", "", "e93fab01ad9e6ead"],
    ["BOOT_FROM sata\nSATA_BLKSZ 4096", "", "3c2d59cb39f2892d"],
    [
      "BOOT_FROM nand\nNAND_PAGE_SIZE 800\nNAND_BLKSZ 20000\nNAND_BADBLK_LOCATION 1",
      "",
      "a8a2cd86feacc8ec",
    ],
    ["BOOT_FROM pex", "", "d7e35d74c8d54b3f"],
    ["BOOT_FROM spi", "-x -a 0 -e 10", "8054f0e83982142c"],
  ];
  for (const [config, options, digest] of cases) {
    const image = await marvell(`VERSION 1\n${config}\nBINARY spl\n`, options || undefined);
    assert.equal(sha256(image).slice(0, 16), digest, config);
    assert.deepEqual((await extracted(image, "data")).subarray(0, 90), STAGE_FILES.data);
  }
});

testWith(["mkimage"], "listings equal mkimage's, and an AIS image with -s does too", async () => {
  using w = new Workspace({ ...STAGE_FILES, data: noise("data", 400) });
  for (const stage of ["qoriq", "mx28", "davinci", "omap", "keystone"] as const) {
    const made = await w.tool(`mkimage ${STAGES[stage].line} -d data theirs`);
    const out = made.out || (await w.tool("mkimage -l theirs")).out;
    const ours = await listImage(Source.of(w.read("theirs")), "theirs");
    // mkimage lists a stream's date with the wrong day and month.
    const undated = (text: string) => text.replace(/ \d+\/\d+\//, "").trimEnd();
    assert.equal(undated(ours.join("\n")), undated(out));
  }
  await w.tool("mkimage -s -n /dev/null -T aisimage -e 80000000 -d data theirs");
  await w.fitseal("mkimage -s -n /dev/null -T aisimage -e 80000000 -d data ours");
  assert.deepEqual(w.read("ours"), w.read("theirs"));
});

Deno.test("a replaced program gives the image that a new build gives", async () => {
  for (const [stage, { part }] of Object.entries(STAGES) as [Stage, { part: string }][]) {
    const [before, after] = [noise("before", 640), noise("after", 1999)];
    const image = await build(stage, before);
    assert.deepEqual(await extracted(image, part), before, stage);
    assert.deepEqual(await replaced(image, { [part]: after }), await build(stage, after), stage);
  }
});

Deno.test("a Marvell binary can grow, unless another follows it", async () => {
  const [image, spl] = [await build("armada"), noise("larger", 777)];
  assert.deepEqual(
    await replaced(image, { "binary-2": spl }),
    await build("armada", undefined, { spl }),
  );
  await refused(replaced(image, { "binary-1": spl }), /binary-1 must keep its size/);
});

Deno.test("no byte under a checksum can change unnoticed", async () => {
  // A Marvell image ends with padding, and an MXS stream's last block holds some.
  const covered = { kirkwood: 512 + 96, armada: 376 + 96, layerscape: 0, qoriq: 0, mx28: -16 };
  for (const [stage, end] of Object.entries(covered) as [Stage, number][]) {
    const image = await build(stage);
    assert.equal(await faultOf(image), undefined);
    for (let at = 0; at < (end > 0 ? end : image.length + end); at += 3) {
      assert.ok(await faultOf(image.with(at, image[at] ^ 4)), `${stage}, byte ${at}`);
    }
  }
});

Deno.test("a swapped MLO keeps the last bytes of an SPL that is not whole words", async () => {
  const spl = noise("odd", 101);
  assert.deepEqual(await extracted(await build("swapped", spl), "spl"), spl);
});

Deno.test("a KeyStone MLO keeps its blank last header when its program grows", async () => {
  const program = (size: number) => joinBytes(Uint8Array.of(6, 0, 0, 0xea), noise("arm", size));
  const mlo = async (size: number) =>
    joinBytes(await build("keystone", program(size)), new Uint8Array(8));
  assert.deepEqual(await replaced(await mlo(100), { data: program(104) }), await mlo(104));
});

Deno.test("a Marvell image is found in the second sector of a card", async () => {
  const image = await marvell("VERSION 1\nBOOT_FROM sdio\nDEBUG 1\nBINARY spl");
  const card = joinBytes(noise("partitions", 512), image, new Uint8Array(512));
  assert.deepEqual(await extracted(card, "0x200/binary-1"), STAGE_FILES.spl);
});

Deno.test("an MXS stream with a HAB signature is not edited", async () => {
  const ivt = new Uint8Array(32).with(0, 0xd1).with(2, 32).with(3, 0x40).with(25, 0x80);
  const image = await build("mx28", undefined, { spl: ivt });
  await refused(replaced(image, { "load-3": "new" }), /has HAB signatures/);
});

Deno.test("an MXS stream is read without a key, and only recognised with a secret one", async () => {
  const plain = plainStream(noise("spl", 32));
  assert.equal(await faultOf(plain), undefined);
  assert.deepEqual(await extracted(plain, "load-1"), noise("spl", 32));
  const secret = await build("mx28");
  secret.set(noise("dictionary", 32), 112);
  const { facts, checksumFault, parts } = (await imageIn(secret)).bootImage!;
  assert.deepEqual([facts.encryption, checksumFault, parts], ["secret key", undefined, []]);
});

Deno.test("checksums wait for a signature in the data", async () => {
  const header = `pre-load { content = <&a>; ${PRE_LOAD} }; a: ${blob("data")}`;
  const data = await pack(header, STAGE_FILES);
  for (const stage of ["armada", "layerscape", "qoriq", "davinci", "swapped"] as const) {
    const entry = `mkimage { args = "${STAGES[stage].line}"; section { ${header} }; };`;
    assert.deepEqual(await pack(entry, STAGE_FILES), await build(stage, data), stage);
  }
});

Deno.test("a bad line of a configuration is refused with its file and number", async () => {
  const section = "SECTION 0x0 BOOTABLE\nTAG LAST\n";
  const cases: [Stage, string, string, RegExp][] = [
    ["kirkwood", "kirkwood.cfg", "\nBOOT_FORM spi", /:2: unknown keyword "BOOT_FORM"/],
    ["kirkwood", "kirkwood.cfg", "DATA 0x1 0x2g", /:1: "0x2g" is not a hexadecimal/],
    ["kirkwood", "kirkwood.cfg", "DATA 1 2\n".repeat(56), /:56: .* room for 55 DATA/],
    ["kirkwood", "kirkwood.cfg", "BINARY spl", /:1: BINARY needs a header of VERSION 1/],
    ["armada", "armada.cfg", "VERSION 1\nVERSION 0", /:2: .* another value at armada.cfg:1/],
    ["armada", "armada.cfg", "VERSION 1\nBINARY spl LOAD_ADDRESS 40000010", /:2: .* 0x40000028/],
    ["qoriq", "powerpc.rcw", STAGE_FILES["arm.rcw"], /:2: an RCW for powerpc starts with/],
    ["qoriq", "pbi.cfg", "\n\n09570200", /:3: .* writes 4 bytes, and 0 follow/],
    ["mx28", "mx28.cfg", `${section}LOAD 1000 spl`, /:3: "1000" is not a number that starts/],
    ["mx28", "mx28.cfg", `${section}LOAD 0x0 lost`, /:3: there is no file lost/],
    ["mx28", "mx28.cfg", `${section}LOAD DCD 0x0 0x9`, /:3: no DCD 0x9/],
    ["mx28", "mx28.cfg", "SECTION 0x0 BOOTABLE\nNOP", /:2: a section has one TAG/],
    ["davinci", "ais.cfg", "PSC 1\nPLL0 1", /:2: PLL0 has 1 value/],
  ];
  for (const [stage, file, text, message] of cases) {
    await refused(build(stage, undefined, { [file]: text }), new RegExp(file + message.source));
  }
});

Deno.test("an empty kwbimage.cfg gets a warning", async () => {
  const warnings: string[] = [];
  await built("-T kwbimage -n k", [STAGE_FILES.data], { k: "" }, (text) => warnings.push(text));
  assert.deepEqual(warnings, ["k is empty, so the ROM will not set up memory"]);
});

Deno.test("a program that the ROM cannot load is refused with both sizes", async () => {
  const zeros = (size: number) => new Uint8Array(size);
  await refused(build("armada", undefined, { spl: zeros(196608) }), /\(196884\).*\(196608\)/);
  await refused(build("mx28", undefined, { spl: zeros(126992) }), /\(126992\).*\(126976\)/);
  await refused(build("layerscape", zeros(1 << 24)), /\(16777216\).*\(16777152\)/);
  await refused(built("-T omapimage -a 40200000", [zeros(65537)]), /\(65537\).*\(65536\)/);
});

Deno.test("a release file gives the images that mkimage's options give", async () => {
  using w = new Workspace({
    ...STAGE_FILES,
    "release.yaml": `version: 1
outputs:
  kirkwood: { kwbimage: { file: data, config: kirkwood.cfg, load: 0x600000, entry: 0x600040 } }
  armada: { kwbimage: { file: data, config: armada.cfg, load: 0x800000 } }
  layerscape: { pblimage: { file: data, arch: arm, rcw: arm.rcw, pbi: pbi.cfg, load: 0x10000040 } }
  mx28: { mxsimage: { config: mx28.cfg } }
  swapped: { omapimage: { file: data, load: 0x402f0400, order: byteswap } }
  keystone: { gpimage: { file: data, load: 0xc0a0000 } }
  davinci: { aisimage: { file: data, config: ais.cfg, entry: 0x80000000 } }`,
  });
  await w.fitseal("release");
  for (
    const stage of ["kirkwood", "armada", "layerscape", "mx28", "swapped", "keystone"] as const
  ) {
    assert.deepEqual(w.read(`dist/${stage}`), await build(stage), stage);
  }
  // As with -s, it has no second copy of the data.
  assert.deepEqual(w.read("dist/davinci"), (await build("davinci")).slice(0, -90));
  await w.fitseal("dumpimage -T kwbimage -p 2 -o back dist/armada");
  assert.deepEqual(w.read("back"), STAGE_FILES.spl);
  await w.refuses("diff dist/kirkwood dist/armada", /medium "nand" -> "spi"/, { status: 1 });
});

for (
  const [file, kind, part] of [["MLO", "omapimage", "spl"], ["u-boot.kwb", "kwbimage", "data"]]
) {
  const boards = kind === "omapimage"
    ? "am335x_boneblack am335x_evm am57xx_evm dra7xx_evm igep00x0 omap3_beagle omap4_panda"
    : "dockstar dreamplug guruplug sheevaplug";
  const paths = boards.split(" ").map((board) => `${BOARDS}/${board}/${file}`);
  testWith(paths, `each of Debian's ${file} is read, and put together again`, async () => {
    for (const path of paths) {
      const image = Deno.readFileSync(path);
      assert.equal((await imageIn(image)).kind, kind, path);
      assert.equal(await faultOf(image), undefined, path);
      const again = await replaced(image, { [part]: await extracted(image, part) });
      assert.equal(sha256(again), sha256(image), path);
    }
    using w = new Workspace();
    assert.match((await w.fitseal(`ls ${paths[0]}`)).out, new RegExp(`${kind} .*load 0x`));
    const { out } = await w.fitseal(`verify ${paths[0]} --hashes-only`);
    assert.match(out, kind === "kwbimage" ? /checksum, which holds/ : /no checksum/);
  });
}

const DREAMPLUG = `${BOARDS}/dreamplug/u-boot.kwb`;

testWith(
  ["mkimage", DREAMPLUG],
  "mkimage accepts Debian's u-boot.kwb with a key added",
  async () => {
    using w = fitWorkspace();
    w.bring(DREAMPLUG, "u-boot.kwb");
    await w.fitseal("embed-key u-boot.kwb --keys keys --key os --required conf");
    await w.tool("dumpimage -T kwbimage -o u-boot.bin u-boot.kwb");
    assert.match(w.text("u-boot.bin"), /key-os/);
  },
);

const ESPRESSOBIN = `${BOARDS}/mvebu_espressobin-88f3720/u-boot.bin`;

// Marvell's own tools add the ROM's header for a 64-bit Armada, so Debian ships none.
testWith(
  [ESPRESSOBIN],
  "Debian's U-Boot for the Espressobin is a program with a tree, and no boot image",
  async () => {
    using w = new Workspace();
    assert.match((await w.fitseal(["ls", ESPRESSOBIN])).out, /dtb .* tree +model .*ESPRESSOBin/);
    await w.refuses(["verify", ESPRESSOBIN], /holds no FIT or boot image/, { status: 1 });
  },
);
