// The headers of ST, Atmel, MediaTek, Altera, Xilinx, LPC32xx, Renesas, StarFive and Amlogic.
import assert from "node:assert/strict";
import { NAND_HEADERS } from "../../src/boot-image/mediatek/nand_header.ts";
import { joinBytes } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { listImage } from "../../src/cli/mkimage/list.ts";
import { extracted, imageIn, refused, replaced } from "../support/flash.ts";
import { built } from "../support/formats.ts";
import { armProgram, HEADER_FILES, HEADERS, PMECC, sampleHeader } from "../support/headers.ts";
import { fitseal } from "../support/in_process.ts";
import { attemptRun, BOARDS, testWith } from "../support/programs.ts";
import { fitWorkspace } from "../support/trees.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

type Kind = keyof typeof HEADERS;

const DISCOVERY = `${BOARDS}/stm32mp157c-dk2/u-boot-spl.stm32`;
const LIME = `${BOARDS}/A20-OLinuXino-Lime/u-boot-sunxi-with-spl.bin`;
const MEDIATEK = "-T mtk_image -a 201000 -n";

const around = (...edges: number[]) => edges.flatMap((edge) => [edge - 1, edge, edge + 1]);
const linesOf = (...kinds: Kind[]) => kinds.map((kind) => HEADERS[kind].line);
const listed = async (bytes: Uint8Array) =>
  `${(await listImage(Source.of(bytes), "ours")).join("\n")}\n`;

async function succeeds(w: Workspace, line: string) {
  const { status, said } = await fitseal(w, line);
  assert.equal(status, 0, `${line}\n${said}`);
  return said;
}

/** Builds a program of each size with both tools, and compares the bytes and the listings. */
async function compare(lines: string[], sizes: number[]) {
  using w = new Workspace(HEADER_FILES);
  for (const line of lines) {
    for (const size of sizes) {
      w.write("program", armProgram(line, size));
      const { out } = await w.tool(`mkimage ${line} -d program theirs`);
      const ours = await built(line, [w.read("program")], HEADER_FILES);
      assert.equal(sha256(ours), sha256(w.read("theirs")), `${line}, ${size} bytes`);
      assert.equal(await listed(ours), out, line);
    }
  }
}

testWith(["mkimage"], "STM32, Atmel and Zynq images and their listings equal mkimage's", () => {
  const pmecc = "usePmecc=0,sectorPerPage=8,sectorSize=1024,spareSize=448,eccBits=24,eccOffset=112";
  const more = [`-T atmelimage -n ${pmecc}`, "-T zynqimage", "-T zynqmpimage -e fffc0040 -R ./"];
  return compare(
    [...linesOf("stm32mp15", "sama5", "sama5Nand", "zynq", "zynqmp"), ...more],
    [...around(256), 20010],
  );
});

testWith(["mkimage"], "SoC FPGA preloaders and their listings equal mkimage's", () => {
  const lines = [...linesOf("cyclone5", "arria10"), "-T socfpgaimage_v1"];
  return compare(lines, [...around(124, 128), 65532]);
});

testWith(["mkimage"], "MediaTek images equal mkimage's for each medium and each NAND", async () => {
  const media = ["media=nor", "media=emmc;hdroffset=512", "media=nand;nandinfo=2g:2k+64"];
  const lines = [...linesOf("mediatekSd", "mediatekNand", "mediatekLk")]
    .concat(media.map((settings) => `${MEDIATEK} ${settings}`));
  await compare(lines, around(1248));
  const chips = Object.keys(NAND_HEADERS).map((chip) => `${MEDIATEK} media=snand;nandinfo=${chip}`);
  await compare(chips, [5000]);
});

testWith(
  ["mkimage"],
  "an MT7621 image equals mkimage's, given the time that it wrote",
  async () => {
    using w = new Workspace({ program: armProgram("mt7621", 999) });
    await w.tool(`mkimage ${HEADERS.mt7621.line} -d program theirs`);
    const time = new DataView(w.read("theirs").buffer).getUint32(8);
    const ours = await built(HEADERS.mt7621.line, [w.read("program")], {}, assert.fail, time);
    assert.deepEqual(ours, w.read("theirs"));
  },
);

