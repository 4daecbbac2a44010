// AHAB signatures in a release: made offline or in a token, and audited.
import assert from "node:assert/strict";
import { pendingIn } from "../../src/bytes/deferred.ts";
import { Source } from "../../src/bytes/source.ts";
import { DeferredSignature } from "../../src/keys/keyring.ts";
import { meaningOf } from "../../src/offline/describe_request.ts";
import {
  AHAB_FILES,
  ahabKeys,
  container,
  containerConfig,
  laidOutForAhab,
  placesIn,
  SPL_LINES,
  U_BOOT_LINES,
} from "../support/ahab.ts";
import { ends } from "../support/in_process.ts";
import { keysYaml } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { makeToken, SOFTHSM } from "../support/softhsm.ts";
import { fitWorkspace } from "../support/trees.ts";
import { sha256 } from "../support/workspace.ts";

/** The second container holds a signed FIT, so its signature waits for that one. */
const RELEASE = `version: 1
keys: public
outputs:
  kernel.itb: { its: kernel.its }
  spl.bin: { imx8image: { config: spl.cfg } }
  main.bin: { imx8image: { config: main.cfg, inputs: { main: { output: kernel.itb } } } }
  plain.bin: { image: { entries: { spl: { output: spl.bin }, main: { output: main.bin } } } }
  flash.bin: { ahab: { output: plain.bin, key: rom, root: 2, revoke: 1 } }
`;

/** `keys` holds the private keys, and `public` none. */
async function site(version = 0) {
  const w = fitWorkspace({
    ...AHAB_FILES,
    "spl.cfg": containerConfig(SPL_LINES, version),
    "main.cfg": containerConfig(U_BOOT_LINES, version),
    "release.yaml": RELEASE,
  });
  await ends(w, "keygen rom --for ahab --algo ecdsa256 --keys keys");
  await ends(w, "keys export --keys keys -o public");
  return w;
}

for (
  const [version, socs] of [[0, "imx8ulp, imx91, imx93, imx95a0"], [2, "imx95, imx94"]] as const
) {
  Deno.test(`containers of version ${version} are signed offline in one trip, and audited`, async () => {
    using w = await site(version);
    await ends(w, "request -o request");
    const shown = await ends(w, "sign-request request --keys keys --yes -o response");
    await ends(w, "release --signatures response");
    const hash = /^[\da-f]+$/m.exec(
      await ends(w, `fuses dist/flash.bin --soc ${socs.split(",")[0]} --keys public`),
    )![0];
    assert.match(shown, /signs AHAB container\n +root 2, which is this key/);
    assert.match(
      shown,
      new RegExp(`for any ${socs} whose fuses hold\n +${hash}\n +IT REVOKES root 1`),
    );
    assert.match(
      shown,
      /program at 0x2049a000 to 0x2049a400, entry 0x2049a000.*\n +sha384 [\da-f]{96}\n/,
    );
    assert.match(shown, /program at 0x80200000 .*\n +sha384 \(follows from an earlier signature/);
    for (const folder of ["direct", "cached"]) {
      await ends(w, `release --keys keys --cache cache -o ${folder}`);
      assert.deepEqual(w.digests(folder), w.digests("dist"));
    }
    await ends(
      w,
      "sign dist/plain.bin --for ahab --key rom --root 2 --revoke 1 --keys keys -o signed",
    );
    assert.equal(sha256(w.read("signed")), sha256(w.read("dist/flash.bin")));
    assert.match(await ends(w, `verify signed --fingerprint ${hash}`), /^verified/m);
    assert.match(await ends(w, "verify signed --keys public"), /^verified/m);
    assert.match(await ends(w, "audit --shipped dist"), /identical: every output/);
    w.flip("dist/flash.bin", placesIn(w.read("signed")).signature + 20);
    assert.match(await ends(w, "audit --shipped dist", 1), /different +flash.bin/);
  });
}

Deno.test("a container is not signed under a hash that would go stale", async () => {
  using w = await site();
  w.write("spl.bin", await container(SPL_LINES));
  for (const [hash, status] of [["", 0], [", hash: sha256", 2]] as const) {
    const entries = `{ spl: { file: spl.bin${hash} }, fdtmap: {} }`;
    w.write(
      "release.yaml",
      `version: 1\noutputs: { flash.bin: { image: { entries: ${entries} } } }`,
    );
    await ends(w, "release");
    const said = await ends(
      w,
      "sign dist/flash.bin --for ahab --key rom --keys keys -o signed",
      status,
    );
    assert.equal(/would spoil the hash of .*spl/.test(said), status === 2);
  }
});

Deno.test("what a root signs never passes for a payload", async () => {
  const file = await laidOutForAhab(await container(SPL_LINES), await ahabKeys("ecdsa256", true));
  const [header, certificate] = pendingIn(file) as DeferredSignature[];
  assert.match((await meaningOf(header)).lines[0], /root 1, which vouches for this key/);
  assert.match((await meaningOf(certificate)).lines.join("\n"), /for the key .*\n.*ANY container/);
  for (const { order, publicKey } of [header, certificate]) {
    const { message } = order;
    const hidden = message.patch(20, Source.over(header, 4));
    for (const odd of [message.padTo(message.size + 8), message.slice(0, 40), hidden]) {
      const asked = new DeferredSignature(
        { ...order, message: odd },
        publicKey,
        () => assert.fail(),
      );
      assert.deepEqual((await meaningOf(asked)).purposes, []);
    }
  }
});

testWith(SOFTHSM, "a root in a token signs", async () => {
  using w = await site();
  await ends(w, "release --keys keys");
  const token = await makeToken(w);
  await w.tool("openssl pkcs8 -topk8 -nocrypt -in keys/rom-srk2.pem -out root.p8");
  await token.importKey("root", "root.p8");
  const settings = { "token": token.uri("root"), "pin-env": "TOKEN_PIN" };
  w.write("public/keys.yaml", keysYaml({ "rom-srk2": settings }));
  const line = "sign dist/plain.bin --for ahab --key rom --root 2 --keys public -o signed";
  await w.fitseal(line, token.access);
  assert.match(await ends(w, "verify signed --keys keys"), /^verified/m);
});
