import assert from "node:assert/strict";
import * as fc from "fast-check";
import { littleAt } from "../../src/boot-image/header_fields.ts";
import { readIfwi } from "../../src/boot-image/intel/ifwi.ts";
import { fromUtf8, joinBytes, toHex } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import { sampleElf } from "../support/boot_images.ts";
import {
  blob,
  type Contents,
  extracted,
  outputsOf,
  pack,
  packAll,
  partOf,
  refused,
  replaced,
} from "../support/flash.ts";
import { testWith } from "../support/programs.ts";
import { dtb, SEEDED } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";
import {
  AS_LOADER,
  elfWithPointer,
  ifwiEntry,
  microcodeNode,
  sampleDescriptor,
  sampleDirectory,
  sampleIfwi,
} from "../support/x86.ts";

const BASE = 0xffff0000;
const ROM = "end-at-4gb; sort-by-offset; pad-byte = <0xff>; size = <0x10000>;";
const PROGRAM = `u-boot-with-ucode-ptr { offset = <${BASE + 0x100}>; };`;
const TREE = "u-boot-dtb-with-ucode { };";
const UCODE = "u-boot-ucode { align = <16>; };";

function romFiles(microcode: string, more: Contents = {}) {
  return {
    "u-boot": elfWithPointer(BASE + 0x108),
    "u-boot-nodtb.bin": noise("u-boot", 40),
    "u-boot.dtb": dtb(`model = "board"; ${microcode}`),
    ...more,
  };
}

function packRom(entries: string, files: Contents, warn = (_: string) => {}) {
  return pack(`${ROM} ${entries}`, files, { separateControlTree: true, warn });
}

/** What the processor finds through the pointer in the program. */
function microcodeIn(rom: Uint8Array) {
  const [address, size] = [0x108, 0x10c].map((at) => littleAt(Source.of(rom), at));
  return toHex(rom.subarray(address - BASE, address - BASE + size));
}

async function updatesWithData(rom: Uint8Array, entry: string) {
  const { root } = readTree(Source.of(await extracted(rom, entry)), entry);
  return root.child("microcode")!.list().filter((update) => update.has("data")).length;
}

Deno.test("the program points at one update in its tree, or at several after it", async () => {
  const entries = `${PROGRAM} ${TREE} ${UCODE} u-boot-dtb { }; fdtmap { };`;
  const one = await packRom(entries, romFiles(microcodeNode("1 2")));
  assert.equal(microcodeIn(one), "0000000100000002");
  assert.equal((await partOf(one, "u-boot-ucode")).source.size, 0);
  assert.equal(await updatesWithData(one, "u-boot-dtb-with-ucode"), 1);
  const two = await packRom(entries, romFiles(microcodeNode("1 2", "3")));
  assert.equal(microcodeIn(two), "000000010000000200000003");
  assert.equal(await updatesWithData(two, "u-boot-dtb-with-ucode"), 0);
  assert.equal(await updatesWithData(two, "u-boot-dtb"), 0);
});

Deno.test("the pointer follows microcode that is padded or in a section", async () => {
  const entries = `section { offset = <${BASE + 0x80}>;
    u-boot-with-ucode-ptr { offset = <0x7c>; pad-before = <4>; };
    u-boot-dtb-with-ucode { pad-before = <8>; }; u-boot-ucode { pad-before = <3>; size = <64>; };
  };`;
  for (const updates of [["5"], ["5", "6"]]) {
    const rom = await packRom(entries, romFiles(microcodeNode(...updates)));
    assert.equal(microcodeIn(rom), updates.map((word) => word.padStart(8, "0")).join(""));
  }
});