testWith(
  ["mkimage"],
  "LPC32xx images equal those that mkimage writes and then rejects",
  async () => {
    using w = new Workspace();
    for (const size of [...around(2048, 4096), 56 << 10]) {
      w.write("program", noise("lpc", size));
      await attemptRun("mkimage", "-T lpc32xximage -d program theirs".split(" "), { cwd: w.dir });
      assert.deepEqual(await sampleHeader("lpc32xx", w.read("program")), w.read("theirs"));
    }
  },
);

Deno.test("types that Debian's mkimage lacks have the digests of mkimage 2026.10's images", async () => {
  const pinned: [Kind, number, string][] = [
    ["stm32mp13", 200, "7525f5691388d26e"],
    ["stm32mp13", 9001, "25fc19df3d707a86"],
    ["rzn1", 559, "631d7b2ce7941324"],
    ["rzn1", 560, "3ede1cbdda671c34"],
    ["rzn1", 563, "fb6c4d14c78c7ee6"],
    ["rzn1", 564, "6d02c8b27340000a"],
    ["rzn1", 565, "f9ce54ef3f1f771c"],
    ["jh7110", 200, "1b070928574adef8"],
    ["jh7110", 9001, "041d29fe672cc9d0"],
    ["gxbb", 200, "50836d788c6d646e"],
    ["gxbb", 45056, "d0de543c9b5aedf8"],
  ];
  for (const [kind, size, digest] of pinned) {
    const image = await sampleHeader(kind, armProgram("program", size));
    assert.equal(sha256(image).slice(0, 16), digest, `${kind}, ${size} bytes`);
  }
});

Deno.test("replacing the program gives the image that a build gives", async () => {
  for (const [kind, { part }] of Object.entries(HEADERS) as [Kind, { part: string }][]) {
    for (const [before, after] of [[200, 2501], [2501, 2400]]) {
      const [old, program] = [armProgram("old", before), armProgram("new", after)];
      const edited = await replaced(await sampleHeader(kind, old), { [part]: program });
      assert.equal(sha256(edited), sha256(await sampleHeader(kind, program)), `${kind}, ${after}`);
    }
  }
});

Deno.test("an image that its vendor's tool secured is neither edited nor called sound", async () => {
  const marks: [Kind, number, number][] = [
    ["stm32mp13", 0x64, 2],
    ["mediatekSd", 0x600 + 27, 3],
    ["jh7110", 0x100, 1],
    ["gxbb", 32, 1],
  ];
  using w = new Workspace({ program: armProgram("new", 200) });
  for (const [kind, offset, byte] of marks) {
    w.write("image", (await sampleHeader(kind)).with(offset, byte));
    assert.match((await fitseal(w, "verify image")).said, /which fitseal does not check/, kind);
    const { status, said } = await fitseal(w, `replace image ${HEADERS[kind].part} program`);
    assert.match(said, /for its boot ROM, and an edit would spoil that/, kind);
    assert.equal(status, 2);
  }
});

Deno.test("a wrong bit in a header that has a checksum is found", async () => {
  const places: [Kind, number, RegExp][] = [
    ["mediatekNand", 40, /NAND header does not match its parity/],
    ["mediatekHsm", 60, /NAND header does not match its parity/],
    ["mt7621", 44, /does not match/],
    ["arria10", 0x4c, /header does not match its checksum/],
    ["zynq", 0x3c, /header of the Zynq image does not match/],
    ["zynqmp", 0x2c, /header of the ZynqMP image does not match/],
    ["rzn1", 12, /header does not match its CRC/],
    ["rzn1", 7 * 24 + 12, /copies of the SPKG header differ/],
  ];
  for (const [kind, offset, message] of places) {
    const bytes = await sampleHeader(kind);
    const { bootImage } = await imageIn(bytes.with(offset, bytes[offset] ^ 4));
    assert.match(bootImage!.checksumFault!() ?? "it holds", message, kind);
  }
});

Deno.test("a program that its ROM cannot load is refused with both sizes", async () => {
  const limits: [Kind, number, RegExp][] = [
    ["stm32mp15", 0x3db00, /252673.*252672/],
    ["stm32mp13", 0x20000, /131073.*131072/],
    ["sama5", 0x20000, /131073.*131072/],
    ["cyclone5", 0xfffc, /65552.*65536/],
    ["arria10", 0x3fffc, /262160.*262144/],
    ["zynq", 0x30000 - 0x8c0, /196609.*196608/],
    ["zynqmp", 0x40000, /262145.*262144/],
    ["lpc32xx", 0xe000, /57345.*57344/],
    ["jh7110", 0x1ffc00, /2096129.*2096128/],
    ["rzn1", 2 ** 24 - 460, /16778048.*16777215/],
    ["gxbb", 0xb000, /45057.*45056/],
  ];
  for (const [kind, most, message] of limits) {
    await sampleHeader(kind, armProgram(kind, most));
    await refused(sampleHeader(kind, armProgram(kind, most + 1)), message);
  }
});

