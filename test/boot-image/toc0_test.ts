// Allwinner's TOC0, against Debian's mkimage and openssl.
import assert from "node:assert/strict";
import { createPublicKey } from "node:crypto";
import { sumOf } from "../../src/boot-image/allwinner/sum.ts";
import { Source } from "../../src/bytes/source.ts";
import {
  ends,
  fusedImage,
  fuseHashOf,
  pem,
  publicPem,
  span,
  unprotected,
  verdictOf,
  writeKeys,
} from "../support/fused.ts";
import { testWith } from "../support/programs.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const MAKE = "mkimage -A arm -T sunxi_toc0 -a 20060 -n sun50i-h6 -d spl";
const [KEY_ITEM, CERTIFICATE, FIRMWARE] = [0x90, 0x5c8, 0x840];

function site(keys: Record<string, string> = { "keys/root_key.pem": pem("root") }) {
  const w = new Workspace({ spl: noise("spl", 3000) });
  writeKeys(w, keys);
  return w;
}

async function sameAsMkimage(w: Workspace, options = " -k keys") {
  await w.tool(`${MAKE}${options} theirs`);
  const said = await ends(w, `${MAKE}${options} ours`);
  assert.equal(sha256(w.read("ours")), sha256(w.read("theirs")));
  return said;
}

const mend = (image: Uint8Array) => image.set(sumOf(Source.of(image)).read(), 12);

testWith(["mkimage"], "a TOC0 and its listing equal mkimage's", async () => {
  using w = site();
  for (const size of [1, 31, 32, 6079, 6080, 6081, 40003]) {
    w.write("spl", noise(`spl ${size}`, size));
    await sameAsMkimage(w);
    assert.equal(await ends(w, "mkimage -l ours"), (await w.tool("mkimage -l ours")).out);
  }
  writeKeys(w, { "root_key.pem": pem("other") });
  await sameAsMkimage(w, "");
});

