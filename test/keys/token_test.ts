import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseTokenUri } from "../../src/keys/signers/pkcs11/uri.ts";
import { keysYaml, makeKey, releaseFile, releaseWorkspace } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { makeToken, PIN, SOFTHSM, SOFTHSM_LIBRARY } from "../support/softhsm.ts";
import type { Workspace } from "../support/workspace.ts";

/** OpenSC's library that logs each call and passes it on. */
const SPY = `/usr/lib/${Deno.build.arch}-linux-gnu/pkcs11-spy.so`;
const RELEASE = "release --no-cache --pin-env TOKEN_PIN";

type Token = Awaited<ReturnType<typeof makeToken>>;

function spying(w: Workspace, { access }: Token, env: Record<string, string> = {}) {
  w.write("calls.log", "");
  const spy = { PKCS11SPY: SOFTHSM_LIBRARY, PKCS11SPY_OUTPUT: w.path("calls.log") };
  return { ...access, env: { ...access.env, ...spy, ...env } };
}

function calls(w: Workspace, name: string) {
  return w.text("calls.log").match(new RegExp(`^\\d+: ${name}$`, "gm"))?.length ?? 0;
}

testWith([...SOFTHSM, SPY], "a token's RSA release equals the key file's", async () => {
  using w = releaseWorkspace("{ key: a }", "{ key: b, padding: pss }");
  const token = await makeToken(w, { label: "release keys" });
  for (const name of ["a", "b"]) {
    await makeKey(w, name, "rsa2048", "files");
    await token.importKey(name, `files/${name}.key`);
    await w.fitseal(
      `keys import ${name} -k keys --token ${token.uri(name, SPY)}`,
      spying(w, token),
    );
    assert.equal(calls(w, "C_Login"), 0);
  }
  await w.fitseal("release --no-cache --keys files -o expected");
  const { err } = await w.fitseal(RELEASE, spying(w, token));
  assert.deepEqual(w.digests("dist"), w.digests("expected"));
  assert.deepEqual(["C_Login", "C_Sign", "C_Finalize"].map((name) => calls(w, name)), [1, 2, 1]);
  assert.doesNotMatch(err, /randomised/);
  assert.deepEqual(Object.keys(w.digests("keys")).sort(), ["a.pub", "b.pub", "keys.yaml"]);

  const check = "keys check --keys keys --pin-env TOKEN_PIN";
  const wrong = spying(w, token, { TOKEN_PIN: "not the PIN" });
  await w.refuses(check, /a: .*wrong PIN[^]*b: .*wrong PIN/, { ...wrong, status: 1 });
  assert.equal(calls(w, "C_Login"), 1);
  const checked = await w.fitseal(check, spying(w, token));
  assert.match(checked.out, /a +rsa2048 +active +- +token +yes/);
  assert.match(checked.err, /the last PIN given to the token "release keys" was wrong/);
});