Deno.test("with optional-ucode, a program without the symbol and its tree stay as they are", async () => {
  const files = romFiles(microcodeNode("1", "2"), { "u-boot": sampleElf({}) });
  const entries = `u-boot-with-ucode-ptr { optional-ucode; }; ${TREE} ${UCODE} fdtmap { };`;
  const rom = await packRom(entries, files);
  assert.deepEqual(rom.subarray(0, 40), files["u-boot-nodtb.bin"]);
  assert.equal(await updatesWithData(rom, "u-boot-dtb-with-ucode"), 2);
});

Deno.test("a pointer that cannot be right is refused", async () => {
  const whole = `${PROGRAM} ${TREE} ${UCODE}`;
  const one = romFiles(microcodeNode("1"));
  const cases: [string, Contents, RegExp][] = [
    [whole, { ...one, "u-boot": sampleElf({}) }, /no symbol _dt_ucode_base_size.*optional-ucode/],
    [
      whole,
      { ...one, "u-boot": elfWithPointer(BASE + 0x124) },
      /is at 0xffff0124, outside the program at 0xffff0100 to 0xffff0128/,
    ],
    [whole, romFiles(""), /has no \/microcode node/],
    [whole, romFiles(microcodeNode()), /no update in its \/microcode node has data/],
    [`${PROGRAM} ${TREE}`, one, /needs a u-boot-ucode entry/],
    [`${PROGRAM} ${UCODE}`, one, /needs a u-boot-dtb-with-ucode entry/],
    [`${PROGRAM} u-boot-dtb-with-ucode { compress = "lz4"; }; ${UCODE}`, one, /reads it in place/],
  ];
  for (const [entries, files, message] of cases) await refused(packRom(entries, files), message);
});

Deno.test("a release file lays out a ROM", async () => {
  const workspace = new Workspace({
    ...romFiles(microcodeNode("1", "2")),
    "descriptor.bin": sampleDescriptor(),
    "ifwi.bin": sampleIfwi(),
    "tpl": noise("tpl", 64),
  });
  const { rom, apollo } = await outputsOf(
    workspace,
    `  rom:
    image:
      size: 64K
      end-at-4gb: true
      entries:
        u-boot-with-ucode-ptr: { offset: ${BASE + 0x100}, file: u-boot-nodtb.bin, elf: u-boot }
        u-boot-dtb-with-ucode: { file: u-boot.dtb }
        u-boot-ucode: { align: 16 }
  apollo:
    image:
      entries:
        intel-descriptor: { file: descriptor.bin }
        intel-ifwi:
          file: ifwi.bin
          entries:
            loader: { file: tpl, ifwi-subpart: IBBP, ifwi-entry: IBBL, ifwi-replace: true }`,
  );
  assert.equal(microcodeIn(rom), "0000000100000002");
  const { before, parts } = readIfwi(Source.of(apollo));
  assert.equal(before.size, 0x4000);
  assert.deepEqual(parts.get("IBBP")!.read(64, 128), noise("tpl", 64));
});

Deno.test("each phase has its own 16-bit code, and Intel's blobs their own files", async () => {
  const files = {
    "u-boot-x86-start16.bin": "a",
    "spl/u-boot-x86-start16-spl.bin": "b",
    "tpl/u-boot-x86-reset16-tpl.bin": "c",
    "mrc.bin": "d",
    "refcode.bin": "e",
    "vga.bin": "f",
  };
  const body = `x86-start16 { }; x86-start16-spl { }; x86-reset16-tpl { };
    intel-mrc { }; intel-refcode { }; intel-vga { filename = "vga.bin"; };`;
  assert.equal(fromUtf8(await pack(body, files)), "abcdef");
});

const DESCRIBED = 'intel-descriptor { filename = "descriptor.bin"; };';
const ME = 'intel-me { filename = "me.bin"; offset-unset; };';

