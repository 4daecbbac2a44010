import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import * as fc from "fast-check";
import { pssKeyIn } from "../../src/keys/encoding/pss_key.ts";
import { openKeys } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { Workspace } from "../support/workspace.ts";

const P256 = "EC -pkeyopt ec_paramgen_curve:P-256";
const PASSPHRASE = "the tree's passphrase";

/** One key and its certificate, as NXP's scripts name, issue and encrypt them. */
async function addKey(w: Workspace, stem: string, issuer?: string, algorithm = P256) {
  w.write("cst/keys/key_pass.txt", `${PASSPHRASE}\n${PASSPHRASE}\n`);
  Deno.mkdirSync(w.path("cst/crts"), { recursive: true });
  const crt = `cst/crts/${stem}_crt`;
  const by = issuer ? `-CA cst/crts/${issuer}_crt.pem -CAkey ${issuer}.plain` : "";
  await w.tool(`openssl genpkey -algorithm ${algorithm} -out ${stem}.plain`);
  await w.tool(
    `openssl req -x509 -key ${stem}.plain -subj /CN=${stem} ${by} -out ${crt}.pem ` +
      `-addext basicConstraints=CA:${stem.endsWith("_ca")}`,
  );
  await w.tool(`openssl x509 -in ${crt}.pem -outform der -out ${crt}.der`);
  for (const form of ["pem", "der"]) {
    await w.tool(
      `openssl pkcs8 -topk8 -v2 des3 -passout file:cst/keys/key_pass.txt -in ${stem}.plain ` +
        `-outform ${form} -out cst/keys/${stem}_key.${form}`,
    );
  }
}

const stemOf = (start: string, end = "usr") => `${start}_sha256_prime256v1_v3_${end}`;
const [CA, SRK1, SRK2] = ["CA1", "SRK1", "SRK2"].map((start) => stemOf(start, "ca"));
const [CSF1, IMG1] = ["CSF1_1", "IMG1_1"].map((start) => stemOf(start));

async function habTree() {
  const w = new Workspace();
  await addKey(w, CA);
  for (const root of [SRK1, SRK2]) await addKey(w, root, CA);
  for (const stem of [CSF1, IMG1]) await addKey(w, stem, SRK1);
  return w;
}

const certificateIn = (w: Workspace, path: string) =>
  new Uint8Array(new X509Certificate(w.text(path)).raw);

testWith(["openssl"], "a CST tree is imported as it lies, and its certificates last", async () => {
  using w = await habTree();
  w.write("cst/keys/key_pass.txt", `\ufeff${PASSPHRASE}\r\n${PASSPHRASE}\r\n`);
  for (
    const gone of [
      `keys/${CSF1}_key.pem`,
      `crts/${CSF1}_crt.pem`,
      `keys/${SRK2}_key.pem`,
      `keys/${SRK2}_key.der`,
    ]
  ) {
    Deno.removeSync(w.path(`cst/${gone}`));
  }
  const tree = w.digests("cst");
  const { err } = await w.fitseal("keys import rom cst --keys keys");
  assert.match(err, /left out .*CA1[^]*no private keys of rom-srk2[^]*keep their passphrase/);
  assert.deepEqual(w.digests("cst"), tree);
  assert.equal(Object.keys(w.digests("keys")).length, 7);
  for (const label of ["srk1", "csf1", "img1"]) {
    assert.match(w.text(`keys/rom-${label}.pem`), /^-----BEGIN ENCRYPTED PRIVATE KEY/);
  }
  await (await openKeys(w, { ask: () => PASSPHRASE })).sign("rom-csf1");

  const unlock = "--passphrase-file cst/keys/key_pass.txt";
  await w.fitseal(`keys passphrase rom-img1 --keys keys --remove ${unlock}`);
  await w.fitseal("keys check --keys keys");
  await w.fitseal("keys export --keys keys -o public");
  await addKey(w, stemOf("IMG1_2"), SRK1);
  Deno.removeSync(w.path("cst/keys"), { recursive: true });
  await w.fitseal("keys import rom cst --keys public");
  assert.equal(Object.keys(w.digests("public")).length, 5);
  const stems = {
    "srk1": SRK1,
    "srk2": SRK2,
    "csf1": CSF1,
    "img1": IMG1,
    "img1-2": stemOf("IMG1_2"),
  };
  for (const [label, stem] of Object.entries(stems)) {
    assert.deepEqual(
      certificateIn(w, `public/rom-${label}.crt`),
      w.read(`cst/crts/${stem}_crt.der`),
    );
  }
});

