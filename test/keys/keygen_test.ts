import assert from "node:assert/strict";
import * as fc from "fast-check";
import { wordlist } from "../../src/deps/bip39.ts";
import { FitsealError } from "../../src/base/errors.ts";
import { KEY_KINDS } from "../../src/crypto/scheme.ts";
import { fromWords, toWords, wordSheet } from "../../src/keys/encoding/recovery_words.ts";
import { makeKey, openKeys, opensslFingerprint } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { onTerminal } from "../support/terminal.ts";
import { ANEW, fitsealArgs, sha256, Workspace } from "../support/workspace.ts";

const SEED = sha256("a seed for tests");
const modeOf = (w: Workspace, name: string) => Deno.statSync(w.path(name)).mode! & 0o777;

testWith(["openssl"], "openssl accepts every kind of key and its certificate", async () => {
  using w = new Workspace();
  await Promise.all(KEY_KINDS.map(async (kind) => {
    const { out } = await w.fitseal(`keygen ${kind} --algo ${kind} --keys 'my keys' --json`);
    const file = `my keys/${kind}.${kind.startsWith("rsa") ? "key" : "pem"}`;
    const certificate = `'my keys/${kind}.crt'`;
    const { out: text } = await w.tool(`openssl pkey -in '${file}' -check -text -noout`);
    assert.match(text, new RegExp(`Key is valid[^]*\\(${kind.replace(/\D+/, "")} bit`));
    await w.tool(`openssl verify -check_ss_sig -CAfile ${certificate} ${certificate}`);
    await w.tool(`openssl x509 -in ${certificate} -pubkey -noout -out ${kind}.pub`);
    const { fingerprint } = JSON.parse(out);
    assert.equal(await opensslFingerprint(w, `-in '${file}'`), fingerprint);
    assert.equal(await opensslFingerprint(w, `-pubin -in ${kind}.pub`), fingerprint);
    assert.equal(modeOf(w, file), 0o600);
  }));
  assert.equal(modeOf(w, "my keys"), 0o700);
  assert.equal(Object.keys(w.digests("my keys")).length, 2 * KEY_KINDS.length);
});

testWith(["mkimage", "dtc", "fdtget"], "mkimage signs and encrypts with new keys", async () => {
  using w = new Workspace({
    "control.dts": "/dts-v1/; / {};",
    "image.its": `/dts-v1/; / { description = "d"; images {
      a { data = "payload"; type = "firmware"; compression = "none";
        cipher { algo = "aes256"; key-name-hint = "aes"; iv-name-hint = "iv"; };
        signature { algo = "sha256,rsa2048"; key-name-hint = "rsa"; }; };
      b { data = "payload"; type = "firmware"; compression = "none";
        signature { algo = "sha256,ecdsa256"; key-name-hint = "ec"; }; }; };
      configurations {}; };`,
  });
  const kinds = { rsa: "rsa2048", ec: "ecdsa256", aes: "aes256", iv: "aes128", other: "aes192" };
  await Promise.all(
    Object.entries(kinds).map(([name, kind]) => w.fitseal(`keygen ${name} --algo ${kind} -k keys`)),
  );
  const sizes = ["iv", "other", "aes"].map((name) => w.read(`keys/${name}.bin`).length);
  assert.deepEqual(sizes, [16, 24, 32]);
  assert.equal(modeOf(w, "keys/aes.bin"), 0o600);
  await w.tool("dtc -p 4096 control.dts -o control.dtb");
  await w.tool("mkimage -f image.its -k keys -K control.dtb -r image.itb");
  for (const [image, size] of [["a", 256], ["b", 64]] as const) {
    const { out } = await w.tool(`fdtget -t bx image.itb /images/${image}/signature value`);
    assert.equal(out.split(" ").length, size);
  }
  const { out } = await w.fitseal("keys list --dtb control.dtb --json");
  const { out: own } = await w.fitseal("keys list ec rsa --keys keys --json");
  const fingerprints = (json: string) =>
    JSON.parse(json).keys.map((key: { fingerprint: string }) => key.fingerprint).sort();
  assert.deepEqual(fingerprints(out), fingerprints(own));
});

