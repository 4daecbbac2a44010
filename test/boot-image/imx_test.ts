// The images of i.MX and Vybrid ROMs, against mkimage and through the commands.
import assert from "node:assert/strict";
import { loadFormat } from "../../src/boot-image/table.ts";
import { joinBytes, littleEndian } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { listImage } from "../../src/cli/mkimage/list.ts";
import { blob, pack, refused, replaced, sampleFit } from "../support/flash.ts";
import { built } from "../support/formats.ts";
import {
  IMX5_CONFIG,
  IMX6_CONFIG,
  IMX8_CONFIG,
  IMX8M_CONFIG,
  IMX9_CONFIG,
  imxFiles,
  PLUGIN_CONFIG,
  sampleImx,
} from "../support/imx.ts";
import { BOARDS, testWith } from "../support/programs.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const env = { SOURCE_DATE_EPOCH: "0", TZ: "UTC" };
const IVT_LINE = "-T firmware_ivt -A arm -O u-boot -C none -a 17800000 -n U-Boot";
const around = (...edges: number[]) => edges.flatMap((edge) => [edge - 1, edge, edge + 1]);

/** Builds with both tools from each size of "spl", and compares bytes and the `parsed` lines. */
async function compare(line: string, configs: string[], sizes: number[], parsed = /./) {
  using w = new Workspace();
  const type = /-T (\S+)/.exec(line)![1];
  const more = { hdmi: noise("hdmi", 9000), fit: sampleFit() };
  for (let i = 0; i < Math.max(sizes.length, configs.length); i++) {
    const [size, config] = [sizes[i % sizes.length], configs[i % configs.length]];
    const files = { ...await imxFiles(size), ...more, config };
    for (const [name, content] of Object.entries(files)) w.write(name, content);
    const { out } = await w.tool(`mkimage ${line} -d spl theirs`, { env });
    const ours = await built(line, [files.spl], files);
    assert.equal(ours.toHex(), w.read("theirs").toHex(), `${size} bytes with ${config}`);
    const wanted = (lines: string[]) => lines.filter((line) => parsed.test(line));
    assert.deepEqual(
      wanted(await listImage(Source.of(ours), "ours", type)),
      wanted(out.split("\n")),
    );
  }
}

testWith(["mkimage"], "imximages and their listings equal mkimage's", () => {
  const places = ["onenand", "nor", "qspi", "NAND"].map((device) => `BOOT_FROM ${device}`)
    .concat("BOOT_OFFSET 0x400", "BOOT_FROM sata\nBOOT_OFFSET 0x1000");
  const configs = [
    ...[IMX6_CONFIG, IMX5_CONFIG, PLUGIN_CONFIG, IMX5_CONFIG.replace("spi", "onenand")],
    ...places.map((place) => IMX6_CONFIG.replace("BOOT_FROM sd", place)),
    "IMAGE_VERSION 2\nBOOT_FROM sd\n",
    `IMAGE_VERSION 2\nBOOT_FROM sd\n${"DATA 4 1 2\n".repeat(219)}`,
    `BOOT_FROM sd\n${"DATA 2 1 2\n".repeat(59)}`,
  ];
  return compare("-T imximage -n config -e 87800000", configs, [1, ...around(4096, 8192)]);
});

testWith(
  ["mkimage"],
  "imx8mimages, and the lines that signing scripts read, equal mkimage's",
  () => {
    const configs = [
      IMX8M_CONFIG,
      `ROM_VERSION v2\n${IMX8M_CONFIG}`,
      IMX8M_CONFIG.replace("sd", "fspi"),
      `FIT\n${IMX8M_CONFIG}SECOND_LOADER fit 0x40200000 0x60000\nDDR_FW absent\n`,
      `FIT\nSIGNED_HDMI hdmi\n${IMX8M_CONFIG}SECOND_LOADER fit 0x40200000 0x60000\n`,
    ];
    return compare("-T imx8mimage -n config", configs, [1, ...around(448, 960, 4096)], /_off|hab/);
  },
);

testWith(
  ["mkimage"],
  "containers, and the lines that signing scripts read, equal mkimage's",
  () => {
    // Debian's mkimage is from before the i.MX9's records got their number for the core.
    const ulp = IMX9_CONFIG.replace("IMX9", "ULP").replaceAll("A55", "A35");
    const configs = [
      IMX8_CONFIG,
      IMX8_CONFIG.replace("IMX8QM", "IMX8QX").replace("A72", "A35").replace("sd", "nand_8k"),
      `${ulp}IMAGE M40 m4 0x1ffc2000\nDATA A35 m4 0x100\n`,
      ulp.replace("sd", "nand_4k"),
    ];
    return compare("-T imx8image -n config", configs, [1, ...around(1024, 8192)], /^CST/);
  },
);

