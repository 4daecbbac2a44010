// AHAB signatures on i.MX containers: against NXP's srktool and openssl, and before the judge.
import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import type { BuildOrder } from "../../src/boot-image/format.ts";
import { joinBytes, viewOf } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { fuseCommand, fusesFor } from "../../src/chain/fuses.ts";
import { judge } from "../../src/chain/judge.ts";
import { derEcdsaSignature } from "../../src/crypto/ecdsa.ts";
import { isCurve } from "../../src/crypto/public_key.ts";
import { readImage } from "../../src/flash/read/read_image.ts";
import {
  type AhabKeys,
  ahabKeys,
  container,
  placesIn,
  ROOT_NAMES,
  sampleFlash,
  signedAgain,
  signedForAhab,
  SPL_LINES,
  U_BOOT_LINES,
} from "../support/ahab.ts";
import { testWith } from "../support/programs.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const [P256, WITH_SGK] = [await ahabKeys("ecdsa256"), await ahabKeys("ecdsa256", true)];
const RSA = await ahabKeys("rsa2048");
const SPL = await container(SPL_LINES);
const keyOf = ({ members }: AhabKeys, name = "rom-srk1") => members.get(name)!.privateKey;

async function fuseHash(file: Uint8Array, base = 0) {
  const { table, part } = placesIn(file, base);
  const bytes = new Uint8Array(part(file[base] ? table + 8 : table));
  return new Uint8Array(await crypto.subtle.digest("SHA-512", bytes)).toHex();
}

async function judged(file: Uint8Array, hash: string) {
  const { report } = await judge([await readImage(Source.of(file), "f")], { fingerprints: [hash] });
  return `${report.verdict}: ${report.findings.map(({ message }) => message).join("; ")}`;
}

async function fuses(file: Uint8Array, soc: string) {
  const found = await fusesFor(await readImage(Source.of(file), "f"), soc, []);
  assert.ok("hashes" in found, JSON.stringify(found));
  return { hex: found.hashes[0].hex, lines: found.words?.map(fuseCommand) };
}

function writeCertificates(w: Workspace, { members }: AhabKeys) {
  for (const [name, { certificate }] of members) {
    w.write(`${name}.pem`, new X509Certificate(certificate).toString());
  }
}

testWith(
  ["srktool", "openssl"],
  "srktool gives the table and hash, and openssl verifies",
  async () => {
    using w = new Workspace();
    const cases = [
      [P256, "sha256"],
      [WITH_SGK, "sha256"],
      [await ahabKeys("ecdsa384"), "sha384"],
      [await ahabKeys("ecdsa521"), "sha512"],
      [RSA, "sha384", "imx8qxp"],
      [RSA, "sha256", "imx93"],
    ] as const;
    for (const [i, [keys, hash, soc]] of cases.entries()) {
      const root = keys === WITH_SGK ? 1 : i % 4 + 1;
      const file = await signedForAhab(SPL, keys, { root, hash, soc });
      const { table, signature, certificate, part } = placesIn(file);
      writeCertificates(w, keys);
      await w.tool(
        `srktool -a -s ${hash} -t table -e fuses -f 1 -c ${ROOT_NAMES.join(".pem,")}.pem`,
      );
      const theirs = w.read("table");
      if (soc === "imx93") {
        // This srktool knows no PSS, which differs in one byte of each record.
        for (let at = 4; at < theirs.length; at += (theirs.length - 4) / 4) theirs[at + 3] = 0x22;
      } else assert.equal((await fuses(file, "imx8qm")).hex, w.read("fuses").toHex());
      assert.deepEqual(part(table), theirs);
      assert.match(await judged(file, sha256(theirs)), /^verified/);

      const verify = async (name: string, from: number, at: number) => {
        const [{ kind }, value] = [keys.keyring.lookup(name)!, part(at, 8)];
        w.write("message", file.subarray(from, at));
        w.write("signature", isCurve(kind) ? derEcdsaSignature(kind, value) : value);
        await w.tool(`openssl x509 -in ${name}.pem -pubkey -noout -out public`);
        const pss = soc === "imx93"
          ? " -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest"
          : "";
        await w.tool(`openssl dgst -${hash}${pss} -verify public -signature signature message`);
      };
      await verify(certificate ? "rom-sgk1" : `rom-srk${root}`, 0, signature);
      if (certificate) {
        await verify(
          "rom-srk1",
          certificate,
          certificate + viewOf(file).getUint16(certificate + 4, true),
        );
      }
    }
  },
);

