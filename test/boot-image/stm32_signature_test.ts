// ST's signature. The offsets are those of TF-A's boot_api.h, and openssl does the arithmetic.
import assert from "node:assert/strict";
import { createPublicKey, sign } from "node:crypto";
import { byteSum } from "../../src/boot-image/checksums.ts";
import { littleWords } from "../../src/boot-image/header_fields.ts";
import { joinBytes, toHex } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { derEcdsaSignature } from "../../src/crypto/ecdsa.ts";
import {
  ends,
  fusedImage,
  fuseHashOf,
  opensslAccepts,
  pem,
  span,
  unprotected,
  verdictOf,
  writeKeys,
} from "../support/fused.ts";
import { sampleHeader } from "../support/headers.ts";
import { BOARDS, testWith } from "../support/programs.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const DISCOVERY = `${BOARDS}/stm32mp157c-dk2/u-boot-spl.stm32`;
const EIGHT = [...span(1, 9)].map((n) => `set-key${n}`);
const SIGN = "--for stm32 --keys keys --key";

async function site() {
  const w = new Workspace({
    mp15: await sampleHeader("stm32mp15"),
    mp13: await sampleHeader("stm32mp13"),
  });
  writeKeys(w, Object.fromEntries(["rom", ...EIGHT].map((n) => [`keys/${n}.pem`, pem(n, "ec")])));
  return w;
}

function pointOf(name: string) {
  const spki = createPublicKey(pem(name, "ec")).export({ type: "spki", format: "der" });
  return new Uint8Array(spki.subarray(-64));
}

function checkWithOpenssl(w: Workspace, image: Uint8Array, key: string) {
  const signature = derEcdsaSignature("ecdsa256", image.subarray(4, 68));
  return opensslAccepts(w, `keys/${key}.pem`, image.subarray(72), signature);
}

function fuseLines(hash: string) {
  return hash.match(/.{8}/g)!.map((word, i) => `fuse prog 0 ${24 + i} 0x${word}`).join("\n");
}

testWith(["openssl", "mkimage", DISCOVERY], "Debian's STM32MP15 SPL is signed", async () => {
  using w = await site();
  w.bring(DISCOVERY, "plain");
  await ends(w, `sign plain ${SIGN} rom -o signed`);
  const [plain, image] = [w.read("plain"), w.read("signed")];
  await checkWithOpenssl(w, image, "rom");
  const expected = plain.slice();
  expected.set(image.subarray(4, 68), 4);
  expected.set(joinBytes(littleWords(0, 1), pointOf("rom")), 100);
  assert.equal(sha256(image), sha256(expected));
  assert.match((await w.tool("mkimage -l signed")).out, /Option +: 0x00000000/);
  const hash = sha256(pointOf("rom"));
  const said = await ends(w, "fuses signed --soc stm32mp15");
  assert.ok(said.includes(`${hash}\n${fuseLines(hash)}\n`), said);
  await ends(w, `verify signed --fingerprint ${hash}`);
  await ends(w, `verify plain --fingerprint ${hash}`, 1);
  assert.match(await ends(w, "replace signed data mp13", 2), /an edit would spoil that/);
});

testWith(
  ["openssl"],
  "an STM32MP13 image holds eight keys' hashes, and any one signs",
  async () => {
    using w = await site();
    const stored = EIGHT.map((name) => joinBytes(littleWords(1), pointOf(name)));
    const table = Uint8Array.fromHex(stored.map((key) => sha256(key)).join(""));
    for (const root of [1, 8]) {
      await ends(w, `sign mp13 ${SIGN} set --root ${root}`);
      const image = w.read("mp13");
      await checkWithOpenssl(w, image, EIGHT[root - 1]);
      assert.deepEqual(image.subarray(100, 108), littleWords(0x80000001, 0x180));
      const extensions = [
        Uint8Array.fromHex("53540002"),
        littleWords(340, root - 1, 8),
        stored[root - 1],
        table,
        Uint8Array.fromHex("5354ffff"),
        littleWords(44),
        new Uint8Array(36),
      ];
      assert.equal(toHex(image.subarray(128, 512)), toHex(joinBytes(...extensions)));
      const said = await ends(w, "fuses mp13 --soc stm32mp13");
      assert.ok(said.includes(fuseLines(sha256(table))) && !/lacks/.test(said), said);
    }
    assert.match(await ends(w, "verify mp13 --keys keys"), /verified/);
    w.write("keys/keys.yaml", "version: 1\nkeys: { set-key3: { stage: development } }");
    assert.match(await ends(w, "fuses mp13", 2), /"set-key3" is a development key/);
    Deno.removeSync(w.path("keys/set-key2.pem"));
    await ends(w, "verify mp13 --keys keys", 1);
  },
);

