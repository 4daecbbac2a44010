import assert from "node:assert/strict";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { attempt, FitsealError } from "../../src/base/errors.ts";
import { indexOfBytes, utf8 } from "../../src/bytes/encoding.ts";
import { sequence } from "../../src/keys/encoding/der.ts";
import { readPkcs12 } from "../../src/keys/encoding/pkcs12/container.ts";
import { ends } from "../support/in_process.ts";
import { releaseFile } from "../support/key_tools.ts";
import { bag, certificateBag, keyBag, pkcs12, shroudedBag, withPbmac1 } from "../support/pkcs12.ts";
import { testWith } from "../support/programs.ts";
import { onTerminal } from "../support/terminal.ts";
import { Workspace } from "../support/workspace.ts";

const PHRASES = { plain: "a long passphrase", foreign: "pässwörd €🔑", wrong: "another one" };

let issued: Record<string, string> | undefined;

/** An Ed25519 root, a CA below it, and the keys "rsa" and "ec" that this CA has certified. */
async function pki() {
  const w = new Workspace({ ...PHRASES, ...issued });
  if (issued) return w;
  const curve = "ec -pkeyopt ec_paramgen_curve:P-256";
  issued = {};
  const keys = [["root", "ed25519"], ["ca", curve, "root"], ["rsa", "rsa:2048", "ca"], [
    "ec",
    curve,
    "ca",
  ]];
  for (const [name, kind, by] of keys) {
    await w.tool(
      `openssl req -x509 -noenc -newkey ${kind} -subj /CN=${name} -keyout ${name}.key ` +
        `-out ${name}.crt ${by ? `-CA ${by}.crt -CAkey ${by}.key` : ""}`,
    );
    for (const file of [`${name}.key`, `${name}.crt`]) issued[file] = w.text(file);
  }
  w.write("issuers", issued.issuers = w.text("root.crt") + w.text("ca.crt"));
  return w;
}

function exported(w: Workspace, key: string, options: string, out = "in.p12") {
  const parts = `-inkey ${key}.key -in ${key}.crt -certfile issuers -name ${key}`;
  return w.tool(`openssl pkcs12 -export ${parts} ${options} -out ${out}`);
}

/** Imports in.p12 into a new directory, which must then hold that key and its chain in order. */
async function assertImports(w: Workspace, key: string, options: string) {
  const folder = crypto.randomUUID();
  const said = await ends(w, `keys import os in.p12 --keys ${folder} ${options}`.trim());
  assert.equal(w.text(`${folder}/os.${key === "rsa" ? "key" : "pem"}`), w.text(`${key}.key`));
  assert.equal(
    w.text(`${folder}/os.crt`),
    [key, "ca", "root"].map((it) => w.text(`${it}.crt`)).join(""),
  );
  return said;
}

const keyOf = (w: Workspace, name: string) => createPrivateKey(w.text(`${name}.key`));
const certificateOf = (w: Workspace, name: string) =>
  new X509Certificate(w.text(`${name}.crt`)).raw;

testWith(["openssl"], "openssl's files are read, with any cipher, MAC and passphrase", async () => {
  using w = await pki();
  const windows = "-CSP 'Microsoft Software Key Storage Provider' -LMK -keysig -iter 2000";
  const forms = [
    "",
    "-legacy",
    `-keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1 ${windows}`,
    "-legacy -certpbe PBE-SHA1-RC2-128 -nomaciter -macalg sha384",
    "-keypbe aes-192-cbc -certpbe NONE -macalg sha512",
    "-legacy -nomac",
  ];
  for (const [i, form] of forms.entries()) {
    const key = i % 2 ? "rsa" : "ec";
    await exported(w, key, `${form} -passout pass:`);
    const said = await assertImports(w, key, "");
    assert.equal(/has no MAC/.test(said), form.endsWith("-nomac"));
    for (const phrase of ["plain", "foreign"]) {
      await exported(w, key, `${form} -passout file:${phrase}`);
      await assertImports(w, key, `--decrypt --passphrase-file ${phrase}`);
    }
    const refusal = await ends(w, "keys import os in.p12 -k keys --passphrase-file wrong", 2);
    assert.match(refusal, /in\.p12: wrong passphrase \(from wrong\)/);
  }
  // What OpenSSL 1.0 made of that passphrase.
  w.write("widened", String.fromCharCode(...utf8(PHRASES.foreign)));
  await exported(w, "ec", "-legacy -passout file:widened");
  await assertImports(w, "ec", "--decrypt --passphrase-file foreign");
});