Deno.test("bad settings and configuration lines are refused with their place", async () => {
  const [spkg, zynq] = ["-T spkgimage -a 10 -n file", "-T zynqimage -R file"];
  const cases: [string, RegExp, string?][] = [
    ["-T stm32image -a 100000000", /load address 0x100000000 does not fit/],
    [`-T atmelimage -n ${PMECC.replace("Bits=4", "Bits=5")}`, /eccBits cannot be 5 .*2, 4, 8/],
    [`-T atmelimage -n ${PMECC.replace("=36", "=512")}`, /eccOffset: 512 does not fit in 9 bits/],
    ["-T atmelimage -n usePmecc=1", /sectorSize is missing/],
    [`${MEDIATEK} medai=nor`, /unknown setting "medai".*media/],
    [`${MEDIATEK} media=snand`, /needs nandinfo/],
    [`${MEDIATEK} arm64`, /"arm64" has no value/],
    ["-T mtk_image -n media=nor", /needs a load address/],
    ["-T socfpgaimage_v1 -e 10", /entry point 0x10/],
    ["-T zynqmpimage -e 20", /not a multiple of 64/],
    ["-T zynqmpimage -n absent", /no file absent/],
    [zynq, /file:2: a line must have an address and a value/, "1 2\n.set. 0x1 = 0x2;"],
    [zynq, /file:1: this address ends the list/, "ffffffff 0\n1 2"],
    [zynq, /file:257: the header has room for 256/, "1 2\n".repeat(257)],
    [spkg, /file:2: unknown keyword "PADING".*PADDING/, "VERSION 1\nPADING 1K"],
    [spkg, /file:1: NAND_ECC_SCHEME must be from 0 to 7/, "NAND_ECC_SCHEME 8"],
    [`${spkg} -e 8`, /lies below the load address/],
    ["-T sfspl -A arm", /for riscv, not arm/],
    ["-T amlimage -n s4", /unknown Amlogic SoC "s4"/],
    ...["rkimage", "ublimage", "zynqmpbif"].map((type): [string, RegExp] => {
      return [`-T ${type}`, new RegExp(`the image type "${type}" is not supported`)];
    }),
  ];
  for (const [line, message, file = ""] of cases) {
    await refused(built(line, [armProgram("a", 200)], { file }), message);
  }
  await refused(built("-T atmelimage", [new Uint8Array(200)]), /does not start with Arm vectors/);
});

Deno.test("an SPKG configuration without a version gets a warning", async () => {
  const warnings: string[] = [];
  await built(
    HEADERS.rzn1.line,
    [noise("a", 9)],
    { "spkg.cfg": "" },
    (text) => warnings.push(text),
  );
  assert.deepEqual(warnings, ["spkg.cfg has no VERSION line, so the header says version 0"]);
});

Deno.test("dumpimage -T mtk_image takes each of the three formats of that type", async () => {
  using w = new Workspace();
  for (const kind of ["mediatekSd", "mediatekLk", "mt7621"] as const) {
    w.write("image", await sampleHeader(kind));
    await succeeds(w, "dumpimage -T mtk_image -o part image");
    assert.deepEqual(w.read("part").subarray(16), armProgram("program", 200).subarray(16));
  }
});

/** A program at `address`, as the one segment of a 32-bit Arm ELF file. */
function armElf(program: Uint8Array, address: number) {
  const size = program.length;
  const fields = [0x464c457f, 0x10101, 0, 0, 0x280002, 1, address, 52, 0, 0, 0x200034, 0x280001, 0];
  const segment = [1, 84, address, address, size, size, 7, 4];
  return joinBytes(new Uint8Array(Uint32Array.from([...fields, ...segment]).buffer), program);
}