testWith(
  ["mkimage"],
  "firmware_ivt and Vybrid images and their listings equal mkimage's",
  async () => {
    await compare(IVT_LINE, [""], [1, ...around(4032, 8128)]);
    await compare("-T vybridimage", [""], around(2048));
  },
);

const FIRST_STAGES = ["mx6cuboxi/SPL", "mx53loco/u-boot-dtb.imx", "dh_imx6/u-boot-with-spl.imx"];

testWith(
  ["mkimage", ...FIRST_STAGES.map((file) => `${BOARDS}/${file}`)],
  "Debian's first stages are listed and verified, and take a key",
  async () => {
    using w = new Workspace();
    for (const file of FIRST_STAGES) {
      w.bring(`${BOARDS}/${file}`, file);
      const listing = await listImage(Source.of(w.read(file)), file);
      assert.equal(`${listing.join("\n")}\n`, (await w.tool(`mkimage -l ${file}`)).out);
    }
    const [spl, mx53, both] = FIRST_STAGES;
    assert.match(
      (await w.fitseal(`ls ${both}`)).out,
      /imximage +version 2; entry 0x908000[^]*legacy/,
    );
    assert.match((await w.fitseal(`verify ${spl} --hashes-only`)).out, /i.MX image/);
    w.bring("keys.example", "keys");
    await w.fitseal(`embed-key ${mx53} --keys keys --key os --required conf`);
    await w.fitseal(`extract ${mx53} data/dtb -o u-boot.dtb`);
    assert.match(w.text("u-boot.dtb"), /key-os/);
    const [, loaded] = /Data Size: +(\d+)/.exec((await w.tool(`mkimage -l ${mx53}`)).out)!;
    assert.equal(Number(loaded), 0x400 + w.read(mx53).length);
  },
);

Deno.test("a replaced program gives the image that a build from it gives", async () => {
  const larger = noise("spl", 13000);
  const cases = [
    ["imximage", IMX6_CONFIG, "data"],
    ["imximage", IMX5_CONFIG, "data"],
    ["imximage", PLUGIN_CONFIG, "data"],
    ["imx8mimage", IMX8M_CONFIG, "spl"],
    ["imx8image", IMX9_CONFIG, "image0"],
    ["imx8image", IMX9_CONFIG.replace("CONTAINER", "APPEND nxp\nCONTAINER"), "image1"],
    ["vybridimage", "", "data"],
    ["firmware_ivt", "", "data"],
  ];
  for (const [type, config, part] of cases) {
    const edited = await replaced(await sampleImx(type, config), { [part]: larger });
    assert.deepEqual(edited, await sampleImx(type, config, larger.length), type);
  }
});

Deno.test("an image with a HAB or AHAB signature is not edited", async () => {
  const csf = Uint8Array.of(0xd4, 0, 4, 0x41);
  const imx8m = await sampleImx("imx8mimage", IMX8M_CONFIG);
  imx8m.set(csf, imx8m.length - 0x2000);
  const container = await sampleImx("imx8image", IMX9_CONFIG);
  container[0x110 + 8] = 0x10;
  const cases = [
    [joinBytes(await sampleImx("imximage", IMX6_CONFIG), csf), "data"],
    [joinBytes(await sampleImx("firmware_ivt", ""), csf), "data"],
    [imx8m, "spl"],
    [container, "image1"],
  ] as const;
  for (const [image, part] of cases) {
    await assert.rejects(
      replaced(image, { [part]: noise("new", 9) }),
      /which a change would spoil/,
    );
  }
});

Deno.test("a changed bit is found wherever a format has a checksum for it", async () => {
  const cases = [
    ["imx8image", IMX8_CONFIG, 0x2000, /image0 .* does not match its hash/],
    ["imx8image", IMX8_CONFIG, -1, /image6 .* does not match its hash/],
    ["firmware_ivt", "", 40, /header does not match its CRC/],
    ["firmware_ivt", "", 99, /data does not match its CRC/],
    ["vybridimage", "", 0x78, /does not match its ECC/],
  ] as const;
  for (const [type, config, offset, message] of cases) {
    const [format, image] = [await loadFormat(type), await sampleImx(type, config)];
    const fault = (bytes: Uint8Array) =>
      format.read(Source.of(bytes), "a", false)!.checksumFault!();
    assert.equal(fault(image), undefined);
    assert.match(fault(image.with(offset, image.at(offset)! ^ 1))!, message);
    if (type !== "vybridimage") assert.throws(() => fault(image.slice(0, -40)), /cut off/);
  }
});