testWith(["openssl", "pk12util", "certutil"], "NSS's file in BER is read", async () => {
  using w = await pki();
  await exported(w, "rsa", "-passout file:plain", "first.p12");
  await w.tool("certutil -N -d . --empty-password");
  await w.tool("pk12util -d . -i first.p12 -w plain");
  await w.tool("pk12util -d . -o in.p12 -n rsa -w plain");
  assert.deepEqual([...w.read("in.p12").subarray(0, 2)], [0x30, 0x80]);
  await ends(w, "keys import os in.p12 -k keys --decrypt --passphrase-file plain");
  assert.equal(w.text("keys/os.key"), w.text("rsa.key"));
  assert.ok(w.text("keys/os.crt").startsWith(w.text("rsa.crt") + w.text("ca.crt")));
});

testWith(
  ["openssl", "certtool"],
  "GnuTLS's PEM is read, with an empty passphrase or none",
  async () => {
    using w = await pki();
    w.write("chain", w.text("ec.crt") + w.text("issuers"));
    for (const phrase of ["--empty-password", "--null-password"]) {
      await w.tool(
        "certtool --to-p12 --load-privkey ec.key --load-certificate chain --p12-name ec " +
          `${phrase} --outfile in.p12`,
      );
      await assertImports(w, "ec", "");
    }
  },
);

testWith(
  ["openssl", "script"],
  "the key keeps the file's passphrase, or takes a new one",
  async () => {
    using w = await pki();
    await exported(w, "ec", "-legacy -passout file:foreign");
    const { status, screen } = await onTerminal(w, "keys import os in.p12 --keys kept", [
      [/passphrase for in\.p12: /, `${PHRASES.foreign}\r`],
    ]);
    assert.equal(status, 0, screen);
    await ends(
      w,
      "keys import os in.p12 -k new --passphrase-file foreign --new-passphrase-file plain",
    );
    for (const [folder, phrase] of [["kept", "foreign"], ["new", "plain"]]) {
      assert.match(w.text(`${folder}/os.pem`), /^-----BEGIN ENCRYPTED PRIVATE KEY/);
      const { out } = await w.tool(`openssl pkey -in ${folder}/os.pem -passin file:${phrase}`);
      assert.equal(out, w.text("ec.key"));
    }
  },
);

testWith(["openssl"], "damage is never read, nor taken for a wrong passphrase", async () => {
  using w = await pki();
  await exported(w, "ec", "-iter 1 -passout file:plain");
  const bytes = w.read("in.p12");
  const open = (bytes: Uint8Array) => attempt(() => readPkcs12(bytes, "in").open(PHRASES.plain));
  const macStart = bytes.length - 64;
  for (let at = 32; at < bytes.length; at += at < macStart ? 7 : 1) {
    const result = open(bytes.with(at, bytes[at] ^ 4));
    // A tag or a length outside the MAC may change without changing any content.
    if (at >= macStart && Array.isArray(result)) assert.deepEqual(result, open(bytes));
    else assert.ok(result instanceof FitsealError, `byte ${at}`);
    assert.match(`${open(bytes.subarray(0, at))}`, /is damaged/);
  }
  w.flip("in.p12", indexOfBytes(bytes, Uint8Array.of(0, 0x65, 0, 0x63)) + 1);
  const line = "keys import os in.p12 --keys keys --passphrase-file";
  assert.match(
    await ends(w, `${line} plain`, 2),
    /passphrase is right, but the file fails its MAC/,
  );
  assert.match(await ends(w, `${line} wrong`, 2), /wrong passphrase \(from wrong\)\n$/);
  await exported(w, "ec", "-keypbe NONE -certpbe NONE -passout file:plain");
  w.flip("in.p12", 200);
  assert.match(await ends(w, `${line} plain`, 2), /If it is right, the file is damaged/);
  assert.ok(!w.has("keys"));
});

