// TOC0, STM32MP and Marvell signatures in a release: made offline or in a token, and audited.
import assert from "node:assert/strict";
import { pendingIn } from "../../src/bytes/deferred.ts";
import { Source } from "../../src/bytes/source.ts";
import { parseScheme } from "../../src/crypto/scheme.ts";
import type { DeferredSignature } from "../../src/keys/keyring.ts";
import { meaningOf } from "../../src/offline/describe_request.ts";
import { KEYS } from "../support/flash.ts";
import { ends, fusedImage, pem, publicPem, span, writeKeys } from "../support/fused.ts";
import { keysYaml } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { makeToken, SOFTHSM } from "../support/softhsm.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

const RSA = ["rom-kak", "rom-csk"];
const NAMES = [...RSA, "st", ...[...span(1, 9)].map((n) => `st-key${n}`)];
const SPL = noise("spl", 700);
const SIGN = "sign-request request --keys secure --yes -o response";

const outputs = (input: string) => `
  toc0: { sunxi_toc0: { ${input}, load: 0x20060, key: rom-csk, root-key: rom-kak } }
  mp15: { stm32image: { ${input}, load: 0x2ffc2500, key: st } }
  mp13: { stm32image: { ${input}, load: 0x2ffe0000, type: stm32imagev2, key: st, root: 3 } }
  kwb: { kwbimage: { ${input}, load: 0x800000, config: k.cfg, key: rom, inputs: { spl: { ${input} } } } }`;

/** `keys` holds the public halves, and `secure` the private ones. */
function site(release = outputs("file: spl")) {
  const w = new Workspace({
    "spl": SPL,
    "k.cfg": "VERSION 1\nBINARY spl\nJTAG_DELAY 7\n",
    "release.yaml": `version: 1\noutputs:${release}`,
  });
  for (const name of NAMES) {
    const key = pem(name, RSA.includes(name) ? "rsa" : "ec");
    writeKeys(w, { [`secure/${name}.pem`]: key, [`keys/${name}.pub`]: publicPem(key) });
  }
  return w;
}

async function checkOneTrip(w: Workspace) {
  await ends(w, "release --signatures response");
  for (const folder of ["direct", "cached"]) {
    await ends(w, `release --keys secure --cache cache -o ${folder}`);
    assert.deepEqual(w.digests(folder), w.digests("dist"));
  }
  assert.match(await ends(w, "audit --shipped dist"), /identical: every output/);
}

Deno.test("the offline signer sees the chip, the root and the addresses", async () => {
  using w = site();
  await ends(w, "request --payloads -o request");
  const allowing = (...purposes: string[]) =>
    w.write("secure/keys.yaml", keysYaml({ "rom-kak": { allow: { purposes } } }));
  allowing("image", "toc0");
  assert.match(await ends(w, SIGN, 2), /"rom-kak" may not make marvell/);
  allowing("image", "marvell");
  assert.match(await ends(w, SIGN, 2), /"rom-kak" may not make toc0/);
  allowing("toc0", "marvell");
  const shown = await ends(w, SIGN);
  await checkOneTrip(w);
  const expected = [
    "TOC0 key item",
    "it lets ANOTHER key sign any firmware",
    `firmware of 700 bytes, sha256 ${sha256(SPL)}`,
    "for stm32mp15",
    "700 bytes at 0x2ffc2500 to 0x2ffc27bc, entry point 0x2ffc2500",
    "signed by key 3 of the 8 in the table",
    "it lets CSK 0 sign any image",
    `binary 1 of 700 bytes, sha256 ${sha256(SPL)}`,
    "data of 700 bytes at 0x800000 to 0x8002bc",
    "jtag-delay 0x7",
  ];
  for (const name of ["toc0", "mp15", "mp13", "kwb"]) {
    const [hash] = /^[\da-f]{64}$/m.exec(await ends(w, `fuses dist/${name}`))!;
    expected.push(`fuse hash ${hash}`);
    w.flip(`dist/${name}`, { toc0: 0x800, kwb: 0x250 }[name] ?? 9);
    assert.match(await ends(w, "audit --shipped dist", 1), new RegExp(`different +${name}`));
  }
  for (const text of expected) assert.ok(shown.includes(text), `${text}\n${shown}`);
});

Deno.test("one trip does where each ROM's signature covers a signed FIT", async () => {
  using w = site(`${outputs("output: inner")}
  inner:
    fit:
      images: { main: { file: spl, type: firmware, arch: arm, load: 0x1000 } }
      configurations: { conf: { firmware: main } }
    sign: rom-csk`);
  await ends(w, "request -o request");
  assert.match(await ends(w, SIGN), /program sha256 \(follows from an earlier signature/);
  await checkOneTrip(w);
});

Deno.test("a message that a ROM could take is never shown as a payload, nor a payload as one", async () => {
  const purposesOf = async (bytes: Uint8Array, keyName = "os") => {
    const { kind } = KEYS.publicKey(keyName);
    const scheme = parseScheme(`sha256,${kind}`, undefined);
    const order = { keyName, scheme, message: Source.of(bytes), label: "" };
    const [signature] = pendingIn(KEYS.signature({ ...order, purpose: "image" }));
    const { payload, purposes } = await meaningOf(signature as DeferredSignature);
    return payload ? "payload" : purposes.join() || "unseen";
  };
  const [toc0, kwb] = [await fusedImage("sunxi_toc0"), await fusedImage("kwbimage")];
  const [item, certificate] = [toc0.slice(0x90, 0x4c8), toc0.slice(0x5cc, 0x715)];
  const [csks, header] = [kwb.slice(0x440, 0x2600).fill(0, -256), kwb.slice(0, 0x2614)];
  const stm32 = (await fusedImage("stm32image")).slice(72);
  const cases: [Uint8Array, string, string][] = [
    [item, "firmware", "toc0"],
    [item.with(4, 1), "firmware", "unseen"],
    [certificate, "firmware", "toc0"],
    [certificate, "os", "unseen"],
    [csks, "os", "marvell"],
    [csks.with(3, 0), "os", "unseen"],
    [header, "firmware", "marvell"],
    [header, "os", "unseen"],
    [stm32, "ec", "stm32"],
    [stm32.with(40, stm32[40] ^ 1), "ec", "unseen"],
    [noise("a", item.length), "os", "payload"],
    [new Uint8Array(csks.length).fill(7, 0, 999), "os", "payload"],
  ];
  for (const [i, [message, key, expected]] of cases.entries()) {
    assert.equal(await purposesOf(message, key), expected, `case ${i}`);
  }
});

testWith(SOFTHSM, "keys in a token sign for each ROM", async () => {
  using w = site();
  const token = await makeToken(w);
  const inToken = [...RSA, "st", "st-key3"];
  for (const name of inToken) await token.importKey(name, `secure/${name}.pem`);
  const settings = inToken.map((
    name,
  ) => [name, { "token": token.uri(name), "pin-env": "TOKEN_PIN" }]);
  w.write("keys/keys.yaml", keysYaml(Object.fromEntries(settings)));
  await w.fitseal("release", token.access);
  await ends(w, "release --keys secure --no-cache -o direct");
  for (const name of ["toc0", "kwb"]) {
    assert.deepEqual(w.read(`dist/${name}`), w.read(`direct/${name}`));
  }
  for (const name of ["mp15", "mp13"]) await ends(w, `verify dist/${name} --keys keys`);
});