Deno.test("a bad configuration is refused with its line, and a large program with both sizes", async () => {
  const v2 = "IMAGE_VERSION 2\nBOOT_FROM sd\n";
  const imx9 = "BOOT_FROM sd\nSOC_TYPE IMX9\nCONTAINER\n";
  const cases = [
    ["imximage", `${v2}DAT 4 1 2`, /^config:3: unknown keyword "DAT".*DATA/],
    ["imximage", `${v2}DATA 4 MX6_MMDC 2`, /^config:3: "MX6_MMDC" is not a hexadecimal/],
    ["imximage", `${v2}DATA 4 1`, /^config:3: DATA has 2 values/],
    ["imximage", v2 + "DATA 4 1 2\n".repeat(220), /^config:222: the DCD takes.*1768.*1760/],
    ["imximage", "BOOT_FROM sd\nSET_BIT 4 1 2", /^config:2: SET_BIT needs IMAGE_VERSION 2/],
    ["imximage", "BOOT_FROM sd\nIMAGE_VERSION 2", /^config:2: IMAGE_VERSION must come first/],
    ["imximage", "IMAGE_VERSION 2", /^config: it has neither BOOT_FROM/],
    ["imximage", `${PLUGIN_CONFIG}CSF 0x2000`, /^config:3: .*plugin can have no CSF/],
    ["imx8mimage", "BOOT_FROM usb\nLOADER spl 0", /^config:1: unknown boot device "usb"/],
    ["imx8mimage", "BOOT_FROM sd\nLOADER spl 0x81f000", /^config:2: .*5000.*the TCM.*4096/],
    ["imx8mimage", `FIT\n${IMX8M_CONFIG}SECOND_LOADER m4 0 0x60000`, /^config:4: .*no FIT/],
    ["imx8mimage", `FIT\n${IMX8M_CONFIG}SECOND_LOADER m4 0 0x9000`, /^config:4: .*13312.*3072/],
    ["imx8image", `${imx9}IMAGE A55 absent 0`, /^config:4: there is no file absent/],
    ["imx8image", `${imx9}IMAGE A55 spl`, /^config:4: an image for A55 needs an address/],
    ["imx8image", `${imx9}IMAGE A72 spl 0`, /^config:4: A72 needs SOC_TYPE IMX8QM/],
    ["imx8image", `${imx9}APPEND spl`, /^config:4: spl is no container/],
    ["imx8image", `${imx9}FILEOFF 0x400`, /^config:4: .*8192.*1024/],
    ["imx8image", imx9 + "DUMMY_DDR\n".repeat(7), /^config:10: .*at most 6 images/],
    ["imx8image", `${imx9}CONTAINER\nCONTAINER`, /^config:5: .*at most 2 containers/],
  ] as const;
  for (const [type, config, message] of cases) {
    await refused(sampleImx(type, config), message);
  }
});

Deno.test("each format is released, and is listed, opened and compared", async () => {
  const files = await imxFiles();
  using w = new Workspace({
    ...files,
    "imx6.cfg": IMX6_CONFIG,
    "imx8m.cfg": IMX8M_CONFIG.replace("spl", "made.bin"),
    "imx9.cfg": IMX9_CONFIG,
    "release.yaml": `version: 1
outputs:
  u-boot.imx: { imximage: { file: spl, config: imx6.cfg, entry: 0x87800000 } }
  u-boot.vyb: { vybridimage: { output: u-boot.imx } }
  u-boot-ivt.img: { firmware_ivt: { file: spl, arch: arm, load: 0x17800000, name: U-Boot } }
  imx8m.bin: { imx8mimage: { config: imx8m.cfg, inputs: { made.bin: { file: spl } } } }
  imx9.bin: { imx8image: { config: imx9.cfg } }`,
  });
  await w.fitseal("release -o .");
  assert.deepEqual(w.read("u-boot.imx"), await sampleImx("imximage", IMX6_CONFIG));
  assert.deepEqual(w.read("u-boot-ivt.img"), await built(IVT_LINE, [files.spl]));
  assert.deepEqual(w.read("imx8m.bin"), await sampleImx("imx8mimage", IMX8M_CONFIG));
  assert.deepEqual(w.read("imx9.bin"), await sampleImx("imx8image", IMX9_CONFIG));
  assert.match((await w.fitseal("ls u-boot.vyb")).out, /vybridimage[^]*imximage.*room of 0x2000/);
  await w.fitseal("extract imx9.bin image1 -o back");
  assert.deepEqual(w.read("back"), joinBytes(files.m4, new Uint8Array(548)));
  w.write("other.bin", await sampleImx("imx8image", IMX9_CONFIG.replace("0x802", "0x902")));
  await w.refuses("diff imx9.bin other.bin", /image1 "program at 0x80200000" -> .*0x90200000/, {
    status: 1,
  });
});