testWith(
  ["bootgen"],
  "the partitions that bootgen writes are listed, and edited in place",
  async () => {
    const [spl, app, next] = [armProgram("spl", 1000), noise("app", 2000), noise("next", 2000)];
    const families = [["zynq", 0, ""], ["zynqmp", 0xfffc0000, ",destination_cpu=r5-0"]] as const;
    for (const [family, address, cpu] of families) {
      using w = new Workspace({ "spl.elf": armElf(spl, address) });
      const bootgen = async (program: Uint8Array, more = "") => {
        w.write("app.bin", program);
        w.write("a.bif", `all: {\n[bootloader${cpu}]spl.elf\n[load=0x100000${more}]app.bin\n}\n`);
        await w.tool(`bootgen -arch ${family} -image a.bif -w -o boot.bin`);
        return w.read("boot.bin");
      };
      const image = await bootgen(app);
      assert.match(await succeeds(w, "ls boot.bin"), new RegExp(`boot.bin .* ${family}image `));
      assert.deepEqual(await extracted(image, "spl"), spl);
      assert.deepEqual(await replaced(image, { "partition-1": next }), await bootgen(next));
      await refused(
        replaced(image, { "partition-1": noise("a", 2001) }),
        /2001.*holds at most .*2000/,
      );
      const hashed = await bootgen(app, `,checksum=${family === "zynq" ? "md5" : "sha3"}`);
      await refused(replaced(hashed, { "partition-1": next }), /is hashed for its boot ROM/);
    }
  },
);

testWith(
  ["mkimage", "dumpimage"],
  "mkimage's ZynqMP image of partitions is read as it reads it",
  async () => {
    using w = new Workspace({
      ...{ pmufw: noise("pmufw", 1024), spl: noise("spl", 2048), app: noise("app", 512) },
      "a.bif": `a: {
[pmufw_image]pmufw
[bootloader,destination_cpu=a5x-0,load=0xfffc0000]spl
[destination_cpu=a5x-0,exception_level=el-2,load=0x8000000]app
}
`,
    });
    await w.tool("mkimage -T zynqmpbif -d a.bif boot.bin");
    const image = w.read("boot.bin");
    // Debian's mkimage is from before the first stage's own partition was listed.
    const later = (await listed(image)).replace(/FSBL payload[^]*?(?=FSBL payload)/, "");
    assert.equal(later, (await w.tool("mkimage -l boot.bin")).out);
    for (const [part, file] of [["pmufw", "pmufw"], ["spl", "spl"], ["partition-1", "app"]]) {
      assert.deepEqual(await extracted(image, part), w.read(file));
    }
    await succeeds(w, "dumpimage -p 1 -o second boot.bin");
    assert.deepEqual(w.read("second"), w.read("app"));
  },
);

testWith(["mkimage", DISCOVERY], "Debian's STM32MP1 SPL is read, and takes a key", async () => {
  using w = fitWorkspace();
  w.bring(DISCOVERY, "spl.stm32");
  assert.match(await succeeds(w, "ls spl.stm32"), /stm32image .*0x2ffc2500[^]*STM32MP157C-DK2/);
  assert.match(await succeeds(w, "verify spl.stm32 --hashes-only"), /checksum, which holds/);
  await succeeds(w, "embed-key spl.stm32 --keys keys --key os --required conf");
  await succeeds(w, "extract spl.stm32 data -o spl");
  assert.ok(new TextDecoder("latin1").decode(w.read("spl")).includes("key-os"));
  await w.tool("mkimage -T stm32image -a 2ffc2500 -d spl theirs");
  assert.equal(sha256(w.read("spl.stm32")), sha256(w.read("theirs")));
});

testWith(["mkimage", LIME], "Debian's Allwinner image is read, and takes a key", async () => {
  using w = fitWorkspace();
  w.bring(LIME, "debian.bin");
  assert.match(await succeeds(w, "ls debian.bin"), /sunxi_egon [^]* legacy [^]*Olimex/);
  await succeeds(w, "verify debian.bin --hashes-only");
  const before = w.read("debian.bin");
  await succeeds(w, "embed-key debian.bin --keys keys --key os --required conf");
  const after = w.read("debian.bin");
  assert.ok(after.length > before.length);
  assert.deepEqual(after.subarray(0, 0x8000), before.subarray(0, 0x8000));
  w.write("u-boot.img", after.subarray(0x8000));
  const { out } = await w.tool("mkimage -l u-boot.img");
  assert.match(out, new RegExp(`Data Size: +${after.length - 0x8040} Bytes`));
});
