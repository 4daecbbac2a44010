// Signing in a token as with OpenSSL's pkcs11 engine, and tokens that label a key's halves apart.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseEngineUri } from "../../src/keys/signers/pkcs11/uri.ts";
import { blob } from "../support/flash.ts";
import { keysYaml, makeKey } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { makeToken, PIN, SOFTHSM, SOFTHSM_LIBRARY } from "../support/softhsm.ts";
import { fitWorkspace, its, SEEDED, signatureNode } from "../support/trees.ts";
import type { Workspace } from "../support/workspace.ts";

/** The key "dev" is in a token, and in the folder "files" to compare with. */
async function engineOf(w: Workspace) {
  const token = await makeToken(w);
  await makeKey(w, "dev", "rsa2048", "files");
  await token.importKey("dev", "files/dev.key");
  const env = { ...token.access.env, PKCS11_MODULE_PATH: SOFTHSM_LIBRARY, MKIMAGE_SIGN_PIN: PIN };
  const access = (more = {}) => ({ ...token.access, env: { ...env, ...more } });
  return { token, access };
}

Deno.test("an engine's URI may lack its scheme, repeat itself and hold a PIN", () => {
  const read = (text: string) => {
    const { token, object, id, pin, module } = parseEngineUri(text, "the hint", "/lib/a;b.so");
    return [token.token, object, id?.toHex(), pin, module].map((part) => part ?? "-").join(" ");
  };
  const forms = {
    "": "- the hint - - /lib/a;b.so",
    "token=t": "t the hint - - /lib/a;b.so",
    "pkcs11:token=t;object=k": "t k - - /lib/a;b.so",
    "pkcs11:id=%02": "- - 02 - /lib/a;b.so",
    "token=t;object=k;pin-value=1%3d1;object=k;type=private": "t k - 1=1 /lib/a;b.so",
    "pkcs11:token=t?pin-value=11&module-path=/p.so;type=public": "t the hint - 11 /p.so",
  };
  for (const [text, expected] of Object.entries(forms)) assert.equal(read(text), expected, text);
  assert.doesNotMatch(parseEngineUri("pin-value=8421", "k", "/p.so").text, /8421/);
  assert.throws(() => parseEngineUri("token=t", "k"), /no PKCS#11 library is named/);
  assert.throws(() => read("tokn=t"), /unknown URI attribute "tokn"/);
  fc.assert(
    fc.property(fc.string({ unit: "grapheme", minLength: 1 }), (label) => {
      assert.equal(parseEngineUri("token=t", label, "/p.so").object, label);
    }),
    SEEDED,
  );
});

testWith(
  SOFTHSM,
  "mkimage -N pkcs11 gives a key file's bytes, however the key is named",
  async () => {
    using w = fitWorkspace({ "kernel.its": its({ conf: signatureNode("dev") }) });
    const { access } = await engineOf(w);
    const control = w.read("u-boot.dtb");
    const sign = async (keys: string, more = {}) => {
      w.write("u-boot.dtb", control);
      const { err } = await w.fitseal(
        `mkimage -f kernel.its -K u-boot.dtb -r out ${keys}`,
        access(more),
      );
      return { err, bytes: [w.read("out"), w.read("u-boot.dtb")] };
    };
    const expected = await sign("-k files");
    for (
      const keys of [
        "-N pkcs11",
        "-N pkcs11 -k token=release",
        "-N pkcs11 -k keys -G pkcs11:id=%01",
      ]
    ) {
      assert.deepEqual((await sign(keys)).bytes, expected.bytes, keys);
    }
    // As PTXdist writes it.
    const exposed = await sign(`-N pkcs11 -k object=dev;pin-value=${PIN}`, {
      MKIMAGE_SIGN_PIN: "",
    });
    assert.deepEqual(exposed.bytes, expected.bytes);
    assert.match(exposed.err, /others can see a PIN in a URI/);
    assert.ok(!exposed.err.includes(PIN));

    const line = "mkimage -N pkcs11 -f kernel.its refused";
    await w.refuses(
      `${line} -k object=gone`,
      /kernel\.its:.*has no public key .* label "gone"/,
      access(),
    );
    await w.refuses(
      line,
      /wrong PIN \(from the variable MKIMAGE_SIGN_PIN\)/,
      access({ MKIMAGE_SIGN_PIN: "0000" }),
    );
    await w.refuses(line, /needs Deno's ffi permission/, { env: access().env });
    w.write("files/keys.yaml", keysYaml({ dev: { status: "revoked" } }));
    w.edit("kernel.its", '"dev"', '"renamed"');
    await w.refuses(`${line} -k files -G pkcs11:object=dev`, /key "renamed" is revoked/, access());
    assert.ok(!w.has("refused"));
  },
);

testWith(
  SOFTHSM,
  "mkimage -F signs in a token, and keeps a signature by a key that it lacks",
  async () => {
    const conf = signatureNode("os") + signatureNode("p256", "sha256,ecdsa256", "", "signature-2");
    using w = fitWorkspace({ "kernel.its": its({ conf }) });
    const { token, access } = await engineOf(w);
    await token.generateKey("p256", "EC:prime256v1");
    await w.fitseal("build kernel.its -o out");
    await w.fitseal("sign out --keys keys --only os");
    const { err } = await w.fitseal("mkimage -F -N pkcs11 -K u-boot.dtb -r out", access());
    assert.match(err, /kept unchecked, since there is no key "os"[^]*"p256" is randomised/);
    await w.fitseal("embed-key u-boot.dtb --keys keys --key os --required conf");
    await w.fitseal("verify out --dtb u-boot.dtb");
  },
);

testWith(SOFTHSM, "binman's fit,engine signs in a token, unless --keys says where", async () => {
  const layout = (engine: string) =>
    `/dts-v1/; / { binman { fit { fit,sign; ${engine} description = "a";
      images { s { type = "script"; ${blob("Image")} hash { algo = "sha256"; }; }; };
      configurations { c { script = "s"; ${signatureNode("dev")} }; }; }; }; };`;
  using w = fitWorkspace({
    "label.dts": layout('fit,engine = "pkcs11";'),
    "id.dts": layout('fit,engine = "pkcs11"; fit,engine-keydir = "pkcs11:token=release;id=%01";'),
    "other.dts": layout('fit,engine = "vendor";'),
  });
  const { access } = await engineOf(w);
  await w.refuses(
    "binman build -d other.dts -O out",
    /the OpenSSL engine "vendor" is not supported/,
  );
  await w.fitseal("binman build -d other.dts -O expected --keys files");
  for (const name of ["label", "id"]) {
    await w.fitseal(`binman build -d ${name}.dts -O ${name}`, access());
    assert.deepEqual(w.digests(name), w.digests("expected"));
  }
});

testWith([...SOFTHSM, "openssl"], "a key's halves are paired by their id", async () => {
  using w = fitWorkspace();
  const token = await makeToken(w);
  await token.generateKey("bystander", "EC:prime256v1");
  await w.tool("openssl genpkey -algorithm ec -pkeyopt ec_paramgen_curve:P-256 -out pair.pem");
  for (const [half, option] of [["privkey", ""], ["pubkey", "-pubout"]]) {
    await w.tool(`openssl pkey -in pair.pem ${option} -outform der -out ${half}`);
    await w.tool(
      `pkcs11-tool --module ${SOFTHSM_LIBRARY} --token-label release --login --pin ${PIN} ` +
        `--write-object ${half} --type ${half} --label ${half} --id 42`,
      { env: token.access.env },
    );
  }
  const importing = (name: string, object: string) =>
    `keys import ${name} -k paired --pin-env TOKEN_PIN --token ${token.uri(object)}`;
  await w.fitseal(importing("a", "privkey"), token.access);
  await w.fitseal(importing("b", "pubkey;id=%42;type=public"), token.access);
  const { out } = await w.fitseal("keys check -k paired --pin-env TOKEN_PIN", token.access);
  assert.equal(out.match(/token +yes/g)?.length, 2);
  await w.refuses(importing("c", "mistyped;id=%42"), /has no public key/, token.access);
});