Deno.test("an nxp-imx8mimage entry is an imx8mimage, after a FlexSPI block where that boots", async () => {
  const files = await imxFiles();
  const entry = (device: string, more = "") =>
    `nxp-imx8mimage { args; nxp,boot-from = "${device}"; nxp,rom-version = <1>; ${more}
      nxp,loader-address = <0x7e1000>; ${blob("spl")} };`;
  const expected = (device: string) => sampleImx("imx8mimage", IMX8M_CONFIG.replace("sd", device));
  assert.deepEqual(await pack(entry("sd"), files), await expected("sd"));
  const bytes = await pack(entry("fspi", "nxp,fspi-flashpadtype = <4>;"), files);
  assert.equal(bytes.subarray(0, 16).toHex(), "46434642000001560000000000030300");
  assert.equal(bytes.subarray(0x44, 0x48).toHex(), "01040200");
  assert.deepEqual(bytes.slice(0x1000), await expected("fspi"));
  await assert.rejects(pack(entry("fspi", "nxp,fspi-flashpadtype = <3>;"), files), /1, 2, 4, 8/);
});

Deno.test("an nxp-imx9image entry is an imx8image of files that earlier entries write", async () => {
  const files = await imxFiles();
  const bytes = await pack(
    `nxp-header-ddrfw { filename = "ddr.bin"; ${blob("m4")} ${blob("scu")} };
    nxp-imx9image { cfg-path = "c"; args; cntr-version = <2>; boot-from = "sd"; soc-type = "IMX9";
      container; dummy-ddr; image0 = "oei", "ddr.bin", "0x1ffc0000"; hold = <0x10000>;
      image1 = "a55", "spl", "0x20480000"; dummy-v2x = <0x8b000000>; };`,
    files,
  );
  const ddr = joinBytes(littleEndian(1500, 4), littleEndian(3000, 4), files.m4, files.scu);
  const config = `CNTR_VERSION 2\nBOOT_FROM sd\nSOC_TYPE IMX9\nCONTAINER\nDUMMY_DDR
    IMAGE OEI ddr 0x1ffc0000\nHOLD 65536\nIMAGE A55 spl 0x20480000\nDUMMY_V2X 0x8b000000\n`;
  const image = await built("-T imx8image -n config", [], { ...files, ddr, config });
  assert.deepEqual(bytes, joinBytes(ddr, image));
  // U-Boot 2026.10's mkimage gives these bytes for this configuration.
  assert.equal(sha256(image), "0ec527c8567b89737011b5fa1e0340b8eafe1281d9a607477d16d805483d0478");
});

Deno.test("a configuration can name the file in which binman joins a mkimage entry's contents", async () => {
  const files = { ...await imxFiles(), config: IMX8M_CONFIG.replace("spl", "mkimage.mkimage") };
  const bytes = await pack(
    `mkimage { args = "-n config -T imx8mimage"; ${blob("spl")} };`,
    files,
  );
  assert.deepEqual(bytes, await sampleImx("imx8mimage", IMX8M_CONFIG));
});

Deno.test("eight containers are read as one image, and nine are refused", async () => {
  const format = await loadFormat("imx8image");
  const empty = Source.of(await sampleImx("imx8image", "BOOT_FROM sd\nCONTAINER"));
  const read = (count: number) => format.read(Source.join(Array(count).fill(empty)), "a", false);
  assert.equal(read(8)!.facts.containers!.split(", ").length, 8);
  assert.throws(() => read(9), /at most 8 containers/);
});
