import assert from "node:assert/strict";
import { KEY_SETS, loadKeySet } from "../../src/boot-image/table.ts";
import { fingerprint } from "../../src/crypto/public_key.ts";
import { generateSet } from "../../src/keys/key_set.ts";
import { makeKey, openKeys } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { sha256, Workspace } from "../support/workspace.ts";

const SEED = sha256("a seed for sets");
const NUMBERS = [1, 2, 3, 4];

/** The flags of each record in the table that srktool makes of the four roots. */
async function srkFlags(w: Workspace, name: string, ahab = false) {
  // It takes any file for DER whose name does not end in .pem.
  for (const n of NUMBERS) w.write(`srk${n}.pem`, w.read(`keys/${name}-srk${n}.crt`));
  const roots = NUMBERS.map((n) => `srk${n}.pem`).join();
  await w.tool(`srktool ${ahab ? "-a -s sha384" : "-h 4 -d sha256"} -t table -e fuses -c ${roots}`);
  const table = w.read("table");
  const size = (table.length - 4) / 4;
  return NUMBERS.map((n) => table[4 + (n - 1) * size + 7]);
}

testWith(["openssl", "srktool"], "openssl and srktool take NXP's sets", async () => {
  using w = new Workspace({ seed: SEED });
  const keygen = (args: string) => w.fitseal(`keygen ${args} --keys keys --seed-file seed --json`);
  const { out } = await keygen("hab --for hab");
  assert.equal(
    new Set(JSON.parse(out).keys.map((key: Record<string, string>) => key.fingerprint)).size,
    12,
  );
  for (const n of NUMBERS) {
    const verify = `openssl verify -x509_strict -check_ss_sig -CAfile keys/hab-srk${n}.crt`;
    await w.tool(`${verify} keys/hab-csf${n}.crt keys/hab-img${n}.crt`);
    await assert.rejects(w.tool(`${verify} keys/hab-img${n % 4 + 1}.crt`));
  }
  assert.deepEqual(await srkFlags(w, "hab"), [0x80, 0x80, 0x80, 0x80]);
  assert.match((await keygen("fast --for hab-fast --algo ecdsa256")).err, /HAB before 4\.5/);
  assert.deepEqual(await srkFlags(w, "fast"), [0, 0, 0, 0]);
  await keygen("ahab --for ahab --algo ecdsa521");
  assert.deepEqual(await srkFlags(w, "ahab", true), [0, 0, 0, 0]);
  await w.tool("openssl verify -check_ss_sig -CAfile keys/ahab-srk4.crt keys/ahab-srk4.crt");
});

Deno.test("the sets' members and default kinds stay as they are", async () => {
  const found = await Promise.all(
    Object.keys(KEY_SETS).map(async (name) => {
      const { kinds, members } = await loadKeySet(name);
      return [name, kinds[0], ...members.map(({ label }) => label)].join(" ").trim();
    }),
  );
  assert.deepEqual(found, [
    `hab rsa2048 ${NUMBERS.map((n) => `srk${n} csf${n} img${n}`).join(" ")}`,
    "hab-fast rsa2048 srk1 srk2 srk3 srk4",
    "ahab ecdsa384 srk1 srk2 srk3 srk4",
    "k3 rsa4096 smpk bmpk",
    "toc0 rsa2048",
    "stm32 ecdsa256",
    "stm32mp13 ecdsa256 key1 key2 key3 key4 key5 key6 key7 key8",
    "marvell rsa2048 kak csk",
    "capsule rsa2048",
  ]);
});

testWith(["openssl"], "a member follows from the seed as the manual says, for good", async () => {
  using w = new Workspace({ label: "fitseal set 1 hab\0img3" });
  const order = { id: "hab", set: await loadKeySet("hab"), name: "rom", kind: "ecdsa256" } as const;
  const keys = await generateSet(order, Uint8Array.fromHex(SEED));
  const mac = await w.tool(`openssl mac -digest sha512 -macopt hexkey:${SEED} -in label HMAC`);
  w.write("seed", mac.out);
  const { out } = await w.fitseal("keygen one --algo ecdsa256 --seed-file seed --keys keys");
  assert.match(out, new RegExp(fingerprint(keys.get("rom-img3")!.publicKey)));
  const certificates = [...keys.values()].map(({ certificates }) => certificates![0].toHex());
  assert.equal(
    sha256(certificates.join()),
    "808cec910562168d44680c5ba77d8c7d8fb08212fd2666c5b5f7db84f7b65e03",
  );
});