Deno.test("the descriptor goes first, and gives the ME its region", async () => {
  const files = { "descriptor.bin": sampleDescriptor({ me: [2, 4] }), "me.bin": "me", "a": "a" };
  const entries = `${blob("a", `offset = <${BASE + 0x8000}>;`)} ${DESCRIBED} ${ME} fdtmap { };`;
  const rom = await packRom(entries, files);
  assert.deepEqual(rom.subarray(0, 0x1000), files["descriptor.bin"]);
  const me = await partOf(rom, "intel-me");
  assert.deepEqual([me.node!.number("offset"), me.source.size], [BASE + 0x2000, 0x3000]);
  const warnings: string[] = [];
  const declared = ME.replace("offset-unset", `offset = <${BASE + 0x1000}>`);
  await packRom(`${DESCRIBED} ${declared}`, files, (text) => warnings.push(text));
  assert.match(warnings.join(), /its offset has no effect: another entry puts it at 0xffff2000/);
  const [{ map }] = await packAll(`${DESCRIBED} ${ME}`, { "me.bin": "me" }, { allowMissing: true });
  assert.match(map, /00001000 +00000002 +intel-me/);
});

Deno.test("an ME without a region that holds it is refused", async () => {
  const cases: [Uint8Array, RegExp][] = [
    [new Uint8Array(0x1000), /not an Intel flash descriptor/],
    [sampleDescriptor().subarray(0, 0x44), /cut off after 68 bytes/],
    [sampleDescriptor({ me: [0x7fff, 0] }), /no ME region, which the entry intel-me needs/],
    [sampleDescriptor({ me: [1, 1] }), /needs 0x1001 .* but its size is 0x1000/],
  ];
  for (const [descriptor, message] of cases) {
    const files = { "descriptor.bin": descriptor, "me.bin": noise("me", 0x1001) };
    await refused(packRom(`${DESCRIBED} ${ME}`, files), message);
  }
  await refused(packRom(ME, { "me.bin": "me" }), /offset-unset waits for an offset/);
});

Deno.test("the processor finds a Firmware Interface Table whose bytes add up to zero", async () => {
  const rom = await packRom(`${blob("a")} intel-fit { }; intel-fit-ptr { };`, { a: "a" });
  assert.equal(toHex(rom.subarray(0xffc0, 0xffc8)), "1000ffff00000000");
  const table = rom.subarray(0x10, 0x20);
  assert.equal(fromUtf8(table.subarray(0, 8)), "_FIT_   ");
  assert.equal(table.reduce((sum, byte) => sum + byte) % 256, 0);
  await refused(packRom("intel-fit-ptr { };", {}), /needs an intel-fit in the same section/);
  await refused(pack("intel-fit { }; intel-fit-ptr { };"), /its section needs end-at-4gb/);
});

Deno.test("an image-header below 4 GiB can count as binman's does", async () => {
  const body = `${ROM} ${blob("a")} fdtmap { }; image-header { location = "end"; };`;
  for (const [asBinman, distance] of [[false, "0100ffff"], [true, "0100feff"]] as const) {
    const rom = await pack(body, { a: "a" }, { asBinman });
    assert.equal(toHex(rom.subarray(-4)), distance);
    assert.equal(fromUtf8(await extracted(rom, "a")), "a");
  }
});

