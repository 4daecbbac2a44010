import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { attempt, FitsealError } from "../../src/base/errors.ts";
import { fingerprint } from "../../src/crypto/public_key.ts";
import { singleKeyStore } from "../../src/keys/directory/single_key.ts";
import { readLockedKey } from "../../src/keys/encoding/encrypted_key.ts";
import { readKeyFile } from "../../src/keys/encoding/key_file.ts";
import {
  keysYaml,
  openKeys,
  opensslFingerprint,
  releaseWorkspace,
  signKernelToo,
} from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { onTerminal } from "../support/terminal.ts";
import { Workspace } from "../support/workspace.ts";

const PASSPHRASE = "correct-hörse-battery";
const OUT = `-passout pass:${PASSPHRASE}`;
const RSA = "openssl genrsa -out rsa 2048";
const EC = "openssl ecparam -genkey -name prime256v1 -out ec";

const PRIVATE_FORMS = [
  "pkey -in rsa",
  "rsa -in rsa -traditional",
  "rsa -in rsa -traditional -outform der",
  ...["aes128", "aes192", "aes256", "des3"].map((cipher) =>
    `rsa -in rsa -traditional -${cipher} ${OUT}`
  ),
  "pkey -in rsa -text",
  "pkcs8 -in rsa -topk8 -nocrypt -outform der",
  ...["aes128", "aes192", "aes256", "des3"].map((cipher) =>
    `pkcs8 -in rsa -topk8 -v2 ${cipher} ${OUT}`
  ),
  `pkcs8 -in rsa -topk8 -outform der ${OUT}`,
  `pkcs8 -in rsa -topk8 -v1 PBE-SHA1-3DES ${OUT}`,
  "ec -in ec",
  "ec -in ec -outform der",
  "ec -in ec -no_public",
  "ec -in ec -conv_form compressed",
  `ec -in ec -aes256 ${OUT}`,
  "pkcs8 -in ec -topk8 -nocrypt",
  `pkcs8 -in ec -topk8 -scrypt ${OUT}`,
  ...["SHA1", "SHA224", "SHA384", "SHA512"].map((hash) =>
    `pkcs8 -in ec -topk8 -v2 aes256 -v2prf hmacWith${hash} ${OUT}`
  ),
];

const PUBLIC_FORMS = [
  "pkey -in rsa -pubout",
  "pkey -in rsa -pubout -outform der",
  "rsa -in rsa -RSAPublicKey_out",
  "rsa -in rsa -RSAPublicKey_out -outform der",
  "req -key rsa -new -x509 -subj /CN=a -text",
  "req -key rsa -new -x509 -subj /CN=a -outform der",
  "x509 -key rsa -new -subj /CN=a -addtrust codeSigning",
  "ec -in ec -pubout -conv_form compressed",
  "req -key ec -new -x509 -subj /CN=a",
];

testWith(["openssl"], "each form that openssl writes works as it is", async () => {
  using w = new Workspace({ "keys/notes.txt": "" });
  await Promise.all([w.tool(RSA), w.tool(EC)]);
  const expected: Record<string, string> = {
    rsa: await opensslFingerprint(w, "-in rsa"),
    ec: await opensslFingerprint(w, "-in ec"),
  };
  const forms = [...PRIVATE_FORMS, ...PUBLIC_FORMS];
  for (const [i, form] of forms.entries()) await w.tool(`openssl ${form} -out keys/${i}.pem`);
  const asked: string[] = [];
  const { directory, sign } = await openKeys(w, {
    ask: ({ subject }) => (asked.push(subject), PASSPHRASE),
  });
  for (const [i, form] of forms.entries()) {
    assert.equal(fingerprint(directory.key(`${i}`).publicKey), expected[form.split(" ")[2]], form);
    if (PRIVATE_FORMS.includes(form)) await sign(`${i}`, form);
    else await assert.rejects(sign(`${i}`, form), /has only the public half/);
  }
  assert.equal(asked.length, forms.filter((form) => form.includes(OUT)).length);
  const wrong = await openKeys(w, { ask: () => "wrong" });
  for (const [i, form] of forms.entries()) {
    if (form.includes(OUT)) assert.throws(() => wrong.directory.key(`${i}`), /wrong passphrase/);
  }
});

testWith(["openssl", "futility"], "a Chromium OS key works as it is", async () => {
  using w = new Workspace({ "keys/notes.txt": "" });
  await w.tool(RSA);
  await w.tool("futility vbutil_key --pack keys/os.vbprivk --key rsa --algorithm 4");
  const { directory, sign } = await openKeys(w);
  assert.equal(fingerprint(directory.key("os").publicKey), await opensslFingerprint(w, "-in rsa"));
  await sign("os");
});

