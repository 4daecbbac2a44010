import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createPrivateKey } from "node:crypto";
import { writeFiles } from "../../src/bytes/atomic.ts";
import { parseKeySettings } from "../../src/keys/directory/settings.ts";
import { editSettings, type SettingsChange } from "../../src/keys/directory/settings_edit.ts";
import {
  keysYaml,
  makeKey,
  openKeys,
  opensslFingerprint,
  releaseWorkspace,
} from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { noise, sha256, Workspace } from "../support/workspace.ts";

function makeKeys(w: Workspace, ...names: string[]) {
  return Promise.all(names.map((name) => makeKey(w, name, "ecdsa256")));
}

testWith(["openssl"], "list and check tell each key's state, and every fault", async () => {
  using w = new Workspace({ "keys/disk.bin": noise("aes", 32), "keys/firmware.bin": "not a key" });
  await makeKeys(w, "good", "mixed", "gone");
  await w.fitseal("keys check --keys keys");
  w.write("keys/mixed.pem", w.read("keys/good.pem"));
  w.write("keys/again.crt", w.read("keys/gone.crt"));
  w.write("keys/broken.crt", "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n");
  await w.tool("openssl pkcs8 -topk8 -in keys/good.pem -passout pass:x -out keys/locked.pem");
  Deno.chmodSync(w.path("keys/good.pem"), 0o640);
  const settings = { good: { role: "kernels" }, gone: { status: "revoked" }, typo: {} };
  w.write("keys/keys.yaml", keysYaml(settings));

  const { out } = await w.fitseal("keys list --keys keys --json");
  const keys = Object.fromEntries(
    JSON.parse(out).keys.map((key: { name: string }) => [key.name, key]),
  );
  assert.deepEqual(keys.good, {
    name: "good",
    kind: "ecdsa256",
    fingerprint: await opensslFingerprint(w, "-in keys/good.pem"),
    role: "kernels",
    status: "active",
    stage: null,
    example: false,
    private: { in: "file", place: "keys/good.pem" },
    matches: true,
    problems: [],
  });
  assert.deepEqual(
    [keys.mixed.matches, keys.disk.kind, keys.locked.private.in, keys.again.private, keys.firmware],
    [false, "aes256", "encrypted file", null, undefined],
  );
  const { err } = await w.refuses("keys check --keys keys", /mixed .* NO /, { status: 1 });
  for (
    const message of [
      /mixed: keys\/mixed\.pem does not match keys\/mixed\.crt/,
      /again: it is the same key as "gone", which is revoked/,
      /broken: keys\/broken\.crt:1: its CERTIFICATE block is damaged/,
      /typo: keys\/keys\.yaml:5:3: there is no key "typo"/,
      /warning: keys\/good\.pem is secret, but others can read it/,
      /warning: keys\/locked\.pem is weakly encrypted/,
      /not opened: locked/,
    ]
  ) assert.match(err, message);
  await w.refuses("keys import back keys/gone.crt -k keys", /the key "gone", which is revoked/);
  await w.refuses("keys check god --keys keys", /unknown key "god"\n +Did you mean "good"/);
  await w.refuses("keys list --keys kyes", /there is no key directory kyes/);
});

Deno.test("the example keys derive from their seeds, and show as examples", async () => {
  using w = new Workspace();
  w.bring("keys.example");
  const { out } = await w.fitseal("keys check --keys keys.example");
  assert.equal(out.match(/ example +published seed +yes /g)?.length, 3);
});