testWith(["openssl"], "one of several keys is chosen by its alias or number", async () => {
  using w = await pki();
  const certificate = (name: string, id?: number) => certificateBag(certificateOf(w, name), { id });
  const certificates = [
    certificate("root"),
    certificate("ec", 2),
    certificate("ca"),
    certificate("rsa", 1),
  ];
  const keys = [
    keyBag(keyOf(w, "rsa"), { alias: "büro", id: 1 }),
    keyBag(keyOf(w, "ec"), { id: 2 }),
  ];
  w.write("in.p12", pkcs12(...certificates, bag(6, sequence(...keys))));
  const { out } = await w.tool("openssl pkcs12 -in in.p12 -noenc -passin pass:");
  assert.equal(out.match(/BEGIN PRIVATE KEY/g)?.length, 2);
  const line = "keys import os in.p12 --keys keys";
  assert.match(await ends(w, line, 2), /holds 2 keys\n.*1 "büro" \(CN=rsa\), 2 \(CN=ec\)/);
  assert.match(await ends(w, `${line} --alias lab`, 2), /no key with the alias "lab"/);
  await assertImports(w, "rsa", "--alias büro");
  await assertImports(w, "ec", "--alias 2");
  assert.match(await ends(w, "keys import os ec.key -k keys --alias 2", 2), /none is given/);

  w.write("in.p12", pkcs12(keyBag(keyOf(w, "ec"), { id: 1 }), certificate("rsa", 1)));
  assert.match(await ends(w, line, 2), /does not match its certificate/);
  w.write("in.p12", pkcs12(keyBag(keyOf(w, "root"))));
  assert.match(await ends(w, line, 2), /unsupported key type/);
  w.write("in.p12", pkcs12(...certificates));
  assert.match(await ends(w, line, 2), /4 certificates and no private key/);
  await ends(w, `${line} --alias 2`);
  assert.deepEqual(Object.keys(w.digests("keys")), ["os.crt"]);
  w.write("in.p12", pkcs12(keyBag(keyOf(w, "ec")), certificate("ca")));
  assert.match(await ends(w, `${line} ec.crt`), /none of its certificates is that of the key/);
  assert.equal(w.text("keys/os.pem"), w.text("ec.key"));
});

testWith(
  ["openssl"],
  "PBMAC1 is verified, and a key under two passphrases is refused",
  async () => {
    using w = await pki();
    const key = keyOf(w, "ec");
    const { open } = readPkcs12(withPbmac1("é", 32, keyBag(key)), "in");
    assert.ok(key.export({ type: "pkcs8", format: "der" }).equals(open("é")![0].der));
    assert.equal(open("e"), undefined);
    assert.throws(() => readPkcs12(withPbmac1("é", 1, keyBag(key)), "in"), /that key length/);
    const twice = readPkcs12(withPbmac1("first", 32, shroudedBag(key, "second")), "in");
    assert.throws(() => twice.open("first"), /its contents have a second passphrase/);
  },
);

testWith(["openssl"], "too much work is refused before any of it is done", async () => {
  using w = await pki();
  const key = keyOf(w, "ec");
  const cases: [Uint8Array, RegExp][] = [
    [pkcs12(shroudedBag(key, "a", 50_000_001)), /limit of work/],
    [pkcs12(...Array(5).fill(shroudedBag(key, "a", 50_000_000))), /limit of work/],
    [pkcs12(...Array(257).fill(keyBag(key))), /over 256 entries/],
  ];
  await exported(w, "ec", "-keypbe NONE -certpbe NONE -iter 40000 -passout pass:");
  cases.push([w.read("in.p12").with(-3, 0x7f), /limit of work/]);
  for (const [bytes, message] of cases) assert.throws(() => readPkcs12(bytes, "in"), message);
});

testWith(
  ["openssl"],
  "a PKCS#12 file in a key directory gets a command that imports it",
  async () => {
    using w = await pki();
    w.write("kernel", "a kernel");
    w.write("release.yaml", releaseFile("os"));
    Deno.mkdirSync(w.path("keys"));
    await exported(w, "ec", "-passout pass:", "keys/os.pfx");
    const command = "keys import os keys/os.pfx --keys keys";
    assert.ok((await ends(w, "release", 2)).includes(command));
    assert.ok((await w.fitseal("keys list --keys keys")).err.includes(command));
    await w.refuses("keys check os --keys keys", new RegExp(command));
    w.write("keys/os.crt", w.text("ec.crt"));
    assert.ok((await ends(w, "release", 2)).includes(command));
    await ends(w, command);
    await ends(w, "release");
    assert.doesNotMatch((await w.fitseal("keys check --keys keys")).err, /pfx/);
  },
);

testWith(["openssl"], "a certificate that is named beside the file replaces its own", async () => {
  using w = await pki();
  await exported(w, "ec", "-passout pass:");
  await w.tool("openssl req -x509 -key ec.key -subj /CN=renewed -out renewed.crt");
  await ends(w, "keys import os in.p12 renewed.crt --keys keys");
  assert.equal(w.text("keys/os.crt"), w.text("renewed.crt"));
});