testWith(["openssl"], "PEM works as editors, mail and other tools leave it", async () => {
  using w = new Workspace();
  await w.tool(EC);
  const { out: certificate } = await w.tool("openssl req -key ec -new -x509 -subj /CN=a");
  const { out: issuer } = await w.tool(
    "openssl req -newkey ed25519 -nodes -keyout ca -x509 -subj /CN=ca",
  );
  const [key, expected] = [w.text("ec"), await opensslFingerprint(w, "-in ec")];
  const saved = [
    `\ufeff${key.replaceAll("\n", "\r\n")}`,
    Buffer.from(`\ufeff${key}`, "utf16le"),
    Buffer.from(`Schl\xfcssel f\xfcr das Ger\xe4t\n${key}`, "latin1"),
    key.replaceAll("\n", " "),
    key.replace(/^/gm, "    "),
    certificate + issuer + key,
  ];
  for (const content of saved) {
    w.write("saved", content);
    const { publicKey, privateKey } = readKeyFile(w.path("saved"));
    assert.equal(fingerprint(publicKey!), expected);
    assert.ok(privateKey);
  }
  const refused: [string, RegExp][] = [
    ["", /saved: this file is empty/],
    ["hello", /holds no key or certificate/],
    [key.slice(0, -40), /saved:4: its EC PRIVATE KEY block is cut off/],
    [key.replace(/\nMH/, "\n!H"), /saved:4: .* not base64/],
    [key.replace(/\nMH/, "\nAA"), /saved:4: its EC PRIVATE KEY block is damaged/],
    [key + key, /saved:12: this is a second private key/],
  ];
  for (const [content, message] of refused) {
    w.write("saved", content);
    assert.throws(() => readKeyFile(w.path("saved")), message);
  }
});

testWith(["openssl"], "a key that U-Boot cannot use is named for what it is", async () => {
  using w = new Workspace();
  const forms: [string, RegExp][] = [
    ["genpkey -algorithm ed25519", /unsupported key type: ed25519/],
    ["genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:1024", /unsupported key type: RSA of 1024/],
    ["genpkey -algorithm RSA -pkeyopt rsa_keygen_primes:3", /more than two primes/],
    ["ecparam -genkey -name secp256k1", /unsupported key type: (secp256k1|a SEC curve)/],
    ["ecparam -genkey -name brainpoolP256r1", /unsupported key type: a Brainpool curve/],
    ["ecparam -genkey -name prime256v1 -param_enc explicit", /spelled out instead of named/],
    ["genpkey -algorithm ed25519 -aes256 -pass pass:x", /unsupported key type: ed25519/],
    ["genpkey -algorithm ed25519 -camellia256 -pass pass:x", /a method that fitseal does not read/],
  ];
  for (const [form, message] of forms) {
    await w.tool(`openssl ${form} -out key`);
    await assert.rejects(singleKeyStore(w.path("key"), { warn() {}, ask: () => "x" }), message);
  }
});