testWith(
  ["mkimage"],
  "a firmware key and a key item give what mkimage gives for both keys",
  async () => {
    using w = site({ "keys/root_key.pem": pem("root"), "keys/fw_key.pem": pem("other") });
    assert.match(await sameAsMkimage(w), /only an H6 takes/);
    const whole = w.read("ours");
    assert.match(await ends(w, "fuses ours"), /root hash for h6:/);
    w.write("keys/key_item.bin", whole.subarray(KEY_ITEM, CERTIFICATE));
    Deno.removeSync(w.path("keys/root_key.pem"));
    // mkimage itself fails on every key item that it is given.
    await ends(w, `${MAKE} -k keys ours`);
    assert.deepEqual(w.read("ours"), whole);

    w.write("keys/root_key.pem", publicPem(pem("other")));
    assert.match(
      await ends(w, `${MAKE} -k keys x`, 2),
      /key_item.bin: the root key .* not "root_key"/,
    );
    w.write("keys/root_key.pem", publicPem(pem("root")));
    await ends(w, `${MAKE} -k keys x`);
    writeKeys(w, { "keys/fw_key.pem": pem("root") });
    assert.match(await ends(w, `${MAKE} -k keys x`, 2), /the firmware key .* not "fw_key"/);
    w.flip("keys/key_item.bin", 1200);
    assert.match(await ends(w, `${MAKE} -k keys x`, 2), /key item's signature does not hold/);
    w.write("keys/key_item.bin", "short");
    assert.match(await ends(w, `${MAKE} -k keys x`, 2), /has 5 bytes, and must have 1336/);
  },
);

Deno.test("binman's mkimage entry and a release give the same TOC0", async () => {
  using w = site({ "keys/root_key.pem": pem("root"), "keys/fw_key.pem": pem("other") });
  await ends(w, `${MAKE} -k keys expected`);
  w.write("item", w.read("expected").subarray(KEY_ITEM, CERTIFICATE));
  w.write(
    "board.dts",
    `/dts-v1/; / { binman { filename = "packed";
      mkimage { args = "-T sunxi_toc0 -a 20060 -k keys"; blob { filename = "spl"; }; }; }; };`,
  );
  const common = "file: spl, load: 0x20060, key: fw_key";
  w.write(
    "release.yaml",
    `version: 1
keys: keys
outputs:
  both: { sunxi_toc0: { ${common}, root-key: root_key } }
  with-item: { sunxi_toc0: { ${common}, key-item: item } }
  described: { binman: board.dts }`,
  );
  await ends(w, "binman build -d board.dts -I . -O .");
  await ends(w, "release");
  for (const path of ["packed", "dist/both", "dist/with-item", "dist/described"]) {
    assert.equal(sha256(w.read(path)), sha256(w.read("expected")), path);
  }
});

testWith(
  ["openssl"],
  "the fuse hash is of the root key's numbers, filled up with 0x91",
  async () => {
    using w = site();
    await ends(w, `${MAKE} -k keys image`);
    const { out } = await w.tool("openssl rsa -in keys/root_key.pem -noout -modulus");
    const numbers = `${out.trim().split("=")[1]}010001`;
    const hash = sha256(Uint8Array.fromHex(numbers.padEnd(1024, "91")));
    assert.match(await ends(w, "fuses image"), new RegExp(`^${hash}$`, "m"));
    assert.match(await ends(w, `verify image --fingerprint ${hash}`), /load address, which a TOC0/);
    await ends(w, `verify image --fingerprint ${sha256("another")}`, 1);
  },
);

Deno.test("a TOC0 is refused without a key that the ROM can use, and is never edited", async () => {
  const jwk = { ...createPublicKey(pem("root")).export({ format: "jwk" }), e: "Aw" };
  const three = createPublicKey({ key: jwk, format: "jwk" }).export({
    type: "spki",
    format: "pem",
  });
  using w = site({ "ec/root_key.pem": pem("a", "ec"), "three/root_key.pem": three as string });
  assert.match(await ends(w, `${MAKE} x`, 2), /no key "root_key"[^]*keygen root_key --for toc0/);
  assert.match(await ends(w, `${MAKE} -k ec x`, 2), /is ecdsa256, and Allwinner's ROM takes only/);
  assert.match(await ends(w, `${MAKE} -k three x`, 2), /has the exponent 3/);
  await assert.rejects(fusedImage("sunxi_toc0", new Uint8Array(1 << 20)), /1056768.*1048576/);
  assert.ok(!w.has("x"));
  w.write("image", await fusedImage("sunxi_toc0"));
  assert.match(await ends(w, "replace image spl spl", 2), /an edit would spoil that/);
});

Deno.test("no changed bit of a TOC0 passes, even with its sum put right", async () => {
  const image = await fusedImage("sunxi_toc0");
  assert.deepEqual(await unprotected(image, [...span(0, KEY_ITEM), image.length - 1]), []);
  const items = [...span(KEY_ITEM, CERTIFICATE, 5), ...span(CERTIFICATE, CERTIFICATE + 603)];
  assert.deepEqual(await unprotected(image, [...items, FIRMWARE, FIRMWARE + 99], mend), []);
});

Deno.test("a TOC0 whose items come from two signers, or that has two firmwares, fails", async () => {
  const [ours, theirs] = [
    await fusedImage("sunxi_toc0"),
    await fusedImage("sunxi_toc0", undefined, { key: "os" }),
  ];
  const hash = await fuseHashOf(ours);
  const mixed = ours.slice();
  mixed.set(theirs.subarray(CERTIFICATE, FIRMWARE), CERTIFICATE);
  const twice = ours.slice();
  twice.copyWithin(0x30, 0x70, 0x90);
  for (const image of [mixed, twice]) {
    mend(image);
    assert.equal(await verdictOf(image, hash), "failed");
  }
});