Deno.test("a name in an image cannot reach a key outside the directory", async () => {
  using w = new Workspace({ "keys/inner/notes.txt": "", "keys/aes.bin": noise("aes", 16) });
  await makeKeys(w, "os");
  const { directory } = await openKeys(w, {}, "keys/inner");
  assert.equal(directory.has("../os"), false);
  assert.throws(() => directory.key("../os"), /is a path, not a key's name/);
  assert.throws(() => directory.secret("../aes"), /is a path, not a key's name/);
});

Deno.test("keys.yaml is edited with its comments and line ends kept", async () => {
  using w = new Workspace();
  const edit = async (text: string, name: string, change: SettingsChange) => {
    w.write("keys.yaml", text);
    await writeFiles(editSettings(w.dir, new Map([[name, change]])));
    return w.text("keys.yaml");
  };
  const text = "# Ask Ana.\nversion: 1\nkeys:\n    # since 2020\n    os:\n" +
    "        status: active # for now\n        seed: 00000000000000000000000000000012\n\n    b:\n";
  const retired = { status: "retired" };
  assert.equal(await edit(text, "os", retired), text.replace("active", "retired"));
  assert.equal(await edit(text, "b", retired), `${text}        status: retired\n`);
  const dos = text.replaceAll("\n", "\r\n");
  assert.equal(await edit(dos, "os", retired), dos.replace("active", "retired"));
  const bare = await edit("version: 1\nkeys: # none yet\n", "2027", { role: "a: #b" });
  assert.match(bare, /# none yet/);
  assert.equal(parseKeySettings(bare, "").get("2027")?.role, "a: #b");
  const shared = "version: 1\nkeys:\n  a: &same { stage: production }\n  b: *same\n";
  for (const name of ["a", "b"]) await assert.rejects(edit(shared, name, retired), /YAML anchor/);
});

Deno.test("a slip in keys.yaml is refused at its line", () => {
  const slips: [string, RegExp][] = [
    ["status: revokd", /k:4:13: status: "revokd" is not a valid choice/],
    ["passphrase: hunter2", /k:4:5: unknown field "passphrase"$/],
    ["pin-env: $PIN", /k:4:14: pin-env: expected a variable's name/],
    ["timeout: 0", /k:4:14: timeout: expected seconds/],
    ["command: []", /k:4:14: command: it names no program/],
    ["command: a\n    token: pkcs11:id=%01?module-path=p", /k:4:5: a key has token or command/],
  ];
  for (const [line, message] of slips) {
    assert.throws(() => parseKeySettings(`version: 1\nkeys:\n  os:\n    ${line}\n`, "k"), message);
  }
});

Deno.test("an exported directory holds only what is public, and follows its source", async () => {
  using w = new Workspace({ "keys/disk.bin": noise("aes", 32), "u.dts": "/dts-v1/; / {};" });
  await makeKeys(w, "os", "hsm");
  w.write("keys/os.crt", w.text("keys/os.crt") + w.text("keys/os.pem"));
  const allow = { purposes: ["configuration"], "bare-digests": false };
  const hsm = { command: "sign", stage: "production", allow };
  w.write("keys/keys.yaml", keysYaml({ os: { "passphrase-env": "P" }, hsm }));
  await w.fitseal("keys export --keys keys -o public");
  assert.deepEqual(Object.keys(w.digests("public")).sort(), ["hsm.crt", "keys.yaml", "os.crt"]);
  assert.doesNotMatch(w.text("public/os.crt") + w.text("public/keys.yaml"), /PRIVATE|command|pass/);
  await w.fitseal("keys set os --status revoked --keys keys");
  await w.fitseal("keys export --keys keys -o public");
  const { directory } = await openKeys(w, {}, "public");
  assert.deepEqual([directory.settings("os").status, directory.settings("hsm").allow], [
    "revoked",
    allow,
  ]);
  const before = w.digests();
  await w.refuses("keys export --keys public -o keys", /is a private key, so keys cannot be/);
  await w.refuses("keys export os --keys keys -o keys/os.pem", /never overwritten/);
  await w.refuses("keys export os --keys keys -o os.dtsi", /key "os" is revoked/);
  await w.refuses("keys set os --status active --keys keys", /is revoked, and stays so/);
  assert.deepEqual(w.digests(), before);
});

testWith(["dtc", "fdtoverlay", "openssl"], "keys go into device trees and out again", async () => {
  const board = '/dts-v1/;\n/ { model = "board"; };\n';
  using w = new Workspace({ "board.dts": board, "keyed.dts": `${board}/include/ "keys.dtsi"\n` });
  await Promise.all([makeKeys(w, "ec"), makeKey(w, "os", "rsa2048")]);
  const trust = "--keys keys --required conf --required-mode any";
  await w.tool("dtc board.dts -o board.dtb");
  await Promise.all([
    w.fitseal(`embed-key board.dtb --key ec --key os ${trust} -o embedded.dtb`),
    ...["dtsi", "dtso", "dtbo"].map((ending) =>
      w.fitseal(`keys export ${trust} -o keys.${ending}`)
    ),
  ]);
  await w.tool("dtc keyed.dts -o included.dtb");
  await w.tool("dtc keys.dtso -O dtb -o compiled.dtbo");
  await w.tool("fdtoverlay -i board.dtb -o source.dtb compiled.dtbo");
  await w.tool("fdtoverlay -i board.dtb -o binary.dtb keys.dtbo");
  const source = async (name: string) => (await w.tool(`dtc -s -I dtb -O dts ${name}.dtb`)).out;
  for (const name of ["included", "source", "binary"]) {
    assert.equal(await source(name), await source("embedded"), name);
  }

  const program = noise("u-boot", 4096);
  w.write("u-boot.bin", Buffer.concat([program, w.read("embedded.dtb")]));
  await w.fitseal("keys export --dtb u-boot.bin -o found");
  const expected = await opensslFingerprint(w, "-in keys/os.key");
  assert.equal(await opensslFingerprint(w, "-pubin -in found/os.pub"), expected);
  assert.equal((await w.fitseal("keys export os --keys keys")).out, w.text("found/os.pub"));
  await w.fitseal("keys remove ec --dtb u-boot.bin");
  assert.deepEqual(w.read("u-boot.bin").subarray(0, program.length), program);
  const { out } = await w.fitseal("keys list --dtb u-boot.bin");
  assert.match(out, new RegExp(`^NAME.*\nos +rsa2048 +sha256,rsa2048 +conf +${expected}\nreq`));
  await w.refuses("keys remove os --dtb u-boot.bin", /no key with required = "conf" is left/);
});

Deno.test("no private material is in the cache, the outputs or any message", async () => {
  const [seed, passphrase] = [sha256("the secret seed"), "the secret passphrase"];
  using w = releaseWorkspace("{ key: rsa, padding: pss }", "{ key: ec }");
  w.write("seed", seed);
  w.edit("release.yaml", "os: linux", "os: linux, cipher: { key: aes }");
  const said: string[] = [];
  const run = async (command: string, expected = 0) => {
    const env = { P: passphrase, WRONG: `not ${passphrase}` };
    const { status, out, err } = await w.attempt(command, { env });
    assert.equal(status, expected, err);
    said.push(out, err);
  };
  await Promise.all([
    run("keygen rsa --algo rsa2048 --keys keys --seed-file seed --role kernels"),
    run("keygen ec --algo ecdsa256 --keys keys --passphrase-env P"),
    run("keygen aes --algo aes256 --keys keys"),
  ]);
  w.write("cut.key", w.text("keys/rsa.key").replace(/\n.{64}\n/, "\n"));
  await Promise.all([
    run("release --cache cache --passphrase-env P --explain"),
    run("release --cache cache2 -o dist2 --passphrase-env WRONG", 2),
    run("keys list --keys keys --json"),
    run("keys export --keys keys -o public"),
    run("keys import cut cut.key --keys keys", 2),
    run("keygen x --algo ecdsa256 --keys keys --seed-file keys/rsa.key", 2),
    run("keys restore x --keys keys --words-file keys/rsa.key", 2),
  ]);

  const numbers = ["rsa.key", "ec.pem"].flatMap((name) => {
    const key = createPrivateKey({ key: w.text(`keys/${name}`), passphrase });
    const { d, p, q, dp, dq, qi } = key.export({ format: "jwk" });
    return [d, p, q, dp, dq, qi].flatMap((part) => part ? [Buffer.from(part, "base64url")] : []);
  });
  const secrets = [
    ...numbers,
    Buffer.from(seed, "hex"),
    Buffer.from(w.read("keys/aes.bin")),
    Buffer.from(passphrase),
  ];
  // Base64 spells the same bytes in three ways, by where they start.
  const spellings = secrets.flatMap((secret) => [0, 1, 2].map((i) => secret.subarray(i, i + 15)))
    .flatMap((bytes) => {
      const encodings = ["latin1", "hex", "base64", "base64url"] as const;
      return [...encodings.map((encoding) => bytes.toString(encoding)), bytes.join()];
    });
  const leaks = (text: string) =>
    spellings.some((secret) => text.includes(secret) || text.replace(/\s/g, "").includes(secret));
  const leaking = Object.keys(w.digests())
    .filter((name) => leaks(Buffer.from(w.read(name)).toString("latin1")));
  assert.deepEqual(leaking.sort(), ["cut.key", "keys/aes.bin", "keys/rsa.key", "seed"]);
  assert.ok(Object.keys(w.digests("cache")).length > 0 && w.has("dist/image.itb"));
  assert.ok(!leaks(said.join("\n")));
});