testWith(SOFTHSM, "a token's ECDSA signatures are kept, so the release repeats", async () => {
  using w = releaseWorkspace("{ key: p256 }", '{ key: p384, algo: "sha512,ecdsa384" }');
  const token = await makeToken(w);
  await token.generateKey("p256", "EC:prime256v1");
  await token.generateKey("p384", "EC:secp384r1", "--always-auth");
  w.write("keys/pin", `${PIN}\n`);
  w.write(
    "keys/keys.yaml",
    keysYaml({
      p256: { token: `${token.uri("p256")}&pin-source=file:pin` },
      p384: { token: token.uri("p384"), "pin-file": "pin" },
    }),
  );
  await w.refuses("release", /lacks the public half of "p256"[^]*fitseal keys import p256/);
  for (const name of ["p256", "p384"]) await w.fitseal(`keys import ${name} -k keys`, token.access);
  const { err } = await w.fitseal("release --no-cache", token.access);
  assert.match(err, /the signer of "p256" is randomised/);
  await w.fitseal("release --no-cache -o without-token");
  assert.deepEqual(w.digests("without-token"), w.digests("dist"));
  w.write("kernel", "another kernel");
  await w.refuses("release", /needs Deno's ffi permission[^]*fitseal:token[^]*FITSEAL_ALLOW=ffi/);
});

testWith(SOFTHSM, "a token signs with P-521, which a FIT refuses", async () => {
  using w = releaseWorkspace("rom");
  const token = await makeToken(w);
  await token.generateKey("rom", "EC:secp521r1");
  await w.fitseal(`keys import rom -k keys --token ${token.uri("rom")}`, token.access);
  const { out } = await w.fitseal("keys check --keys keys --pin-env TOKEN_PIN", token.access);
  assert.match(out, /rom +ecdsa521 +active +- +token +yes/);
  const refusal = /U-Boot cannot verify ecdsa521 signatures/;
  await w.refuses(RELEASE, refusal, token.access);
  await w.refuses("keys export rom --keys keys --format dtsi", /key "rom": U-Boot cannot verify/);
});

testWith(SOFTHSM, "a token without raw RSA uses its own paddings", async () => {
  using w = releaseWorkspace("{ key: a }");
  const settings = "slots.mechanisms = CKM_RSA_PKCS,CKM_RSA_PKCS_PSS";
  const token = await makeToken(w, { settings });
  await makeKey(w, "a", "rsa2048");
  await token.importKey("a", "keys/a.key");
  await w.fitseal("release --no-cache -o expected");
  Deno.removeSync(w.path("keys/a.key"));
  w.write("keys/keys.yaml", keysYaml({ a: { token: token.uri("a") } }));
  await w.fitseal(RELEASE, token.access);
  assert.deepEqual(w.digests("dist"), w.digests("expected"));

  w.write("release.yaml", releaseFile("{ key: a, padding: pss }"));
  for (const salt of ["longest", "digest"]) {
    w.write("keys/keys.yaml", keysYaml({ a: { token: token.uri("a"), "pss-salt": salt } }));
    assert.match((await w.fitseal(RELEASE, token.access)).err, /randomised/);
  }
  const salts = Object.keys(w.digests("keys/signatures"))
    .map((name) => JSON.parse(w.text(`keys/signatures/${name}`)).saltLength);
  assert.deepEqual(new Set(salts), new Set([222, 32]));
});

testWith([...SOFTHSM, "mkfifo"], "each fault of a token has its own message", async () => {
  using w = releaseWorkspace("{ key: os }");
  const token = await makeToken(w);
  await makeKey(w, "os", "ecdsa256");
  await token.generateKey("other", "rsa:2048");
  await token.generateKey("k1", "EC:secp256k1");
  await w.tool("mkfifo stuck.conf");
  const uri = token.uri("other");
  const faults: [string, RegExp, Record<string, string>?][] = [
    [uri, /keys\.yaml:3:3: wrong PIN .* for the token "release"/, { TOKEN_PIN: "0000" }],
    [uri.replace("release", "gone"), /the token "gone" is not present\n +Present: "release"/],
    [token.uri("absent"), /has no private key with label "absent"/],
    [uri, /the key in the token "release" does not match the public key of "os"/],
    [token.uri("k1"), /unsupported key type in the token/],
    [token.uri("os", "./absent.so"), /cannot load the PKCS#11 library .*absent\.so/],
    [uri, /did not answer C_Initialize within 1 s/, { SOFTHSM2_CONF: w.path("stuck.conf") }],
  ];
  for (const [uri, message, env] of faults) {
    const timeout = env?.SOFTHSM2_CONF ? 1 : 60;
    w.write("keys/keys.yaml", keysYaml({ os: { token: uri, timeout } }));
    await w.refuses(RELEASE, message, { ...token.access, env: { ...token.access.env, ...env } });
  }
  assert.ok(!w.has("dist/image.itb") && !w.has("keys/signatures"));
});

Deno.test("a URI is read by RFC 7512, and a PIN in it is refused unseen", () => {
  const text = fc.string({ unit: "grapheme", minLength: 1 });
  const property = fc.property(text, text, fc.uint8Array(), (token, object, id) => {
    const [a, b] = [token, object].map(encodeURIComponent);
    const digits = id.toHex().replace(/../g, "%$&");
    const uri = parseTokenUri(`pkcs11:token=${a};id=${digits};object=${b}?module-path=/p11.so`);
    assert.deepEqual([uri.token, uri.object, uri.id], [{ token }, object, id]);
  });
  fc.assert(property, { seed: 1 });
  const refused: [string, RegExp][] = [
    ["pkcs11:object=a?module-path=/p.so&pin-value=8421", /^[^8]*a PIN does not belong in the URI$/],
    ["pkcs11:object=a", /needs a module-path/],
    ["pkcs11:token=a?module-path=/p.so", /needs an object or an id/],
    ["pkcs11:objekt=a?module-path=/p.so", /unknown URI attribute "objekt"/],
    ["pkcs11:object=a;object=b?module-path=/p.so", /object twice/],
    ["pkcs11:id=%1?module-path=/p.so", /two hex digits/],
    ["/usr/lib/p.so", /not a PKCS#11 URI/],
  ];
  for (const [uri, message] of refused) assert.throws(() => parseTokenUri(uri), message);
});