Deno.test("signed containers keep their bytes", async () => {
  const files = [
    await signedForAhab(SPL, P256, { root: 2, revoke: 1 }),
    await signedForAhab(SPL, RSA, { soc: "imx8qm" }),
    await signedForAhab(SPL, RSA, { soc: "imx8ulp" }),
    await signedForAhab(await container(SPL_LINES, 2), WITH_SGK),
  ];
  assert.deepEqual(files.map((file) => sha256(file).slice(0, 16)), [
    "4bf68fcfab34b745",
    "3b59233f03ae58e5",
    "18a5a7c36bf5a8c1",
    "d061a01cc04fd262",
  ]);
});

Deno.test("a flipped bit anywhere but in padding spoils a signed flash.bin", async () => {
  for (const [keys, version] of [[WITH_SGK, 0], [P256, 2]] as const) {
    const { file: unsigned, second } = await sampleFlash(P256, version);
    const file = await signedForAhab(unsigned, keys, { revoke: 8 });
    const hash = await fuseHash(file, second);
    assert.match(await judged(file, hash), /^verified: .*chip vendor's.*CONFIG_AHAB_BOOT/);
    assert.match(await judged(file, sha256("another")), /^failed/);
    assert.match(await judged(file.subarray(0, -1), hash), /^failed: .*cut off/);
    const card = joinBytes(new Uint8Array(0x8000), file.with(23, 1));
    assert.match(await judged(card, hash), /^failed: .*overlap or are cut off/);
    const offsets = [0, version ? 0x4000 : 0x400, second].flatMap((base) => {
      const { table, signature, certificate, end, part } = placesIn(file, base);
      const ends = [signature, ...certificate ? [certificate] : []].map((at) =>
        at + part(at).length
      );
      const isPadding = (at: number) => ends.some((end) => at >= end && at < (end + 7 & ~7));
      const fields = [base, table - 16, signature, certificate || base]
        .flatMap((start) => Array.from({ length: 16 }, (_, i) => start + i));
      const picks = [...new Uint16Array(new Uint8Array(noise(`${base}`, 40)).buffer)];
      const image = base + viewOf(file).getUint32(base + 16, true);
      return [...new Set([...fields, ...picks.map((pick) => base + pick % (end - base))])]
        .filter((at) => !isPadding(at)).concat(image, image + 1023);
    });
    const bits = noise("bits", offsets.length);
    for (const [i, at] of offsets.entries()) {
      const flipped = file.with(at, file[at] ^ 1 << bits[i] % 8);
      assert.match(await judged(flipped, hash), /^(failed|unchecked)/, `version ${version}, ${at}`);
    }
  }
});

Deno.test("what is unsigned, or signed under another root, beside a signed container is not verified", async () => {
  const first = await signedForAhab(SPL, P256);
  const [hash, next] = [await fuseHash(first), await container(U_BOOT_LINES)];
  assert.match(await judged(joinBytes(first, next), hash), /^unchecked/);
  assert.match(
    await judged(joinBytes(first, await signedForAhab(next, WITH_SGK)), hash),
    /^failed/,
  );
  assert.match(await judged(joinBytes(SPL, await signedForAhab(next, P256)), hash), /^unchecked/);
  const two = await container(SPL_LINES + U_BOOT_LINES);
  const half = joinBytes((await signedForAhab(two, P256)).subarray(0, 0x400), two.subarray(0x400));
  assert.match(await judged(half, hash), /^failed: the container at 0x400: it has no signature/);
});

Deno.test("a good signature does not save what the ROM would refuse", async () => {
  const file = await signedForAhab(SPL, P256);
  const { table } = placesIn(file);
  const cases: [Record<number, number>, RegExp][] = [
    [{ 5: 1 }, /it revokes root 1, which signs it/],
    [{ 4: 0x12 }, /its signature does not hold/],
    [{ 4: 0 }, /its flags name no set of root keys/],
    [{ 4: 1 }, /claims to be NXP's, and its program at 0x2049a000 is not NXP's kind/],
    [{ 41: 3 }, /has a kind of hash that fitseal cannot check/],
    [{ [table + 4 + 76 + 4]: 1 }, /differ in their algorithm, hash or size/],
    [Object.fromEntries([0, 1, 2, 3].map((i) => [table + 7 + 76 * i, 0xd2])), /signed with ML-DSA/],
  ];
  for (const [changes, reason] of cases) {
    const changed = signedAgain(file, keyOf(P256), changes);
    const said = await judged(changed, await fuseHash(changed));
    assert.match(said, /^failed/);
    assert.match(said, reason);
  }
  const delegated = await signedForAhab(SPL, WITH_SGK);
  const byRoot = signedAgain(delegated, keyOf(WITH_SGK), { 8: 1 });
  assert.match(
    await judged(byRoot, await fuseHash(byRoot)),
    /^failed: .*its signature does not hold/,
  );
});

Deno.test("each SoC gets its own hash and words, and none for keys that it would refuse", async () => {
  const file = await signedForAhab(SPL, P256);
  const { table, part } = placesIn(file);
  const word = (hex: string, n: number) =>
    `0x${Uint8Array.fromHex(hex).slice(4 * n, 4 * n + 4).reverse().toHex()}`;
  const version2 = await signedForAhab(await container(SPL_LINES, 2), P256);
  const cases = [
    [file, "imx8qm", await fuseHash(file), "0 722", "0 737"],
    [file, "imx8qxp", await fuseHash(file), "0 730", "0 745"],
    [file, "imx8ulp", sha256(part(table)), "15 0", "15 7"],
    [file, "imx93", sha256(part(table)), "16 0", "16 7"],
    [version2, "imx95", await fuseHash(version2), "16 0", "17 7"],
  ] as const;
  for (const [image, soc, hash, first, last] of cases) {
    const { hex, lines } = await fuses(image, soc);
    assert.deepEqual([hex, lines![0], lines!.at(-1)], [
      hash,
      `fuse prog ${first} ${word(hash, 0)}`,
      `fuse prog ${last} ${word(hash, hash.length / 8 - 1)}`,
    ]);
  }
  assert.equal((await fuses(file, "imx8dxl")).lines, undefined);
  await assert.rejects(fuses(file, "imx95"), /for no SoC .* "imx95"/);
  const pkcs = await signedForAhab(SPL, RSA, { soc: "imx8qm" });
  await assert.rejects(fuses(pkcs, "imx93"), /for no SoC .* "imx93"/);
});

Deno.test("signing leaves NXP's container alone, finds ours anywhere, and replaces a signature whole", async () => {
  const { file, nxp, second } = await sampleFlash(P256);
  const signed = await signedForAhab(file, P256, { root: 3 });
  assert.deepEqual(signed.subarray(0, 0x400), nxp.subarray(0, 0x400));
  assert.deepEqual(signed.subarray(0x2000, second), file.subarray(0x2000, second));
  const lead = new Uint8Array(0x8000);
  const card = await signedForAhab(joinBytes(lead, file), P256, { root: 3 });
  assert.deepEqual(card, joinBytes(lead, signed));
  const before = await signedForAhab(file, RSA, { soc: "imx93", revoke: 2 });
  assert.deepEqual(await signedForAhab(before, P256, { root: 3 }), signed);
});

Deno.test("signing keeps a key blob, and the upper flags", async () => {
  const blob = noise("blob", 72);
  const file = SPL.with(1, 0xa0 + 72).with(6, 0x10).with(0x91, 16 + 72).with(0x9a, 16).with(
    0x9c,
    7,
  );
  file.set(blob, 0xa0);
  const signed = await signedForAhab(file, P256);
  const { end } = placesIn(signed);
  assert.deepEqual([signed[6], signed[0x9c], signed.subarray(end - 72, end)], [0x10, 7, blob]);
  assert.equal(0x90 + viewOf(signed).getUint16(0x9a, true), end - 72);
  assert.match(await judged(signed, await fuseHash(signed)), /^verified/);
});

Deno.test("what would not boot is not signed", async () => {
  const two = await container(SPL_LINES + U_BOOT_LINES);
  const { nxp } = await sampleFlash(P256);
  const mixed = (name: string, other: AhabKeys) => {
    const from = (wanted: string) => (wanted === name ? other : P256).keyring;
    const lookup = (key: string) => from(key).lookup(key);
    return {
      keyring: { ...P256.keyring, lookup, carried: (key: string) => from(key).carried(key) },
    };
  };
  const cases: [Uint8Array, Pick<AhabKeys, "keyring">, Partial<BuildOrder>, RegExp][] = [
    [noise("other", 5000), P256, {}, /no i.MX container to sign/],
    [nxp, P256, {}, /no i.MX container to sign/],
    [SPL.subarray(0, 0x2100), P256, {}, /container at 0x0 is damaged or cut off/],
    [SPL.with(0x2000, SPL[0x2000] ^ 1), P256, {}, /program at 0x2049a000 .* its hash/],
    [SPL.with(0x100, 1), P256, {}, /data after the container at 0x0/],
    [two, RSA, { soc: "imx8qm" }, /1512.* next header leaves it .*1024/],
    [SPL, RSA, {}, /RSA keys need the SoC/],
    [SPL, P256, { soc: "imx39" }, /SoC "imx39"/],
    [SPL, P256, { soc: "imx95" }, /version 0, which the imx95 does not take/],
    [SPL, P256, { root: 5 }, /one of 1 to 4, not 5/],
    [SPL, P256, { root: 2, revoke: 3 }, /revokes root 2, which is to sign/],
    [SPL, P256, { revoke: 16 }, /more than the 4 roots/],
    [SPL, P256, { hash: "sha1" }, /hash "sha1"/],
    [SPL, P256, { key: "room" }, /there is no "room-srk1"/],
    [SPL, mixed("rom-srk4", RSA), {}, /"rom-srk4" is rsa2048 and "rom-srk1" is ecdsa256/],
    [SPL, mixed("rom-sgk1", WITH_SGK), {}, /cannot vouch for "rom-sgk1"/],
  ];
  for (const [file, keys, order, reason] of cases) {
    await assert.rejects(signedForAhab(file, keys, order), reason);
  }
  const warnings: string[] = [];
  await signedForAhab(SPL, WITH_SGK, { root: 2 }, (text) => warnings.push(text));
  await signedForAhab(SPL, WITH_SGK, { soc: "imx93" }, (text) => warnings.push(text));
  assert.match(
    warnings.join("\n"),
    /no "rom-sgk2" to sign for it\n.*imx93 may not take a subordinate/,
  );
});

Deno.test("a stage fails whose root another stage revokes", async () => {
  const spl = await signedForAhab(SPL, P256, { revoke: 2 });
  const withRoot = async (root: number) => {
    const next = await signedForAhab(await container(U_BOOT_LINES), P256, { root });
    return await judged(joinBytes(spl, next), await fuseHash(spl));
  };
  assert.match(await withRoot(2), /^failed: it relies on a root key that f.* revokes/);
  assert.match(await withRoot(3), /^verified/);
});

Deno.test("a file that ends inside the next container's header fails", async () => {
  const spl = await signedForAhab(SPL, P256);
  const next = await signedForAhab(await container(U_BOOT_LINES), P256);
  for (const size of [16, 200, 280, 400]) {
    const file = joinBytes(spl, next.subarray(0, size));
    assert.match(await judged(file, await fuseHash(spl)), /^failed: .*cut off/, `${size} bytes`);
  }
});
