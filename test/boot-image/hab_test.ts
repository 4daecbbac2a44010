// HABv4: what is signed, what other programs make of it, and what the judge refuses.
import assert from "node:assert/strict";
import { piecesOf, readCsf, TAG } from "../../src/boot-image/nxp/csf.ts";
import { writeCsf } from "../../src/boot-image/nxp/csf_write.ts";
import { type HabSigners, signersInSet, signingKey } from "../../src/boot-image/nxp/hab_signers.ts";
import { settle } from "../../src/bytes/deferred.ts";
import { joinBytes, utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { fuseCommand, fusesFor } from "../../src/chain/fuses.ts";
import { judge } from "../../src/chain/judge.ts";
import { romSignaturesIn } from "../../src/flash/read/rom_signatures.ts";
import type { Keyring } from "../../src/keys/keyring.ts";
import { imageIn, refused, replaced } from "../support/flash.ts";
import {
  EC_SET,
  FIT_OFFSET,
  HAB_IMAGES,
  INNER_FIT,
  keyringOf,
  membersOf,
  OUTER_FIT,
  RSA_SET,
  signedForHab,
} from "../support/hab.ts";
import { testWith } from "../support/programs.ts";
import { noise, Workspace } from "../support/workspace.ts";

const { imx6, imx8m, legacy, flash, nxpFlash } = HAB_IMAGES;
const FAST_SET = keyringOf(await membersOf("hab-fast", "ecdsa384"));
const OWN_RSA_SET = keyringOf(await membersOf("hab-fast", "rsa2048"));
const LOAD = { load: 0x44000000 };
/** In the i.MX6 image. */
const [SELF, ENTRY, CSF] = [0x877ff400, 0x87800000, 0x1c00];

const signersOf = (keys: Keyring, root = 1) => signersInSet(keys, "rom", root, { warn: () => {} });
const hashOf = (keys: Keyring) => signersOf(keys).table.fuseHash.toHex();

async function judged(image: Uint8Array, keys: Keyring) {
  const { report } = await judge([await imageIn(image)], { fingerprints: [hashOf(keys)] });
  const said = report.findings.filter(({ severity }) => severity !== "note").filter(({ code }) =>
    !["example-key", "no-required-key"].includes(code)
  );
  return { verdict: report.verdict, said: said.map(({ message }) => message).join("\n") };
}

async function assertFails(image: Uint8Array, keys: Keyring, message: RegExp) {
  const { verdict, said } = await judged(image, keys);
  assert.match(said, message);
  assert.equal(verdict, "failed");
}

async function signaturesIn(image: Uint8Array) {
  return (await romSignaturesIn(await imageIn(image))).map(({ signature }) => signature);
}

Deno.test("each kind of image is signed over the blocks that its loader puts in memory", async () => {
  const arm64 = noise("Image", 5000);
  arm64.set(joinBytes(Uint8Array.of(0, 0x50, 0, 0), new Uint8Array(0x24), utf8("ARM\x64")), 0x10);
  const cases = [
    [imx6, { soc: "imx6q" }, ["0x877ff400 to 0x87801000"]],
    [Source.join([Source.fill(0x400), imx8m]).read(), {}, ["0x7e0fc0 to 0x7e13c0"]],
    [legacy, {}, ["0x177fffc0 to 0x17800fe0"]],
    [joinBytes(Source.of(imx6).padTo(0x4000, 0xff).read(), legacy), {}, [
      "0x877ff400 to 0x87801000",
      "0x177fffc0 to 0x17800fe0",
    ]],
    [flash, LOAD, ["0x7e0fc0 to 0x7e13c0", "0x44000000 to 0x44001020"]],
    [nxpFlash, {}, [
      "0x7e0fc0 to 0x7e13c0",
      "0x401fcdc0 to 0x401fdde0, 0x40200000 to 0x40200190, 0x920000 to 0x9200c8, 0x40200190 to 0x402001ee",
    ]],
    [INNER_FIT, LOAD, ["0x44000000 to 0x44001020"]],
    [noise("zImage", 5000), LOAD, ["0x44000000 to 0x44002020"]],
    [arm64, LOAD, ["0x44000000 to 0x44005020"]],
  ] as const;
  for (const [i, [plain, order, blocks]] of cases.entries()) {
    const keys = [RSA_SET, EC_SET, FAST_SET][i % 3];
    const image = await signedForHab(plain, keys, order);
    assert.deepEqual(
      (await signaturesIn(image)).map(({ details }) => details[1]),
      blocks.map((list) => `it covers ${list}`),
    );
    assert.deepEqual(await judged(image, keys), { verdict: "verified", said: "" }, `case ${i}`);
    await assertFails(image, keys === EC_SET ? FAST_SET : EC_SET, /root keys are not those/);
    assert.deepEqual(await signedForHab(image, keys, order), image, "it is signed again as it was");
  }
});

Deno.test("a changed bit never verifies, unless it is in padding that nothing loads", async () => {
  const cases = [[imx6, RSA_SET, {}, 24], [flash, RSA_SET, LOAD, 24], [nxpFlash, RSA_SET, {}, 24], [
    legacy,
    FAST_SET,
    {},
    15,
  ]] as const;
  for (const [plain, keys, order, count] of cases) {
    const image = await signedForHab(plain, keys, order);
    assert.equal((await judged(image, keys)).verdict, "verified");
    const ranges = (await signaturesIn(image)).flatMap(({ signed }) => signed);
    // Headers decide what is looked for, so they get more than their share.
    const random = new Uint16Array(
      Uint8Array.from(noise(`flips ${image.length}`, 2 * count)).buffer,
    );
    const places = [
      ...ranges.flatMap(({ start, end }) => [start, start + 3, end - 1]),
      ...[...random].map((value, i) => {
        const { start, end } = ranges[i % ranges.length];
        return start + value % Math.min(end - start, i % 3 ? Infinity : 64);
      }),
    ];
    for (const [i, place] of places.entries()) {
      const { verdict } = await judged(image.with(place, image[place] ^ 1 << i % 8), keys);
      assert.ok(
        verdict === "failed" || verdict === "unchecked",
        `bit ${i % 8} at ${place}: ${verdict}`,
      );
    }
  }
});

/** The i.MX6 image under a CSF that the signer would not write. Blocks are [address, offset, size]. */
async function crafted(blocks: number[][], signers: Partial<HabSigners> = {}, data = imx6) {
  const listed = blocks.map(([address, offset, size]) => ({
    address,
    data: Source.of(data).padTo(0x4000).slice(offset, offset + size),
  }));
  const order = { family: { engine: "ANY" }, chip: "", timestamp: 0, label: "" } as const;
  const csf = writeCsf(listed, { ...order, signers: { ...signersOf(EC_SET), ...signers } });
  return joinBytes(imx6, (await settle(csf)).read());
}

Deno.test("what the ROM would refuse, or would load unsigned, is an error", async () => {
  const whole = [[SELF, 0, CSF]];
  const key = (name: string, keys: Keyring = EC_SET) => signingKey(keys, `rom-${name}`);
  const cases = [
    [crafted([[SELF + 32, 32, CSF - 32]]), /does not cover the IVT/],
    [crafted([[SELF, 0, 32], [ENTRY, 0xc00, 0x1000]]), /does not cover the boot data/],
    [crafted([[SELF, 0, 48], [ENTRY, 0xc00, 0x1000]]), /does not cover the DCD/],
    [crafted([[SELF, 0, 0xc00]]), /does not cover the entry point/],
    [crafted([[SELF, 0, 0xc04]]), /loads 4092 bytes at 0xc04 to 0x1c00, which no signature covers/],
    [
      crafted([...whole, [0x10000000, 0, 64]]),
      /covers 0x10000000 to 0x10000040, and this file loads no such/,
    ],
    [crafted(whole, { image: key("img2") }), /image key is not signed by root 1/],
    [crafted(Array(56).fill(whole[0])), /cover its bytes over 16 times/],
    [crafted(Array(65).fill(whole[0])), /more than 64 blocks/],
    [crafted(whole, { rootIndex: 4 }), /uses root 5/],
    [crafted(whole, { fast: true, csf: key("srk1"), image: key("srk1") }), /is a CA's/],
    [crafted(whole, { table: signersOf(FAST_SET).table }), /is no CA/],
  ] as const;
  for (const [image, message] of cases) await assertFails(await image, EC_SET, message);
  const good = await crafted([[SELF, 0, 64], [ENTRY, 0xc00, 700]]);
  assert.equal((await judged(good, EC_SET)).verdict, "verified", "padding need not be signed");
  await assertFails(good.with(0x800, 1), EC_SET, /which no signature covers/);
  await assertFails(joinBytes(good, utf8("more than a CSF")), EC_SET, /which no signature covers/);
});

Deno.test("a DCD can be signed where a download over USB puts it", async () => {
  const cleared = Source.of(imx6).patch(12, Source.fill(4)).read();
  const image = await crafted([[SELF, 0, CSF], [0x910000, 44, 16]], {}, cleared);
  assert.equal((await judged(image, EC_SET)).verdict, "verified");
  assert.match((await signaturesIn(image))[0].details.join(), /boots only that way/);
  await assertFails(image.with(12, image[12] ^ 4), EC_SET, /points to no DCD/);
});

Deno.test("a stage that is unsigned, or relies on another root, spoils a signed image", async () => {
  const first = Source.of(await signedForHab(imx8m, EC_SET)).padTo(FIT_OFFSET).read();
  assert.equal((await judged(joinBytes(first, INNER_FIT), EC_SET)).verdict, "unchecked");
  const later = await signedForHab(INNER_FIT, EC_SET, { ...LOAD, root: 2 });
  await assertFails(joinBytes(first, later), EC_SET, /another root key than the first stage/);
  const unsigned = (await signedForHab(flash, EC_SET, LOAD)).fill(0, 0x400, 0x2400);
  assert.equal((await judged(unsigned, EC_SET)).verdict, "unchecked");
});

Deno.test("a FIT that is signed for HAB is not edited", async () => {
  for (const [plain, order] of [[flash, LOAD], [nxpFlash, {}]] as const) {
    const image = await signedForHab(plain, EC_SET, order);
    await refused(
      replaced(image, { "0x2c00/atf": noise("new", 200) }),
      /which a change would spoil/,
    );
  }
});

Deno.test("signing refuses what could not boot", async () => {
  const [members, strangers, larger] = [
    await membersOf("hab", "ecdsa256"),
    await membersOf("hab", "ecdsa256", "other"),
    await membersOf("hab-fast", "ecdsa384"),
  ];
  const withKey = (name: string, from: typeof members) =>
    keyringOf(new Map([...members, [name, from.get(name)!]]));
  const gap = keyringOf(new Map([...members].filter(([name]) => name !== "rom-srk2")));
  const revoked = keyringOf(members, { "rom-srk1": { status: "revoked" } });
  const cases = [
    [
      imx6,
      withKey("rom-img1", strangers),
      {},
      /root 1 did not issue the certificate of "rom-img1"/,
    ],
    [imx6, withKey("rom-srk3", larger), {}, /roots must be alike/],
    [imx6, gap, {}, /no key "rom-srk2"/],
    [imx6, revoked, {}, /revoked/],
    [imx6, EC_SET, { root: 5 }, /4 roots, and no root 5/],
    [imx6, EC_SET, { key: "other" }, /no key "other-srk1"/],
    [imx6, EC_SET, { soc: "imx8mm" }, /imximage, which the imx8mm does not boot/],
    [imx6, EC_SET, { soc: "imx93" }, /imx93/],
    [imx6, EC_SET, { soc: "imx6q" }, /ECDSA keys, and the imx6q verifies only RSA/],
    [imx6, EC_SET, { revoke: 2 }, /revokes no root/],
    [imx6, EC_SET, { hash: "sha512" }, /sha256, not sha512/],
    [imx6, EC_SET, LOAD, /load has no use/],
    [imx6.subarray(0, 0x1000), EC_SET, {}, /cut off/],
    [joinBytes(imx6, noise("next", 99)), EC_SET, {}, /where the signature belongs/],
    [HAB_IMAGES.withoutRoom, EC_SET, {}, /no room for a CSF/],
    [
      Source.of(imx6).patch(36, Uint8Array.of(0, 0x22)).read(),
      EC_SET,
      {},
      /the CSF takes .* room for at most 0x200/,
    ],
    [flash, EC_SET, {}, /needs the address/],
    [OUTER_FIT, EC_SET, LOAD, /has external data/],
    [noise("kernel", 9), EC_SET, {}, /needs the address/],
    [noise("kernel", 9), EC_SET, { load: 0x1001 }, /multiple of 4/],
    [noise("kernel", 9), EC_SET, { load: 0xffffe000 }, /memory holds/],
    [new Uint8Array(), EC_SET, LOAD, /empty/],
  ] as const;
  for (const [image, keys, order, message] of cases) {
    await refused(signedForHab(image, keys, order), message);
  }
  const rotated = await signedForHab(imx6, revoked, { root: 2 });
  assert.equal(
    (await judged(rotated, EC_SET)).verdict,
    "verified",
    "a revoked root stays in the table",
  );
});

Deno.test("the fuses' words are those of NXP's guides", async () => {
  const first = `0x${signersOf(OWN_RSA_SET).table.fuseHash.slice(0, 4).reverse().toHex()}`;
  const cases = [[imx6, "imx6ull", "3 0", "3 7"], [imx6, "imx7d", "6 0", "7 3"], [
    imx6,
    "imx7ulp",
    "5 0",
    "5 7",
  ], [imx8m, "imx8mp", "6 0", "7 3"]] as const;
  for (const [plain, soc, from, to] of cases) {
    const fuses = await fusesFor(await imageIn(await signedForHab(plain, OWN_RSA_SET)), soc, []);
    const lines = "words" in fuses ? fuses.words!.map(fuseCommand) : [];
    assert.deepEqual([lines.length, lines[0], lines[7].slice(10, 13)], [
      8,
      `fuse prog ${from} ${first}`,
      to,
    ]);
  }
  await refused(fusesFor(await imageIn(await signedForHab(imx8m, EC_SET)), "imx6q", []), /no SoC/);
});

Deno.test("no fuses are given for a chip that lacks the image's algorithm or engine", async () => {
  const ecdsa = await imageIn(await signedForHab(imx6, EC_SET));
  await refused(fusesFor(ecdsa, "imx6q", []), /no SoC/);
  assert.ok("hashes" in await fusesFor(ecdsa, "imxrt", []));
  const caam = await imageIn(await signedForHab(imx6, OWN_RSA_SET, { soc: "imx6q" }));
  await refused(fusesFor(caam, "imx6ull", []), /no SoC/);
  assert.ok("hashes" in await fusesFor(caam, "imx6ul", []));
});

testWith(
  ["srktool", "openssl"],
  "srktool gives the same table and hash, and openssl takes each signature",
  async () => {
    const large = keyringOf(await membersOf("hab-fast", "ecdsa521"));
    for (const keys of [RSA_SET, EC_SET, FAST_SET, large]) {
      using w = new Workspace();
      const image = await signedForHab(imx6, keys);
      const room = Source.of(image.subarray(CSF));
      const [, table, ...rest] = piecesOf(room).map(({ start, end }) => room.read(start, end));
      const roots = [1, 2, 3, 4].map((n) => `srk${n}.der`);
      roots.forEach((file, i) => w.write(file, keys.carried(`rom-srk${i + 1}`).certificate!));
      await w.tool(`srktool -h 4 -d sha256 -t table.bin -e fuses.bin -c ${roots.join(",")}`);
      assert.deepEqual(w.read("table.bin"), table);
      assert.equal(w.read("fuses.bin").toHex(), (await signaturesIn(image))[0].root!.hashes[0].hex);
      await w.tool("openssl x509 -inform der -in srk1.der -out root.pem");
      await w.tool("cp root.pem signer.pem");
      const contents = [readCsf(room).bytes, image.subarray(0, CSF)];
      for (const piece of rest) {
        w.write("piece", piece.subarray(4));
        if (piece[0] === TAG.certificate) {
          await w.tool("openssl x509 -inform der -in piece -out signer.pem");
          await w.tool("openssl verify -no_check_time -CAfile root.pem signer.pem");
          continue;
        }
        w.write("content", contents.shift()!);
        await w.tool(
          "openssl cms -verify -binary -inform der -in piece -content content -certfile signer.pem -noverify -out out",
        );
      }
      assert.deepEqual(contents, []);
    }
  },
);