testWith(["openssl"], "a damaged key file is read or refused, and never crashes", async () => {
  using w = new Workspace();
  await w.tool(EC);
  const forms = ["ec -in ec", "req -key ec -new -x509 -subj /CN=a", `pkcs8 -in ec -topk8 ${OUT}`];
  const samples = await Promise.all(forms.map((form) => w.tool(`openssl ${form} -outform der`)));
  let refusals = 0;
  const damage = [fc.constantFrom(...samples), fc.nat(), fc.nat(255), fc.boolean()] as const;
  const property = fc.property(...damage, ({ bytes }, place, byte, cut) => {
    const at = place % bytes.length;
    w.write("damaged", cut ? bytes.subarray(0, at) : bytes.with(at, byte));
    const result = attempt(() => {
      const { encrypted } = readKeyFile(w.path("damaged"));
      return encrypted && readLockedKey(encrypted).open(PASSPHRASE);
    });
    if (result instanceof FitsealError) refusals++;
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
  assert.ok(refusals > 250);
});

testWith(["openssl"], "import joins the halves of a key, and only those", async () => {
  using w = new Workspace({ "passphrase": `${PASSPHRASE}\r\n`, "aes": new Uint8Array(32) });
  const subject = "-x509 -subj /CN=vendor";
  await w.tool(
    `openssl req -newkey rsa:2048 ${subject} -keyout old.key ${OUT} -outform der -out crt`,
  );
  await w.tool(EC);
  await w.refuses("keys import os ec crt --keys keys", /ec does not match crt/);
  assert.ok(!w.has("keys"));
  await w.fitseal("keys import os crt --keys keys");
  await w.refuses("keys import os ec --keys keys", /os\.crt holds another key/);
  const { err } = await w.fitseal("keys import os old.key -k keys --passphrase-file passphrase");
  assert.match(err, /passphrase is secret, but others can read it/);
  assert.match((await w.tool("openssl x509 -in keys/os.crt -subject -noout")).out, /vendor/);
  assert.match(w.text("keys/os.key"), /^-----BEGIN ENCRYPTED PRIVATE KEY/);
  assert.equal(
    await opensslFingerprint(w, `-in keys/os.key -passin pass:${PASSPHRASE}`),
    await opensslFingerprint(w, `-in old.key -passin pass:${PASSPHRASE}`),
  );

  await w.fitseal("keys import ec ec --keys keys");
  await w.refuses("keys import ec ec --keys keys", /ec\.pem already exists/);
  await w.fitseal("keys import disk aes --aes --keys keys");
  const names = ["disk.bin", "ec.crt", "ec.pem", "os.crt", "os.key"];
  assert.deepEqual(Object.keys(w.digests("keys")).sort(), names);
});

testWith(
  ["openssl"],
  "a passphrase protects a key strongly, and can be changed",
  async () => {
    using w = releaseWorkspace("{ key: os }");
    const env = { OLD: PASSPHRASE, NEW: "another long passphrase" };
    await w.fitseal("keygen os --algo ecdsa256 --keys keys --passphrase-env OLD", { env });
    const { out } = await w.tool("openssl asn1parse -in keys/os.pem");
    assert.match(out, /PBKDF2[^]*INTEGER +:0927C0[^]*hmacWithSHA256[^]*aes-256-cbc/);
    const expected = await opensslFingerprint(w, `-in keys/os.pem -passin pass:${PASSPHRASE}`);

    const before = w.digests();
    const release = "release --no-cache";
    await w.refuses(release, /os\.pem needs a passphrase[^]*--passphrase-file/);
    await w.refuses(`${release} --passphrase-env NEW`, /wrong passphrase \(from the variable/, {
      env,
    });
    const { err } = await w.refuses(
      `${release} --passphrase-env ${PASSPHRASE}`,
      /empty or not set/,
    );
    assert.ok(!err.includes(PASSPHRASE));
    assert.deepEqual(w.digests(), before);

    const change = "keys passphrase os --keys keys --passphrase-file - --new-passphrase-env NEW";
    await w.fitseal(change, { env, input: `${PASSPHRASE}\n` });
    assert.equal(
      await opensslFingerprint(w, `-in keys/os.pem -passin 'pass:${env.NEW}'`),
      expected,
    );
    w.write("keys/keys.yaml", keysYaml({ os: { "passphrase-env": "NEW" } }));
    await w.fitseal("keys passphrase os --keys keys --remove --passphrase-env OLD", { env });
    assert.equal(await opensslFingerprint(w, "-in keys/os.pem -passin pass:"), expected);
  },
);

testWith(["script"], "a terminal is asked once for each key, without echo", async () => {
  using w = releaseWorkspace("{ key: os }");
  signKernelToo(w);
  const made = await onTerminal(w, "keygen os --algo ecdsa256 --keys keys --encrypt", [
    [/new passphrase for "os": /, `${PASSPHRASE}\r`],
    [/again: /, `oops\x15${PASSPHRASE}ö\x7f\r`],
  ]);
  const question = /Enter the passphrase for .*os\.pem: /;
  const stopped = await onTerminal(w, "release", [[question, "correct\x03"]]);
  assert.ok(!w.has("dist/image.itb"));
  const signed = await onTerminal(w, "release", [[question, `${PASSPHRASE}\r`]]);
  assert.equal(signed.screen.match(/passphrase/g)?.length, 1);
  assert.deepEqual([made.status, stopped.status, signed.status], [0, 130, 0], signed.screen);
  for (const { screen, echoes } of [made, stopped, signed]) {
    assert.doesNotMatch(screen, /correct|oops/);
    assert.ok(echoes);
  }
});

testWith(["openssl"], "with a certificate at hand, only signing asks, and asks once", async () => {
  using w = new Workspace({ "keys/notes.txt": "" });
  await w.tool(EC);
  await w.tool(`openssl pkcs8 -in ec -topk8 ${OUT} -out keys/os.pem`);
  await w.tool("openssl pkey -in ec -pubout -out keys/os.pub");
  let asked = 0;
  const { directory, sign } = await openKeys(w, { ask: () => `wrong ${asked++}` });
  directory.key("os").checkPrivateHalf();
  assert.equal(asked, 0);
  for (const text of ["one", "two"]) await assert.rejects(sign("os", text), /wrong passphrase/);
  assert.equal(asked, 1);
});
