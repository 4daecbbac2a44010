// Marvell's secure header, against Debian's mkimage and openssl.
import assert from "node:assert/strict";
import { wordSum } from "../../src/boot-image/checksums.ts";
import { headerSum } from "../../src/boot-image/marvell/kwb_layout.ts";
import { viewOf } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import {
  ends,
  fusedImage,
  opensslAccepts,
  pem,
  span,
  unprotected,
  writeKeys,
} from "../support/fused.ts";
import { testWith } from "../support/programs.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const MAKE = "mkimage -T kwbimage -n k.cfg -a 800000 -d data";
const KEYS = "VERSION 1\nKAK rom-kak\nCSK rom-csk\n";
const [SUM, OVER_HEADER, OVER_DATA, CSKS] = [31, 0x240, 0x340, 0x440];

function site(config: string) {
  const w = new Workspace({
    "k.cfg": config,
    "spl": noise("spl", 999),
    "data": noise("data", 1001),
  });
  writeKeys(w, { "keys/rom-kak.key": pem("kak"), "keys/rom-csk.key": pem("csk") });
  return w;
}

function partsOf(image: Uint8Array) {
  const view = viewOf(image);
  const [headerSize, start] = [view.getUint16(10, true), view.getUint32(12, true)];
  return { headerSize, start, end: start + view.getUint32(4, true) - 4 };
}

// mkimage 2023.01 signs the wrong bytes for the data, and the header's signature covers that one.
testWith(
  ["mkimage", "openssl"],
  "a secure header equals mkimage's, and openssl checks it",
  async () => {
    const debug = "JTAG_DELAY 9\nBOX_ID 0x1234\nFLASH_ID 77\n";
    for (
      const lines of [
        "CSK_INDEX 0\nBINARY spl 0x5b 0x68",
        `CSK_INDEX 15\n${debug}SEC_SPECIALIZED_IMG 1\nDATA 0x1 0x2\nBINARY spl`,
        `CSK_INDEX 3\n${debug}SEC_COMMON_IMG 1\nBINARY spl LOAD_ADDRESS 0x40002614`,
      ]
    ) {
      using w = site(`${KEYS}BOOT_FROM spi\n${lines}\n`);
      await w.tool(`${MAKE} -k keys theirs`);
      await ends(w, `${MAKE} -k keys ours`);
      const image = w.read("ours");
      const { headerSize, start, end } = partsOf(image);
      const masked = (bytes: Uint8Array) => bytes.with(SUM, 0).fill(0, OVER_HEADER, CSKS);
      assert.equal(sha256(masked(image)), sha256(masked(w.read("theirs"))), lines);
      const header = image.slice(0, headerSize).with(SUM, 0).fill(0, OVER_HEADER, OVER_DATA);
      for (
        const [message, at] of [[header, OVER_HEADER], [
          image.subarray(start, end),
          OVER_DATA,
        ]] as const
      ) {
        await opensslAccepts(w, "keys/rom-csk.key", message, image.subarray(at, at + 256));
      }
      await w.tool("mkimage -l ours");
    }
  },
);

testWith(["mkimage"], "the fuse hash and its lines are mkimage's, without the rest", async () => {
  using w = site(`${KEYS}CSK_INDEX 2\nBINARY spl\nSEC_BOOT_DEV 0x34\nSEC_FUSE_DUMP a38x\n`);
  const before = Object.keys(w.digests());
  assert.match(await ends(w, `${MAKE} -k keys ours`), /k.cfg:7: SEC_FUSE_DUMP has no effect/);
  assert.deepEqual(Object.keys(w.digests()).sort(), [...before, "ours"].sort());
  await w.tool(`${MAKE} -k keys theirs`);
  const said = await ends(w, "fuses ours --soc armada38x");
  assert.ok(said.includes(w.text("pub_kak_hash.txt").slice(9).toLowerCase()), said);
  const rows = w.text("kwb_fuses_a38x.txt").matchAll(/-y (2[6-9]|30) 0 (\w+) (\w+) 1/g);
  const expected = [...rows].flatMap(([, line, ...values]) =>
    [...values, "00000001"].map((value, word) => `fuse prog ${line} ${word} 0x${value}`)
  );
  assert.equal(expected.length, 15);
  assert.deepEqual(said.match(/^fuse prog.*/gm), expected);
  assert.match(said, /make sure that the fuses disable each CSK below 2/);
});