testWith(["openssl"], "an AHAB tree of RSA-PSS keys signs with PSS alone", async () => {
  using w = new Workspace();
  const [root, below] = ["SRK1_sha384_2048_65537_v3_ca", "SGK1_1_sha384_2048_65537_v3_usr"];
  await addKey(w, root, undefined, "RSA-PSS");
  await addKey(w, below, root, "RSA-PSS");
  const { out } = await w.fitseal("keys import rom cst --keys keys --decrypt");
  assert.match(out, /^rom-sgk1 +rsa2048 .*\nrom-srk1 +rsa2048 /);
  assert.match(w.text("keys/rom-sgk1.key"), /^-----BEGIN PRIVATE KEY/);
  assert.deepEqual(certificateIn(w, "keys/rom-sgk1.crt"), w.read(`cst/crts/${below}_crt.der`));
  const { directory, sign } = await openKeys(w);
  assert.deepEqual(directory.settings("rom-sgk1").allow, { paddings: ["pss"] });
  w.write("signature", await sign("rom-sgk1", "text", "pss"));
  w.write("message", "text");
  await w.tool(`openssl dgst -sha256 -prverify ${below}.plain -signature signature message`);

  const certificate = w.read(`cst/crts/${root}_crt.der`);
  const damage = fc.tuple(fc.nat(certificate.length - 1), fc.nat(255), fc.nat(certificate.length));
  const property = fc.property(damage, ([at, byte, size]) => {
    for (const der of [certificate.with(at, byte), certificate.subarray(0, size)]) {
      for (const label of ["CERTIFICATE", "PUBLIC KEY", "PRIVATE KEY"]) {
        assert.ok((pssKeyIn(label, der)?.length ?? 0) <= der.length);
      }
    }
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

testWith(["openssl"], "a tree that does not hang together is refused whole", async () => {
  using w = await habTree();
  w.bring(w.path("cst"), "good");
  const copy = (from: string, to: string) => w.write(`cst/${to}`, w.read(`good/${from}`));
  const remove = (stem: string) => {
    for (const form of ["pem", "der"]) Deno.removeSync(w.path(`cst/crts/${stem}_crt.${form}`));
  };
  const faults: [() => unknown, RegExp][] = [
    [() => w.write("cst/keys/key_pass.txt", "test\n"), /wrong passphrase \(from .*key_pass\.txt/],
    [() => Deno.removeSync(w.path("cst/keys/key_pass.txt")), /needs a passphrase/],
    [() => copy(`keys/${CSF1}_key.pem`, `keys/${IMG1}_key.pem`), /IMG1.*does not match/],
    [() => copy(`crts/${CSF1}_crt.der`, `crts/${IMG1}_crt.der`), /hold different certificates/],
    [() => copy(`crts/${SRK2}_crt.pem`, "crts/SRK1_sha256_4096_crt.pem"), /would both be srk1/],
    [() => addKey(w, IMG1, SRK2), /IMG1.* is not issued by .*SRK1/],
    [() => remove(SRK1), /no certificate of root 1/],
    [() => Deno.removeSync(w.path("cst/crts"), { recursive: true }), /it has no crts folder/],
  ];
  for (const [spoil, message] of faults) {
    await spoil();
    await w.refuses("keys import rom cst --keys keys", message);
    Deno.removeSync(w.path("cst"), { recursive: true });
    w.bring(w.path("good"), "cst");
  }
  await w.refuses("keys import cst --keys keys", /fitseal keys import rom cst --keys keys/);
  assert.ok(!w.has("keys"));
});

testWith(
  ["openssl"],
  "one key's issued certificate is never hidden or dropped unsaid",
  async () => {
    using w = new Workspace();
    await addKey(w, CA);
    await addKey(w, IMG1, CA);
    const [key, issued] = [`${IMG1}.plain`, `cst/crts/${IMG1}_crt`];
    w.write("keys/a.pem", w.read(`${issued}.pem`));
    await w.fitseal(`keys import a ${key} --keys keys`);
    await w.fitseal(`keys import b ${key} ${issued}.der --keys keys`);
    await w.tool(`openssl pkey -in ${key} -pubout -out b.pub`);
    w.write("public/b.pub", w.read("b.pub"));
    await w.fitseal("keys export --keys keys -o public");
    for (const path of ["keys/a", "keys/b", "public/a", "public/b"]) {
      assert.deepEqual(certificateIn(w, `${path}.crt`), w.read(`${issued}.der`));
    }
    await w.fitseal(`keys import b ${key} --keys other`);
    const warning = /b\.crt holds another certificate of this key, and is kept/;
    assert.match((await w.fitseal(`keys import b ${issued}.pem --keys other`)).err, warning);
    assert.match((await w.fitseal("keys export --keys other -o public")).err, warning);
  },
);
