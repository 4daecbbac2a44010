// What every row of the table of formats promises. A row that builds needs a sample here.
import assert from "node:assert/strict";
import { BOOT_FORMATS, formatsWhere, loadFormat } from "../../src/boot-image/table.ts";
import { Source } from "../../src/bytes/source.ts";
import { STAGE_FILES, STAGES } from "../support/first_stages.ts";
import { pem } from "../support/fused.ts";
import { armProgram, HEADER_FILES, HEADERS, PMECC } from "../support/headers.ts";
import { IMX6_CONFIG } from "../support/imx.ts";
import { fitseal } from "../support/in_process.ts";
import { fitWorkspace } from "../support/trees.ts";
import { sha256, type Workspace } from "../support/workspace.ts";

interface Sample {
  /** mkimage's options but for -d. The program is the file "data", and `part` holds it. */
  readonly line: string;
  readonly part: string;
  /** The same in a release file, where DATA stands for the program as an input. */
  readonly fields: string;
  /** It is always signed, so it cannot be edited. */
  readonly signed?: boolean;
}

/** For a format whose configuration names the program. */
const NAMED = "inputs: { data: { DATA } }";

// deno-fmt-ignore
const SAMPLES: Record<string, Sample> = {
  aisimage: { line: `${STAGES.davinci.line} -s`, part: "data", fields: "DATA, config: ais.cfg, entry: 0x80000000" },
  amlimage: { ...HEADERS.gxbb, fields: "DATA, soc: gxbb" },
  atmelimage: { ...HEADERS.sama5Nand, fields: `DATA, pmecc: "${PMECC}"` },
  firmware_ivt: { line: "-T firmware_ivt -A arm -O u-boot -C none -a 17800000", part: "data", fields: "DATA, arch: arm, load: 0x17800000" },
  gpimage: { ...STAGES.keystone, fields: "DATA, load: 0xc0a0000" },
  imximage: { line: "-T imximage -n imx6.cfg -e 87800000", part: "data", fields: "DATA, config: imx6.cfg, entry: 0x87800000" },
  imx8image: { line: "-T imx8image -n imx9.cfg", part: "image0", fields: `${NAMED}, config: imx9.cfg` },
  imx8mimage: { line: "-T imx8mimage -n imx8m.cfg", part: "spl", fields: `${NAMED}, config: imx8m.cfg` },
  kwbimage: { ...STAGES.armada, fields: "DATA, config: armada.cfg, load: 0x800000" },
  legacy: { line: "-T firmware -A arm -C none", part: "data", fields: "DATA, type: firmware, arch: arm" },
  lpc32xximage: { ...HEADERS.lpc32xx, fields: "DATA" },
  mtk_image: { ...HEADERS.mediatekNand, fields: "DATA, load: 0x201000, settings: media=snand;nandinfo=2k+64" },
  mxsimage: { ...STAGES.mx28, fields: `${NAMED}, config: mx28.cfg` },
  omapimage: { ...STAGES.omap, fields: "DATA, load: 0x402f0400" },
  pblimage: { ...STAGES.layerscape, fields: "DATA, arch: arm, rcw: arm.rcw, pbi: pbi.cfg, load: 0x10000040" },
  rockchip: { line: "-T rksd -n rk3568", part: "spl", fields: "spl: { DATA }, soc: rk3568" },
  sfspl: { ...HEADERS.jh7110, fields: "DATA" },
  socfpgaimage: { ...HEADERS.arria10, fields: "DATA, type: socfpgaimage_v1, entry: 0x40" },
  spkgimage: { ...HEADERS.rzn1, fields: "DATA, config: spkg.cfg, load: 0x20040000, entry: 0x20040001" },
  stm32image: { ...HEADERS.stm32mp13, fields: "DATA, type: stm32imagev2, load: 0x2ffe0000" },
  sunxi_egon: { line: "-T sunxi_egon", part: "spl", fields: "DATA" },
  sunxi_toc0: { line: "-T sunxi_toc0 -a 20060 -k keys", part: "spl", fields: "DATA, load: 0x20060, key: root_key", signed: true },
  vybridimage: { line: "-T vybridimage", part: "data", fields: "DATA" },
  zynqimage: { ...HEADERS.zynq, fields: "DATA, registers: registers.txt, entry: 0x40" },
  zynqmpimage: { ...HEADERS.zynqmp, fields: "spl: { DATA }, pmufw: { file: pmufw }, registers: registers.txt" },
};

