// No copy, move, restoration or export of a key undoes its revocation.
import assert from "node:assert/strict";
import { fingerprint, publicKeyOf } from "../../src/crypto/public_key.ts";
import { singleKeyStore } from "../../src/keys/directory/single_key.ts";
import {
  exportPublicKeys,
  publicHalfOf,
  revokedWithoutFiles,
} from "../../src/keys/directory/export_public.ts";
import { inspectKeys } from "../../src/keys/directory/inspect.ts";
import { installAesKey, installKey, privatePem } from "../../src/keys/directory/install.ts";
import { StoreKeyring } from "../../src/keys/keyring.ts";
import { keysYaml, makeKey, openKeys } from "../support/key_tools.ts";
import { noise, Workspace } from "../support/workspace.ts";

const quiet = () => {};

async function revokedKey(w: Workspace) {
  await makeKey(w, "os", "ecdsa256");
  const privateKey = await (await openKeys(w)).directory.privateKey("os");
  const publicKey = publicKeyOf(privateKey);
  w.write(
    "keys/keys.yaml",
    keysYaml({ os: { status: "revoked", fingerprint: fingerprint(publicKey) } }),
  );
  return { privateKey, publicKey };
}

async function statusOf(w: Workspace, name: string, folder = "keys") {
  return (await openKeys(w, {}, folder)).directory.settings(name).status;
}

Deno.test("keys set records what a moved key is known by", async () => {
  using w = new Workspace();
  await makeKey(w, "os", "ecdsa256");
  await w.fitseal("keys set os --status revoked --keys keys");
  for (const end of ["pem", "crt"]) {
    Deno.renameSync(w.path(`keys/os.${end}`), w.path(`keys/new.${end}`));
  }
  const { directory, warnings } = await openKeys(w);
  const [moved, entry] = await inspectKeys(directory, [], "check");
  assert.deepEqual([moved.status, moved.problems], ["revoked", [
    'it is the same key as "os", which is revoked',
  ]]);
  assert.deepEqual([entry.fingerprint, entry.problems, warnings], [moved.fingerprint, [], []]);
  await w.refuses("keys set new --status active --keys keys", /is revoked, and stays so/);
  assert.match(
    (await w.fitseal("keys export --keys keys")).err,
    /"new" is revoked, and a PEM file cannot say so/,
  );

  w.write("keys/keys.yaml", keysYaml({ os: { status: "revoked" } }));
  assert.match((await openKeys(w)).warnings.join(), /revoked key "os" has no files/);
  w.write("keys/keys.yaml", keysYaml({ os: { fingerprint: moved.fingerprint } }));
  await assert.rejects(openKeys(w), /only a revoked key has a fingerprint/);
});

Deno.test("a revoked key stays so when it is encrypted, linked to, or an AES key", async () => {
  using w = new Workspace();
  const { privateKey } = await revokedKey(w);
  w.write("keys/locked.pem", await privatePem(privateKey, "a passphrase"));
  const { directory } = await openKeys(w, { ask: () => "a passphrase" });
  const keyring = new StoreKeyring(directory, { warn: quiet });
  assert.throws(() => keyring.admit("locked", "sign"), /key "locked" is revoked/);

  Deno.symlinkSync(w.path("keys/os.pem"), w.path("link.pem"));
  const single = await singleKeyStore(w.path("link.pem"), { warn: quiet });
  assert.equal(single.settings("any").status, "revoked");

  for (const name of ["aes", "copy"]) w.write(`secrets/${name}.bin`, noise("aes", 32));
  w.write("secrets/other.bin", noise("other", 32));
  w.write("secrets/keys.yaml", keysYaml({ aes: { status: "revoked" } }));
  const secrets = (await openKeys(w, {}, "secrets")).directory;
  const ring = new StoreKeyring(secrets, { warn: quiet });
  assert.throws(() => ring.secret("copy", 32), /key "copy" is revoked/);
  assert.equal(ring.secret("other", 32).size, 32);
  assert.throws(
    () => installAesKey(secrets, "again", noise("aes", 32)),
    /the key "aes", which is revoked/,
  );
});

Deno.test("a revoked key that is made or restored again gets no second name", async () => {
  using w = new Workspace();
  const key = await revokedKey(w);
  for (const end of ["pem", "crt"]) Deno.removeSync(w.path(`keys/os.${end}`));
  const { directory, warnings } = await openKeys(w);
  assert.throws(() => installKey(directory, "fresh", key), /the key "os", which is revoked/);
  await installKey(directory, "os", key);
  assert.match(warnings.join(), /"os" is revoked, and stays so/);
  assert.equal(await statusOf(w, "os"), "revoked");
});

Deno.test("an export keeps its target's revocations, and passes on its origin's", async () => {
  using w = new Workspace();
  await makeKey(w, "os", "ecdsa256");
  await w.fitseal("keys export --keys keys -o public");
  await w.fitseal("keys set os --status revoked --keys public");
  const { err } = await w.fitseal("keys export --keys keys -o public");
  assert.match(err, /key "os" stays revoked, though its origin calls it active/);
  assert.equal(await statusOf(w, "os", "public"), "revoked");

  // As from a device tree, which has no settings and may name the key otherwise.
  const { publicKey } = publicHalfOf((await openKeys(w)).directory, "os");
  const warnings: string[] = [];
  await exportPublicKeys(
    w.path("public"),
    [{ name: "dev", publicKey }],
    new Map(),
    (text) => warnings.push(text),
  );
  assert.match(warnings.join(), /key "dev" stays revoked, though its origin trusts it/);

  await exportPublicKeys(w.path("stale"), [{ name: "alias", publicKey }], new Map(), assert.fail);
  w.write(
    "bare/keys.yaml",
    keysYaml({ os: { status: "revoked", fingerprint: fingerprint(publicKey) } }),
  );
  const gone = revokedWithoutFiles((await openKeys(w, {}, "bare")).directory);
  await exportPublicKeys(w.path("stale"), [], gone, assert.fail);
  assert.equal(await statusOf(w, "alias", "stale"), "revoked");
});

Deno.test("a key that is imported from where it is revoked arrives revoked", async () => {
  using w = new Workspace({ "mixed/keys.yaml": "- of another program" });
  await revokedKey(w);
  const { err } = await w.fitseal("keys import dev keys/os.pem --keys other");
  assert.match(err, /keys\/os\.pem is revoked there/);
  assert.equal(await statusOf(w, "dev", "other"), "revoked");
  w.write("mixed/os.crt", w.read("keys/os.crt"));
  assert.match(
    (await w.fitseal("keys import os mixed/os.crt --keys third")).err,
    /not known whether/,
  );
});