testWith(["/usr/sbin/ifwitool"], "an IFWI comes out as ifwitool makes it", async () => {
  const size = fc.constantFrom(1, 64, 4095 - 94, 4096 - 94, 4097 - 94, 4096, 4097);
  const parts = (types: number[], sizes: fc.Arbitrary<number>) =>
    fc.dictionary(fc.constantFrom(...types.map(String)), sizes.map((n) => noise("part", n)));
  const inputs = fc.record({
    small: parts([10, 12, 13, 17], fc.integer({ min: 1, max: 1500 })),
    first: parts([0, 1, 2, 3, 9, 11, 14, 16, 18], size),
    secondary: parts([6, 8, 15], size),
    sizes: fc.tuple(size, size),
    convert: fc.boolean(),
  });
  await fc.assert(
    fc.asyncProperty(inputs, async ({ small, first, secondary, sizes, convert }) => {
      const boot = sampleDirectory("IBBP", { IBBL: noise("old", sizes[0]), IBB: noise("ibb", 30) });
      const ifwi = sampleIfwi({ ...small, ...first, 4: boot }, { ...secondary, 7: noise("c", 9) });
      const files = {
        "ifwi.bin": joinBytes(sampleDescriptor(), ifwi, noise("rest", 100)),
        "tpl": noise("tpl", sizes[1]),
      };
      const workspace = new Workspace(files);
      const result = convert ? "out.bin" : "ifwi.bin";
      if (convert) await workspace.tool("/usr/sbin/ifwitool ifwi.bin create -f out.bin");
      await workspace.tool(`/usr/sbin/ifwitool ${result} delete -n OBBP`);
      await workspace.tool(`/usr/sbin/ifwitool ${result} replace -n IBBP -d -e IBBL -f tpl`);
      const ours = await pack(ifwiEntry(AS_LOADER, convert ? "convert-fit;" : ""), files);
      assert.deepEqual(ours, workspace.read(result));
    }),
    { ...SEEDED, numRuns: 25 },
  );
});

Deno.test("what is in an IFWI has no place in the map, and the input is not copied", async () => {
  const files = { "ifwi.bin": sampleIfwi(), "tpl": noise("tpl", 65) };
  const warnings: string[] = [];
  const [{ file, copies }] = await packAll(`${ifwiEntry(AS_LOADER)} fdtmap { };`, files, {
    warn: (text) => warnings.push(text),
  });
  assert.deepEqual(copies, []);
  const { node } = await partOf(file.source.read(), "intel-ifwi");
  assert.equal(node!.child("blob")!.has("image-pos"), false);
  assert.match(warnings.join(), /IBBL goes from 64 to 65 bytes; .* keeps the old place of IBB$/);
});

Deno.test("an IFWI that cannot take the entry is refused", async () => {
  const cases: [string, Uint8Array, RegExp][] = [
    [AS_LOADER, noise("ifwi", 9000), /holds no IFWI/],
    [AS_LOADER, sampleIfwi().subarray(0, 0x120), /damaged IFWI: IBBP ends at 0x19e/],
    [AS_LOADER, sampleIfwi({ 99: noise("a", 1) }), /unknown type 99/],
    [AS_LOADER, sampleIfwi({ 7: noise("a", 1) }), /lists NFTP twice/],
    [AS_LOADER, sampleIfwi({}), /no sub-partition "IBBP"/],
    [AS_LOADER, sampleIfwi({ 4: noise("a", 99) }), /IBBP: it does not start with a directory/],
    ['ifwi-replace; ifwi-entry = "IBBM";', sampleIfwi(), /no file "IBBM"/],
    ['ifwi-entry = "IBBL";', sampleIfwi(), /needs ifwi-replace/],
  ];
  for (const [inside, ifwi, message] of cases) {
    await refused(pack(ifwiEntry(inside), { "ifwi.bin": ifwi, "tpl": "tpl" }), message);
  }
});

Deno.test("an edit that would leave a pointer at the wrong bytes is refused", async () => {
  const entries = `allow-repack; ${PROGRAM} ${blob("a")} ${TREE} ${UCODE} ${blob("b")}
    fdtmap { };`;
  const rom = await packRom(entries, romFiles(microcodeNode("1", "2"), { a: "a", b: "b" }));
  assert.equal(microcodeIn(await replaced(rom, { a: "A", b: "longer" })), "0000000100000002");
  await refused(replaced(rom, { a: noise("a", 99) }), /u-boot-with-ucode-ptr holds its address/);
  const warnings: string[] = [];
  await replaced(rom, { "u-boot-with-ucode-ptr": noise("new", 40) }, {
    warn: (text) => warnings.push(text),
  });
  assert.match(warnings.join(), /an edit does not fill in the microcode's address and size/);
});