Deno.test("a new image with a key equals an existing one that is signed", async () => {
  using w = await site();
  w.write("program", noise("program", 500));
  const program = "file: program, load: 0x2ffe0000";
  w.write(
    "release.yaml",
    `version: 1
keys: keys
outputs:
  plain15: { stm32image: { ${program} } }
  plain13: { stm32image: { ${program}, type: stm32imagev2 } }
  new15: { stm32image: { ${program}, key: rom } }
  new13: { stm32image: { ${program}, type: stm32imagev2, key: set, root: 2 } }
  old15: { stm32: { output: plain15, key: rom } }
  old13: { stm32: { output: plain13, key: set, root: 2 } }`,
  );
  await ends(w, "release");
  for (const soc of [15, 13]) {
    assert.deepEqual(w.read(`dist/new${soc}`), w.read(`dist/old${soc}`));
    assert.notDeepEqual(w.read(`dist/new${soc}`), w.read(`dist/plain${soc}`));
  }
});

Deno.test("what an STM32MP's ROM would refuse is not signed", async () => {
  using w = await site();
  w.bring("keys.example/os.crt", "keys/os.crt");
  w.write("raw", noise("raw", 600));
  w.write("longer", joinBytes(w.read("mp15"), noise("more", 9)));
  w.write("damaged", w.read("mp15").with(300, 0x55));
  w.write("mp25", w.read("mp13").with(0x49, 2));
  const cases: [string, string, RegExp][] = [
    ["mp15", "os", /is rsa2048, and STM32MP's ROM takes only ecdsa256/],
    ["mp15", "rom --root 2", /no root 2: stm32mp15 has one/],
    ["mp15", "rom --soc stm32mp13", /version 1 is for stm32mp15/],
    ["mp15", "rom --load 0x100", /the header has the load address/],
    ["mp15", "rom --revoke 2", /no mask of roots to revoke/],
    ["mp15", "rom --hash sha512", /signs with sha256, not sha512/],
    ["mp15", "set", /admit one key[^]*--for stm32 /],
    ["mp13", "rom", /no key "rom-key1"[^]*keygen rom --for stm32mp13/],
    ["mp13", "set --root 9", /no root 9: stm32mp13 has 1 to 8/],
    ["mp25", "set", /only a header of version 1.0 or 2.0/],
    ["raw", "rom", /does not start with an STM32 header/],
    ["longer", "rom", /9 bytes follow the STM32 image/],
    ["damaged", "rom", /does not match its checksum, so it is not signed/],
  ];
  for (const [file, options, message] of cases) {
    assert.match(await ends(w, `sign ${file} ${SIGN} ${options} -o out`, 2), message);
  }
  assert.ok(!w.has("out"));
});

Deno.test("no changed bit of a signed STM32 image passes, even with its sum put right", async () => {
  using w = await site();
  await ends(w, `sign mp13 ${SIGN} set`);
  for (
    const [image, start] of [[await fusedImage("stm32image"), 256], [w.read("mp13"), 512]] as const
  ) {
    const header = [...span(0, 4), ...span(4, 68, 9), ...span(68, 148), ...span(148, start, 13)];
    assert.deepEqual(await unprotected(image, header), []);
    const mend = (bytes: Uint8Array) =>
      bytes.set(byteSum(Source.of(bytes).slice(start)).read(), 68);
    assert.deepEqual(await unprotected(image, [start, image.length - 1], mend), []);
  }
});

Deno.test("a key outside the table cannot sign under the table's hash", async () => {
  using w = await site();
  await ends(w, `sign mp13 ${SIGN} set`);
  const image = w.read("mp13");
  const hash = await fuseHashOf(image);
  image.set(pointOf("rom"), 148);
  image.set(
    sign("sha256", image.subarray(72), { key: pem("rom", "ec"), dsaEncoding: "ieee-p1363" }),
    4,
  );
  assert.equal(await verdictOf(image, hash), "failed");
  w.write("forged", image);
  assert.match(await ends(w, "verify forged", 1), /its key is not key 1 of its table/);
});
