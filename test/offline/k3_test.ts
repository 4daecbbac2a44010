// K3 certificates and capsules in a release: signed offline or in a token, and audited.
import assert from "node:assert/strict";
import { Source } from "../../src/bytes/source.ts";
import { pendingIn } from "../../src/bytes/deferred.ts";
import { packAll } from "../support/flash.ts";
import { ends } from "../support/in_process.ts";
import { capsule, certified, GUID, K3_FILES, meaningOfMessage } from "../support/k3.ts";
import { keysYaml, makeKey } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { makeToken, SOFTHSM } from "../support/softhsm.ts";
import { sha256, Workspace } from "../support/workspace.ts";

const RELEASE = `version: 1
timestamp: 1800000000
production: true
outputs:
  tiboot3.bin:
    image:
      entries:
        ti-secure-rom:
          { combined: true, debug: true, keyfile: mpk, content-sbl: spl, load: 0x43c00000, content-sysfw: tifs, content-sysfw-data: cfg }
        spl: { file: spl }
        tifs: { file: tifs }
        cfg: { type: ti-board-config, entries: { board-cfg: { config: cfg.yaml, schema: schema.yaml } } }
  gp.bin: { binman: board.dts, image: gp }
  update.cap:
    image:
      entries:
        efi-capsule:
          { fw-version: 3, monotonic-count: 9, image-index: 1, image-guid: ${GUID}, private-key: mpk, public-key-cert: keys/mpk.crt, entries: { first: { output: tiboot3.bin } } }
  plain.cap: { binman: board.dts, image: update }
`;

/** `keys` holds the certificate, and `secure` the private key too. */
async function site() {
  const w = new Workspace({
    ...K3_FILES,
    "release.yaml": RELEASE,
    "board.dts": `/dts-v1/; / { binman { multiple-images;
      gp { ${certified("ti-secure-rom", "", "degenerate.pem")} };
      update { ${capsule('private-key = "a/mpk.pem"; public-key-cert = "keys/mpk.crt";')} };
    }; };`,
  });
  await makeKey(w, "mpk", "rsa2048", "secure");
  w.write("keys/mpk.crt", w.read("secure/mpk.crt"));
  return w;
}

const SIGN = "sign-request request --keys secure --yes -o response";

Deno.test("the offline signer sees each certificate and capsule, and audit checks them", async () => {
  using w = await site();
  await ends(w, "request -o request");
  w.write("secure/keys.yaml", keysYaml({ mpk: { allow: { purposes: ["capsule"] } } }));
  assert.match(await ends(w, SIGN, 2), /may not .*ti-certificate/);
  w.write(
    "secure/keys.yaml",
    keysYaml({ mpk: { allow: { purposes: ["capsule", "ti-certificate"] } } }),
  );
  const shown = await ends(w, SIGN);
  assert.match(shown, /signs K3 certificate\n +image "sbl" of 300 bytes, sha512 [\da-f]{128}\n/);
  assert.match(shown, /sbl load 0x43c00000[^]*revision 1\n +debug OPEN on every chip/);
  assert.match(
    shown,
    /signs UEFI capsule.*\n.*follows from an earlier signature.*\n.*version 3, .* count 9\n +time 2027-01-15/,
  );
  assert.ok(shown.includes(`payload of 300 bytes, sha256 ${sha256(K3_FILES.spl)}`), shown);
  await ends(w, "release --signatures response");
  for (const folder of ["direct", "cached"]) {
    await ends(w, `release --keys secure --cache cache -o ${folder}`);
    assert.deepEqual(w.digests(folder), w.digests("dist"));
  }
  assert.match(await ends(w, "audit --shipped dist"), /identical: every output/);
  for (
    const [name, fromEnd] of [["tiboot3.bin", 400], ["tiboot3.bin", 1], ["plain.cap", 301]] as const
  ) {
    const offset = w.read(`dist/${name}`).length - fromEnd;
    w.flip(`dist/${name}`, offset);
    assert.match(await ends(w, "audit --shipped dist", 1), new RegExp(`different +${name}`));
    w.flip(`dist/${name}`, offset);
  }
});

Deno.test("a certificate's body never passes for a payload, however its length is written", async () => {
  const [{ file }] = await packAll(certified("ti-secure"), K3_FILES);
  const body = pendingIn(file.source)[0].input;
  const longer = Source.join([Uint8Array.of(0x30, 0x83, 0), body.slice(2)]);
  for (const message of [body, longer]) {
    assert.deepEqual((await meaningOfMessage(message)).purposes, ["ti-certificate"]);
  }
});

testWith(SOFTHSM, "a token gives the bytes that the key's file gives", async () => {
  using w = await site();
  const token = await makeToken(w);
  await token.importKey("mpk", "secure/mpk.key");
  w.write(
    "keys/keys.yaml",
    keysYaml({ mpk: { "token": token.uri("mpk"), "pin-env": "TOKEN_PIN" } }),
  );
  await w.fitseal("release", token.access);
  await ends(w, "release --keys secure --no-cache -o direct");
  assert.deepEqual(w.digests("dist"), w.digests("direct"));
  const line = `mkeficapsule -i 1 -g ${GUID} -c keys/mpk.crt -p ${
    token.uri("mpk")
  } --pin-env TOKEN_PIN spl out`;
  await w.fitseal(line, {
    ...token.access,
    env: { ...token.access.env, SOURCE_DATE_EPOCH: "1800000000" },
  });
  assert.deepEqual(w.read("out"), w.read("dist/plain.cap"));
});