/** No checksum covers the payload of these. */
const UNCHECKED =
  "aisimage atmelimage gpimage imximage imx8mimage lpc32xximage omapimage vybridimage zynqimage zynqmpimage"
    .split(" ");

const PROGRAM = armProgram("program", 1024);
/** Past the fields that some formats put inside the program. */
const CHANGED_AT = 600;
const OTHER = PROGRAM.with(CHANGED_AT, PROGRAM[CHANGED_AT] ^ 1);

const FILES = {
  ...STAGE_FILES,
  ...HEADER_FILES,
  "imx6.cfg": IMX6_CONFIG,
  "imx8m.cfg": "BOOT_FROM sd\nLOADER data 0x7e1000\n",
  "imx9.cfg": "BOOT_FROM sd\nSOC_TYPE IMX9\nCONTAINER\nIMAGE A55 data 0x204e0000\n",
  "keys/root_key.pem": pem("root"),
  "data": PROGRAM,
  "other": OTHER,
};

async function said(w: Workspace, line: string, status = 0) {
  const result = await fitseal(w, line);
  assert.equal(result.status, status, `${line}\n${result.said}`);
  return result.said;
}

Deno.test("each format that builds has a sample, and each type belongs to one format", () => {
  assert.deepEqual(Object.keys(SAMPLES).sort(), formatsWhere(({ types }) => types).sort());
  const types = Object.values(BOOT_FORMATS).flatMap(({ types = [] }) => types);
  assert.equal(new Set(types).size, types.length);
});

for (const [name, { line, part, fields, signed }] of Object.entries(SAMPLES)) {
  Deno.test(`${name} is built, released, listed, opened, compared, edited and verified`, async () => {
    const output = (data: string) => `{ ${name}: { ${fields.replace("DATA", data)} } }`;
    using w = fitWorkspace({
      ...FILES,
      "release.yaml": `version: 1
keys: keys
outputs:
  image: ${output("file: data")}
  other-image: ${output("file: other")}`,
    });
    await said(w, `mkimage ${line} -d data image`);
    await said(w, "release -o dist --no-cache");
    assert.equal(sha256(w.read("dist/image")), sha256(w.read("image")));

    assert.match(await said(w, "ls image"), new RegExp(`^image +0x0 +\\S+ +${name}\\b`, "m"));
    assert.notEqual(await said(w, "mkimage -l image"), "");
    await said(w, `extract image ${part} -o part`);
    assert.deepEqual(w.read("part").subarray(0, PROGRAM.length), PROGRAM);

    await said(w, "diff image dist/image");
    assert.match(await said(w, "diff image dist/other-image", 1), new RegExp(`${part}\\b`));

    await said(w, `replace image ${part} other -o edited`, signed ? 2 : 0);
    if (!signed) assert.equal(sha256(w.read("edited")), sha256(w.read("dist/other-image")));

    await said(w, "verify image --hashes-only");
    const { parts } = (await loadFormat(name))
      .read(Source.of(w.read("image")), "image", true)!;
    const { offset } = parts.find(({ name }) => name === part)!;
    w.flip("image", offset + CHANGED_AT);
    await said(w, "verify image --hashes-only", UNCHECKED.includes(name) ? 0 : 1);
  });

  Deno.test(`${name} waits for a signature in its data`, async () => {
    using w = fitWorkspace({
      ...FILES,
      "release.yaml": `version: 1
keys: keys
outputs:
  fit: { its: kernel.its }
  both: { image: { entries: { blob: { file: data }, fit: { output: fit } } } }
  image: { ${name}: { ${fields.replace("DATA", "output: both")} } }`,
    });
    await said(w, "release -o dist --no-cache");
    w.write("data", w.read("dist/both"));
    await said(w, `mkimage ${line} -d data image`);
    assert.equal(sha256(w.read("dist/image")), sha256(w.read("image")));
  });
}
