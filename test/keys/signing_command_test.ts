import assert from "node:assert/strict";
import { join } from "node:path";
import type { KeyKind } from "../../src/crypto/public_key.ts";
import {
  keysYaml,
  makeKey,
  openKeys,
  releaseWorkspace,
  signKernelToo,
} from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { ROOT, type Workspace } from "../support/workspace.ts";

const RUN = { permissions: ["--allow-run"] };

/** The manual's own example, which signs with openssl. */
const SCRIPT = /```sh\n(#!\/bin\/sh[^]*?)```/
  .exec(Deno.readTextFileSync(join(ROOT, "docs/signers.md")))![1];

/** Leaves keys/ with the certificate, and the private key in vault/. */
async function outsource(w: Workspace, kind: KeyKind, settings: Record<string, unknown> = {}) {
  await makeKey(w, "os", kind, "vault");
  w.write("keys/os.crt", w.read("vault/os.crt"));
  w.write("keys/sign.sh", SCRIPT.replace("\n", "\necho called >> ../calls; env > ../env\n"));
  Deno.chmodSync(w.path("keys/sign.sh"), 0o755);
  const command = ["./sign.sh", `../vault/os.${kind.startsWith("rsa") ? "key" : "pem"}`];
  w.write("keys/keys.yaml", keysYaml({ os: { command, ...settings } }));
}

const NEEDS = ["openssl", "jq"];

testWith(NEEDS, "a command is asked once a signature, and gives the key file's bytes", async () => {
  using w = releaseWorkspace("{ key: os }");
  signKernelToo(w, "padding: pss");
  await outsource(w, "rsa2048", { "pin-env": "OWN" });
  await w.refuses("release", /needs Deno's run permission[^]*fitseal:command[^]*FITSEAL_ALLOW=run/);
  const env = { OWN: "secret-1", GENERAL: "secret-2", CLOUD_PROFILE: "release" };
  await w.fitseal("release --passphrase-env GENERAL", { ...RUN, env });
  await w.fitseal("release --no-cache --keys vault -o expected");
  assert.deepEqual(w.digests("dist"), w.digests("expected"));
  assert.equal(w.text("calls"), "called\n".repeat(2));
  assert.match(w.text("env"), /CLOUD_PROFILE=release/);
  assert.doesNotMatch(w.text("env"), /secret-\d/);
  assert.ok(!w.has("keys/signatures"));
});

testWith(NEEDS, "a randomised signature is kept, and verified before it is used", async () => {
  using w = releaseWorkspace();
  await outsource(w, "ecdsa256");
  const sign = async (text?: string) => (await openKeys(w)).sign("os", text);
  const [first, rival] = await Promise.all([sign(), sign()]);
  assert.deepEqual(rival, first);
  const calls = w.text("calls");
  assert.deepEqual(await sign(), first);
  assert.equal(w.text("calls"), calls);

  const file = `keys/signatures/${Object.keys(w.digests("keys/signatures"))[0]}`;
  w.edit(file, first.toHex(), (await sign("another message")).toHex());
  await assert.rejects(sign(), /kept signature by "os" is damaged/);
  w.edit(file, '"version": 1', '"version": 2');
  await assert.rejects(sign(), /reads version 1 of a kept signature, not 2/);
  Deno.removeSync(w.path(file));
  assert.notDeepEqual(await sign(), first);
});

testWith(NEEDS, "a PSS salt of another length than was asked for is refused", async () => {
  using w = releaseWorkspace();
  await outsource(w, "rsa2048");
  const service =
    `jq -r .digest | openssl base64 -d -A | openssl pkeyutl -sign -inkey ../vault/os.key \
    -pkeyopt digest:sha256 -pkeyopt rsa_padding_mode:pss -pkeyopt rsa_pss_saltlen:digest |
    openssl base64 -A | jq -R '{version: 1, signature: .}'`;
  const command = ["sh", "-c", service];
  w.write("keys/keys.yaml", keysYaml({ os: { command } }));
  await assert.rejects((await openKeys(w)).sign("os", "m", "pss"), /salt of 32 bytes, where 222/);
  w.write("keys/keys.yaml", keysYaml({ os: { command, "pss-salt": "digest" } }));
  const { sign, warnings } = await openKeys(w);
  await sign("os", "m", "pss");
  assert.match(warnings.join(), /randomised/);
});

Deno.test("each fault of a command has its own message, and nothing is written", async () => {
  using w = releaseWorkspace("{ key: os }");
  await outsource(w, "ecdsa256");
  const answer = (value: unknown) => ["echo", JSON.stringify(value)];
  const faults: [unknown, RegExp][] = [
    [["sh", "-c", "echo quota exceeded >&2; exit 3"], /failed with status 3\nIt said: quota/],
    [["sh", "-c", "kill -TERM $$"], /was ended by SIGTERM/],
    ["true", /printed nothing/],
    [["cat", "../vault/os.pem"], /printed something that is not JSON\nIt must print [^\n]*$/],
    ["yes", /printed far more than a signature/],
    [answer({ version: 2, signature: "" }), /did not answer in protocol version 1/],
    [answer({ version: 1, signature: 7 }), /without a signature in base64/],
    [answer({ version: 1, signature: "AAAA" }), /not a valid sha256,ecdsa256 signature by "os"/],
    ["./sign.sh; touch shell-ran", /there is no program[^]*No shell is used/],
    ["./os.crt", /could not start/],
  ];
  for (const [command, message] of faults) {
    w.write("keys/keys.yaml", keysYaml({ os: { command } }));
    await assert.rejects((await openKeys(w)).sign("os"), (error: Error & { hint?: string }) => {
      assert.match(`${error.message}\n${error.hint}`, message);
      return true;
    });
  }
  // The shell's child outlives it, and keeps the pipes open.
  const command = ["sh", "-c", "sleep 20 & wait"];
  w.write("keys/keys.yaml", keysYaml({ os: { command, timeout: 0.2 } }));
  const [before, start] = [w.digests(), performance.now()];
  await w.refuses("release --no-cache", /keys\.yaml:3:3: .* did not answer within 0\.2 s/, RUN);
  assert.ok(performance.now() - start < 19_000);
  assert.deepEqual(w.digests(), before);
});