Deno.test("keygen never overwrites, and writes nothing for bad input", async () => {
  using w = new Workspace({ "short": "00ff", "prose": "my secret seed", "keys/old.key": "junk" });
  await makeKey(w, "os", "ecdsa256");
  const before = w.digests();
  const refusals: [string, RegExp][] = [
    ["os --algo ecdsa256", /os\.pem already exists, and a key is never overwritten/],
    ["os --algo aes128", /os\.pem already exists/],
    ["old --algo rsa2048", /old\.key already exists/],
    ["../out --algo ecdsa256", /cannot be a key's name/],
    ["a --algo ecdsa256 --seed-file short", /short: a seed needs at least 16 bytes/],
    ["a --algo ecdsa256 --seed-file prose", /prose: a seed is an even number of hexadecimal/],
    ["a --algo aes256 --words", /--words is for signing keys/],
    ["a --algo ecdsa256 --encrypt", /no terminal to ask for the new passphrase on/],
  ];
  for (const [args, message] of refusals) await w.refuses(`keygen ${args} --keys keys`, message);
  assert.deepEqual(w.digests(), before);
});

Deno.test("of two runs that make the same key at once, one wins whole", async () => {
  using w = new Workspace();
  const runs = await Promise.all(
    [1, 2].map(() => w.attempt("keygen os --algo ecdsa256 -k keys", ANEW)),
  );
  assert.deepEqual(runs.map(({ status }) => status).sort(), [0, 2]);
  await (await openKeys(w)).sign("os");
});

Deno.test("a keygen that dies at any step is completed by the next", async () => {
  using w = new Workspace({
    "die.js": `let left = Number(Deno.env.get("STEPS"));
      for (const name of ["renameSync", "linkSync"]) {
        const real = Deno[name];
        Deno[name] = (...args) => {
          if (left-- > 0) real(...args);
          if (left <= 0) Deno.exit(9);
        };
      }`,
  });
  for (let steps = 0;; steps++) {
    const command = `keygen os --algo ecdsa256 --keys keys${steps} --stage development`;
    const dying = { env: { STEPS: `${steps}` }, permissions: ["--preload", w.path("die.js")] };
    const { status } = await w.attempt(command, dying);
    const left = w.has(`keys${steps}/os.pem`) ? w.text(`keys${steps}/os.pem`) : undefined;
    if (status === 0) return assert.ok(steps >= 4);
    if (!w.has(`keys${steps}/os.crt`)) await w.fitseal(command);
    if (left) assert.equal(w.text(`keys${steps}/os.pem`), left);
    assert.deepEqual(Object.keys(w.digests(`keys${steps}`)).sort(), [
      "keys.yaml",
      "os.crt",
      "os.pem",
    ]);
    const { directory, sign } = await openKeys(w, {}, `keys${steps}`);
    assert.equal(directory.settings("os").stage, "development");
    await sign("os");
  }
});

Deno.test("a seed gives det-keygen's key, and the same certificate everywhere", async () => {
  // From the vectors of c2sp.org/det-keygen, with the SHA-256 of each one's public key.
  const vectors = [
    [
      "rsa2048",
      "5e5d94fba9a4686328b2af3d7a92736e",
      "8945a4bd4ceec8c9062e9fbe05a0bf837828ae32ed63b845052e797ecfb87cd1",
    ],
    [
      "ecdsa256",
      "b432f9be30890480298218510559aed7",
      "5c897b4f445731a5c890a7e3b3968f9a6763a65ac02ea2c14226a9a530665d5e",
    ],
    [
      "ecdsa384",
      "42424242424242424242424242424242",
      "308ace5b5f219173bff3765c042d53d01df3c9577a3cc1af1c4a177f58c1282b",
    ],
    // By the specification's steps, in Python and openssl.
    [
      "ecdsa521",
      "42424242424242424242424242424242",
      "9d03e600a86518b9d89e8519476d5229382fc821f8a0cbd056b6cbe8c558ce89",
    ],
  ];
  using w = new Workspace();
  for (const [kind, seed, expected] of vectors) {
    w.write("seed", `\ufeff${seed.toUpperCase()}\r\n`);
    const keygen = `keygen ${kind} --algo ${kind} --seed-file seed --role test --keys`;
    const [{ out }] = await Promise.all([
      w.fitseal(`${keygen} a`),
      w.fitseal(`${keygen} b`, { env: { TZ: "Asia/Tokyo" } }),
    ]);
    assert.match(out, new RegExp(expected));
    assert.doesNotMatch(w.text("a/keys.yaml"), /seed/);
  }
  assert.deepEqual(w.digests("a"), w.digests("b"));
});

Deno.test("words restore the same key, and no other key fits its certificate", async () => {
  using w = new Workspace({ seed: SEED });
  w.write("paper", (await w.fitseal("keygen os --algo ecdsa384 --keys keys --words")).out);
  const made = w.digests("keys");
  await w.fitseal("keys restore os --keys elsewhere --words-file paper");
  assert.deepEqual(w.digests("elsewhere"), made);

  Deno.removeSync(w.path("keys/os.pem"));
  w.write("other", (await w.fitseal("keys words --seed-file seed --algo ecdsa256")).out);
  await w.refuses("keys restore os -k keys --words-file other", /os\.crt holds another key/);
  w.write("slip", w.text("paper").replace(/ 7\. \w+/, " 7. qwerty"));
  const { err } = await w.refuses("keys restore os -k keys --words-file slip", /word 7 is not in/);
  assert.doesNotMatch(err, /qwerty/);
  await w.fitseal("keys restore os --keys keys --words-file paper");
  assert.deepEqual(w.digests("keys"), made);
});

testWith(["script"], "words pasted into a terminal are taken whole, and not shown", async () => {
  using w = new Workspace();
  const recovery = { kind: "ecdsa256", seed: Uint8Array.fromHex(SEED) } as const;
  const { status, screen } = await onTerminal(w, "keys restore os --keys keys", [
    [/Enter the words: /, `${wordSheet(recovery).replaceAll("\n", "\r\n")}\r`],
  ]);
  assert.equal(status, 0, screen);
  assert.doesNotMatch(screen, new RegExp(`\\d\\. (${toWords(recovery).join("|")})`));
  assert.ok(w.has("keys/os.pem"));
});

Deno.test("the words are BIP 39's, followed by check words that never change", () => {
  const words = toWords({ kind: "rsa2048", seed: new Uint8Array(16) });
  assert.equal(words.slice(0, 12).join(" "), `${"abandon ".repeat(11)}about`);
  const bits = BigInt(`0x${sha256(`fitseal words 1 rsa2048${"\0".repeat(17)}`)}`);
  const check = [245n, 234n, 223n].map((shift) => wordlist[Number(bits >> shift & 2047n)]);
  assert.deepEqual(words.slice(12), check);
});

Deno.test("any seed survives paper, and any wrong, lost or swapped word is caught", () => {
  const seed = fc.constantFrom(16, 20, 24, 28, 32)
    .chain((size) => fc.uint8Array({ minLength: size, maxLength: size }));
  const recovery = fc.record({ seed, kind: fc.constantFrom(...KEY_KINDS) });
  const property = fc.property(recovery, fc.nat(), fc.nat(2047), ({ kind, seed }, place, pick) => {
    const words = toWords({ kind, seed });
    assert.deepEqual(fromWords(wordSheet({ kind, seed })), { kind, seed });
    const terse = words.map((word) => word.slice(0, 4).toUpperCase()).join(",\r\n");
    assert.deepEqual(fromWords(terse), { kind, seed });
    const i = place % (words.length - 1);
    const slips = [
      words.with(place % words.length, wordlist[pick]),
      words.toSpliced(i, 1),
      words.with(i, words[i + 1]).with(i + 1, words[i]),
    ];
    for (const slip of slips.filter((slip) => slip.join() !== words.join())) {
      assert.throws(() => fromWords(slip.join(" ")), FitsealError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

Deno.test("no key is written when its words or shares go into a pipe that nobody reads", async () => {
  using w = new Workspace();
  for (const paper of [["--words"], ["--shares", "2-of-3"]]) {
    const args = [
      ...fitsealArgs(),
      ..."keygen os --algo ecdsa256 --keys keys".split(" "),
      ...paper,
    ];
    const child = new Deno.Command(Deno.execPath(), {
      args,
      cwd: w.dir,
      stdout: "piped",
      stderr: "null",
    }).spawn();
    await child.stdout.cancel();
    assert.equal((await child.status).code, 2);
    assert.ok(!w.has("keys/os.pem"));
  }
});