Deno.test("one sheet of words restores a set, or the part that is lost", async () => {
  using w = new Workspace({ seed: SEED });
  const keygen = "keygen rom --for hab --algo ecdsa256 --keys keys --stage production --words";
  w.write("paper", (await w.fitseal(keygen)).out);
  const made = w.digests("keys");
  assert.equal(Object.keys(made).length, 25);
  assert.equal(Deno.statSync(w.path("keys/rom-srk1.pem")).mode! & 0o777, 0o600);
  const restore = "keys restore rom --words-file paper --stage production --keys";
  await w.fitseal(`${restore} elsewhere`, { env: { TZ: "Asia/Tokyo" } });
  assert.deepEqual(w.digests("elsewhere"), made);
  for (const file of ["srk2.pem", "img1.crt", "csf4.pem", "csf4.crt"]) {
    Deno.removeSync(w.path(`keys/rom-${file}`));
  }
  await w.fitseal(`${restore} keys`);
  assert.deepEqual(w.digests("keys"), made);

  w.write("paper", (await w.fitseal("keys words --for ahab --seed-file seed")).out);
  await w.refuses(`${restore} keys`, /rom-srk1\.crt holds another key of that name/);
  assert.deepEqual(w.digests("keys"), made);
});

Deno.test("a set is encrypted under one passphrase", async () => {
  using w = new Workspace({ pass: "a long enough passphrase\n" });
  await w.fitseal("keygen rom --for stm32 --keys keys --passphrase-file pass");
  assert.match(w.text("keys/rom.pem"), /ENCRYPTED PRIVATE KEY/);
  await (await openKeys(w, { passphrase: { file: w.path("pass") } })).sign("rom");
});

Deno.test("a set that cannot be made whole is not begun", async () => {
  using w = new Workspace({ seed: SEED });
  await makeKey(w, "rom-srk3", "ecdsa384");
  const before = w.digests();
  const refusals: [string, RegExp][] = [
    ["rom --for ahab", /rom-srk3\.pem already exists/],
    ["rom --for ahab --seed-file seed --words", /rom-srk3\.crt holds another key/],
    ["a --for k3 --algo rsa2048", /K3 ROM cannot use rsa2048 keys\n.*takes rsa4096/],
    ["a --for ahab --algo aes128", /cannot use aes128 keys/],
    [`${"a".repeat(60)} --for ahab`, /-srk1" cannot be a key's name/],
    ["a", /--algo KIND is missing/],
  ];
  for (const [args, message] of refusals) {
    assert.equal((await w.refuses(`keygen ${args} --keys keys`, message)).out, "");
  }
  assert.deepEqual(w.digests(), before);
});

Deno.test("a keygen that dies leaves none of a set, or all for the next run", async () => {
  using w = new Workspace({
    "die.js": `let left = Number(Deno.env.get("STEPS"));
      const rename = Deno.renameSync;
      Deno.renameSync = (...args) => {
        rename(...args);
        if (--left === 0) Deno.exit(9);
      };`,
  });
  // Eight drafts, keys.yaml and the hidden folder are renamed, and then the eight files again.
  for (const [steps, resumes] of [[3, false], [9, false], [10, true], [14, true], [18, true]]) {
    const folder = `keys${steps}`;
    const command = `keygen rom --for ahab --keys ${folder} --stage development`;
    const dying = { env: { STEPS: `${steps}` }, permissions: ["--preload", w.path("die.js")] };
    assert.equal((await w.attempt(command, dying)).status, 9);
    const left = Object.entries(w.digests(folder));
    if (!resumes) assert.ok(left.every(([name]) => !name.startsWith("rom")));
    assert.equal(/interrupted/.test((await w.fitseal(command)).err), resumes);
    const now = w.digests(folder);
    assert.equal([...Deno.readDirSync(w.path(folder))].length, 9);
    if (resumes) assert.deepEqual(Object.values(now).sort(), left.map(([, sum]) => sum).sort());
    const { directory, sign } = await openKeys(w, {}, folder);
    assert.equal(directory.settings("rom-srk1").stage, "development");
    await sign("rom-srk1");
  }
});
