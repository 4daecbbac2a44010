import assert from "node:assert/strict";
import { littleAt } from "../../src/boot-image/header_fields.ts";
import { fromUtf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import { ENTRY_KINDS } from "../../src/flash/entries/table.ts";
import { UNSUPPORTED_TYPES } from "../../src/flash/entries/unsupported.ts";
import { sampleElf } from "../support/boot_images.ts";
import { blob, extracted, pack, refused } from "../support/flash.ts";
import { contentOf, dtb } from "../support/trees.ts";
import { noise, sha256 } from "../support/workspace.ts";

function sa0(inside: string) {
  return `renesas-rcar4-sa0 { renesas,loader-address = <0xeb210000>; ${inside} };`;
}

Deno.test("an R-Car header has the loader's address, and its size in words of whole blocks", async () => {
  for (const [size, words] of [[1, 0x400], [0x1000, 0x400], [0x1001, 0x800], [0xec000, 0x3b000]]) {
    const spl = noise("spl", size);
    const image = Source.of(await pack(sa0(blob("spl", "offset = <0x40000>;")), { spl }));
    const fields = [0, 4, 0x300c, 0x3154, 0x3264].map((at) => littleAt(image, at));
    assert.deepEqual(fields, [0, 0xffffffff, 0, 0xeb210000, words]);
    assert.equal(sha256(image.read(0x40000)), sha256(spl));
  }
  const files = { spl: noise("spl", 0xec001) };
  await refused(pack(sa0(blob("spl", "offset = <0x40000>;")), files), /0xec001 .* at most 0xec000/);
  await refused(pack(sa0(blob("spl")), files), /spl: it lies under the header/);
});

Deno.test("an MPC85xx boot page and a Chromium EC are files", async () => {
  const body = "powerpc-mpc85xx-bootpg-resetvec { }; cros-ec-rw { };";
  const args = new Map([["cros-ec-rw-path", "ec.bin"]]);
  assert.equal(fromUtf8(await pack(body, { "u-boot-br.bin": "a", "ec.bin": "b" }, { args })), "ab");
});

Deno.test("an ELF entry gets its symbols where its segments hold them", async () => {
  const elf = (address: number) =>
    sampleElf({
      segments: [[0x4000n, noise("code", 16)]],
      symbols: [["_binman_u_boot_any_prop_image_pos", address, 8]],
    });
  const body = "u-boot-spl-elf { }; u-boot-elf { offset = <0x800>; };";
  const spl = elf(0x5004);
  const image = await pack(body, { "spl/u-boot-spl": spl, "u-boot": "program" });
  // The segment follows the header and its own row, at 120.
  const expected = Source.of(spl).patch(124, Uint8Array.of(0, 8, 0, 0, 0, 0, 0, 0)).read();
  assert.deepEqual(image.subarray(0, spl.length), expected);
  assert.equal(fromUtf8(image.subarray(0x800)), "program");
  await refused(
    pack(body, { "spl/u-boot-spl": elf(0x5010), "u-boot": "" }),
    /no bytes in the file/,
  );
  await refused(pack("u-boot-elf { strip; };"), /strip is not supported/);
});

Deno.test("an expanded entry's own entries come first, and as in binman their nodes last", async () => {
  const files = { "a": "a", "u-boot-nodtb.bin": "b" };
  const image = await pack(`u-boot { ${blob("a")} };`, files, { expand: true, asBinman: true });
  assert.equal(fromUtf8(image.subarray(0, 2)), "ab");
  const node = readTree(Source.of(image.subarray(2)), "").root.find("binman/u-boot")!;
  assert.deepEqual([...node.children.keys()], ["u-boot-nodtb", "u-boot-dtb", "a"]);
});

const BOARD = dtb(`model = "board";
  aliases { serial0 = "/soc/uart"; mmc0 = "/soc/mmc@2"; };
  chosen { bootargs = "quiet"; framebuffer { }; };
  soc { ranges;
    uart@1 { clock-names = "baud"; reg = <1>; bootph-all; port { }; };
    mmc@2 { names = "mmc"; bootph-pre-ram; bootph-some-ram; };
  };
  leds { };`);

async function treeFor(phase: string) {
  const fit = `fit { description = "f"; fit,fdt-list-val = "board"; images {
    @fdt-SEQ { type = "flat_dt"; fit,fdt-phase = "${phase}"; };
  }; };`;
  const args = new Map([["of-spl-remove-props", "pinctrl-0 clock-names"]]);
  return await extracted(await pack(fit, { "board.dtb": BOARD }, { args }), "fdt-1");
}

Deno.test("fit,fdt-phase keeps what the phase needs", async () => {
  const contents = (tree: Uint8Array) => contentOf(readTree(Source.of(tree), "").root);
  const expected = (alias: string, node: string) =>
    contents(dtb(`model = "board"; aliases { serial0 = "/soc/uart"; ${alias} };
      chosen { bootargs = "quiet"; }; soc { ranges; uart@1 { reg = <1>; }; ${node} };`));
  assert.deepEqual(contents(await treeFor("tpl")), expected("", ""));
  assert.deepEqual(
    contents(await treeFor("spl")),
    expected('mmc0 = "/soc/mmc@2";', 'mmc@2 { names = "mmc"; bootph-some-ram; };'),
  );
  await refused(treeFor("sql"), /"sql"/);
});

Deno.test("a type that is not built is refused with its reason", async () => {
  for (const [type, reason] of Object.entries(UNSUPPORTED_TYPES)) {
    assert.ok(!Object.hasOwn(ENTRY_KINDS, type), `${type} is built`);
    await refused(pack(`${type} { };`), new RegExp(`"${type}" is not supported: ${reason}`));
  }
});