Deno.test("a release, binman and the current folder's keys give the same secure header", async () => {
  using w = site(`${KEYS}CSK_INDEX 0\nBINARY spl\n`);
  await ends(w, `${MAKE} -k keys expected`);
  w.write("plain.cfg", "VERSION 1\nBINARY spl\n");
  w.write(
    "board.dts",
    `/dts-v1/; / { binman { filename = "packed";
      mkimage { args = "-T kwbimage -n k.cfg -a 800000"; blob { filename = "data"; }; }; }; };`,
  );
  w.write(
    "release.yaml",
    `version: 1
keys: keys
outputs:
  by-config: { kwbimage: { file: data, load: 0x800000, config: k.cfg } }
  by-key: { kwbimage: { file: data, load: 0x800000, config: plain.cfg, key: rom } }`,
  );
  await ends(w, "release");
  await ends(w, "binman build -d board.dts -I . -O . --keys keys");
  writeKeys(w, { "rom-kak.key": pem("kak"), "rom-csk.key": pem("csk") });
  await ends(w, `${MAKE} here`);
  for (const path of ["dist/by-config", "dist/by-key", "packed", "here"]) {
    assert.equal(sha256(w.read(path)), sha256(w.read("expected")), path);
  }
  assert.match(await ends(w, "replace here data spl", 2), /an edit would spoil that/);
});

Deno.test("a bad line about the secure header is refused with its place", async () => {
  using w = site("");
  writeKeys(w, { "keys/ec.pem": pem("ec", "ec") });
  const cases: [string, RegExp][] = [
    [`${KEYS}CSK_INDEX 16`, /k.cfg:4: 16 does not fit in 4 bits/],
    [`${KEYS}CSK_INDEX 0\nJTAG_DELAY 256`, /k.cfg:5: 256 does not fit in 8 bits/],
    [`${KEYS}CSK_INDEX 0\nCSK other`, /k.cfg:5: CSK has another value at k.cfg:3/],
    [`${KEYS}CSK_INDEX 0\nSEC_COMMON_IMG\nSEC_SPECIALIZED_IMG`, /k.cfg:6: this contradicts/],
    ["VERSION 1\nKAK rom-kak\nCSK_INDEX 0", /k.cfg:3: CSK_INDEX needs a CSK line/],
    ["KAK rom-kak\nCSK rom-csk\nCSK_INDEX 0", /k.cfg:3: a secure header needs .*VERSION 1/],
    ["VERSION 1\nKAK rom-kak\nCSK gone\nCSK_INDEX 0", /k.cfg:3: there is no key "gone"/],
    ["VERSION 1\nKAK ec\nCSK rom-csk\nCSK_INDEX 0", /k.cfg:2: key "ec" is ecdsa256/],
  ];
  for (const [config, message] of cases) {
    w.write("k.cfg", config);
    assert.match(await ends(w, `${MAKE} -k keys out`, 2), message);
  }
  assert.ok(!w.has("out"));
  await assert.rejects(
    fusedImage("kwbimage", undefined, { key: "rom" }),
    /KAK is "os", and the key/,
  );
  w.write("k.cfg", KEYS);
  assert.match(await ends(w, `${MAKE} -k keys out`), /-k is ignored[^]*k.cfg:2: KAK has no effect/);
});

Deno.test("no changed bit of a secure image passes, even with its sums put right", async () => {
  const image = await fusedImage("kwbimage");
  const { headerSize, start, end } = partsOf(image);
  const mend = (bytes: Uint8Array) => {
    bytes.set(headerSum(Source.of(bytes).slice(0, headerSize)).read(), SUM);
    bytes.set(wordSum(Source.of(bytes).slice(start, end)).read(), end);
  };
  const signed = [
    ...span(0, SUM),
    ...span(32, 60),
    ...span(60, CSKS + 300, 11),
    ...span(CSKS + 300, headerSize - 24, 97),
    ...span(headerSize - 24, headerSize),
    ...span(start, end, 9),
  ];
  assert.deepEqual(await unprotected(image, signed, mend), []);
  assert.deepEqual(await unprotected(image, [SUM, end]), []);
});
