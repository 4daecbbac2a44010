// A key that signs only what others have rebuilt.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createPrivateKey, sign as signWith } from "node:crypto";
import * as fc from "fast-check";
import * as library from "../../mod.ts";
import { Source } from "../../src/bytes/source.ts";
import { sha256Hex } from "../../src/crypto/digest.ts";
import { readApprovals } from "../../src/offline/approvals/approval.ts";
import { tallyFor } from "../../src/offline/approvals/tally.ts";
import { collectRequest } from "../../src/offline/request.ts";
import { withChecksum, writeRequest } from "../../src/offline/request_file.ts";
import { StoreKeyring } from "../../src/keys/keyring.ts";
import { envelopeMessage, statementIn } from "../../src/workflow/records/envelope.ts";
import {
  approve,
  approvedResponse,
  BOTH,
  bringKey,
  ceremony,
  FINISH,
  RELEASE,
  REQUEST,
  SIGN,
  TWO_OF_THREE,
} from "../support/ceremony.ts";
import { ends, fitseal } from "../support/in_process.ts";
import { keysYaml, openKeys } from "../support/key_tools.ts";
import { dtb, its, signatureNode } from "../support/trees.ts";
import { noise, sha256, type Workspace } from "../support/workspace.ts";

const AUDIT = "audit -f qa/release.yaml --shipped builder/dist";
const BUNDLE = "builder/dist/approvals.intoto.jsonl";

/** The vault must refuse with `cause`, and sign and log nothing. */
async function unsigned(w: Workspace, options: string, cause: RegExp) {
  const before = w.digests("vault");
  assert.match((await ends(w, `${SIGN} ${options}`.trim(), 2)).split("error: ")[1], cause);
  assert.ok(!w.has("response"));
  assert.deepEqual(w.digests("vault"), before);
}

Deno.test("two approvers and the vault give the release that the key alone would, with its approvals", async () => {
  using w = await ceremony({ os: TWO_OF_THREE }, `${RELEASE}provenance: os\n`);
  const shown = await approvedResponse(w);
  assert.match(shown, /key "os" needs 2 approvals from ci, qa, vendor, and has 2 \(ci, qa\)/);
  assert.match(shown, /approved by "ci", fingerprint \w{64}\n {2}approved by "qa"/);
  await ends(w, FINISH);
  const lines = w.text(BUNDLE).trimEnd().split("\n").map((line) => JSON.parse(line));
  const given = ["ci", "qa"].map((name) => JSON.parse(w.text(`${name}.approval`)));
  assert.deepEqual(new Set(lines), new Set(given));
  assert.ok(w.text("builder/dist/SHA256SUMS").includes(`${sha256(w.read(BUNDLE))}  approvals`));
  const report = JSON.parse(await ends(w, `${AUDIT} --json`));
  assert.equal(report.verdict, "identical");
  assert.deepEqual(report.approvals, [
    { key: "os", need: 2, by: ["ci", "qa"] },
  ]);
  assert.deepEqual(report.unexplained, []);

  const response = w.text("response");
  await ends(w, `${SIGN} --approval qa.approval --approval ci.approval`);
  assert.equal(w.text("response"), response);
  bringKey(w, "os", "plain", { secret: true });
  await ends(w, "release -f builder/release.yaml --keys plain -o direct");
  const { "approvals.intoto.jsonl": _, SHA256SUMS: __, ...outputs } = w.digests("builder/dist");
  assert.deepEqual({ ...w.digests("direct"), SHA256SUMS: 0 }, { ...outputs, SHA256SUMS: 0 });
});

Deno.test("a builder that swaps the kernel gets no approval and no signature, even if it lies about its inputs", async () => {
  using w = await ceremony({ os: TWO_OF_THREE });
  await approvedResponse(w);
  Deno.removeSync(w.path("response"));
  const [honest, evil] = [noise("kernel", 5003), noise("back door", 5003)].map(sha256);
  w.write("builder/Image", noise("back door", 5003));
  await ends(w, REQUEST);
  const earlier = w.text("ci.approval");
  const said = await ends(w, approve("ci"), 1);
  assert.match(
    said,
    new RegExp(`the input Image differs .SHA-256 ${evil.slice(0, 12)} in the request`),
  );
  assert.equal(w.text("ci.approval"), earlier);
  await unsigned(w, "", /key "os" needs 2 approvals from ci, qa, vendor, and has none/);
  await unsigned(
    w,
    BOTH,
    /ci.approval does not count: it approves another request, [\dA-F-]{24}, and/,
  );

  const body = Buffer.from(w.read("request").slice(0, -66));
  body.write(honest, body.indexOf(evil));
  w.write("request", withChecksum(Source.of(body)).read());
  Deno.removeSync(w.path("qa.approval"));
  const lie = await ends(w, approve("qa"), 1);
  assert.doesNotMatch(lie, /the input Image/);
  assert.ok(lie.includes(`request: image "kernel" > hash-1 sha256 ${evil}`), lie);
  assert.ok(lie.includes(`here:    image "kernel" > hash-1 sha256 ${honest}`), lie);
  assert.ok(!w.has("qa.approval"));
});

Deno.test("approve takes no value, key or cached step from anyone else", async () => {
  using w = await ceremony({ os: TWO_OF_THREE });
  await ends(w, `${REQUEST} --set counter=4000000000`);
  assert.match(await ends(w, approve("ci"), 1), /counter is 4000000000 in the request, and 7 here/);
  await ends(w, `${approve("ci")} --set counter=4000000000`);
  assert.ok(!w.has("ci/.fitseal-cache") && !w.has("ci/dist"));

  bringKey(w, "vendor", "builder/other", { as: "os" });
  await ends(w, `${REQUEST} --keys builder/other`);
  assert.match(await ends(w, approve("ci"), 1), /the key "os" differs/);
  // Beside the approver's own key, the release's public keys are taken from there.
  bringKey(w, "vendor", "ci/own", { as: "os" });
  await ends(w, approve("ci"));
});

Deno.test("no changed byte of a request leaves it approved as the same request", async () => {
  using w = await ceremony({ os: TWO_OF_THREE });
  await ends(w, REQUEST);
  const body = w.read("request").slice(0, -66);
  const changes = fc.tuple(fc.nat(body.length - 1), fc.nat(7));
  for (const [offset, bit] of await fc.sample(changes, { seed: 16, numRuns: 80 })) {
    w.write("request", withChecksum(Source.of(body.with(offset, body[offset] ^ 1 << bit))).read());
    const { status, said } = await fitseal(w, approve("ci"));
    assert.ok(status === 1 || status === 2, `${offset} ${bit}\n${said}`);
    assert.ok(!w.has("ci.approval"));
  }
});

Deno.test("one key counts once, and a revoked, retired, unlisted or signing key not at all", async () => {
  const from = ["ci", "ci-again", "qa", "os"];
  using w = await ceremony({ os: { approvals: { need: 2, from } } });
  bringKey(w, "ci", "vault", { as: "ci-again" });
  bringKey(w, "ci", "ci/own", { secret: true, as: "ci-again" });
  for (const name of ["os", "vendor", "stranger"]) bringKey(w, name, "qa/own", { secret: true });
  await ends(w, REQUEST);
  await ends(w, approve("ci"));
  await ends(w, approve("ci", "ci-again"));
  for (const name of ["qa", "os", "vendor", "stranger"]) await ends(w, approve("qa", name));
  const causes = {
    "ci": /has 1 \(ci\); ci.approval does not count: key "ci" has approved already/,
    "ci-again": /ci-again.approval does not count: key "ci" has approved already, in ci.approval/,
    "os": /it is by the signing key "os" itself/,
    "vendor": /key "vendor" is not among ci, ci-again, qa, os/,
    "stranger": /its key is not known here/,
  };
  for (const [name, cause] of Object.entries(causes)) {
    await unsigned(w, `--approval ci.approval --approval ${name}.approval`, cause);
  }
  const rules = (os: object, others: object) =>
    w.write(
      "vault/keys.yaml",
      keysYaml({ os: { approvals: { need: 2, from }, ...os }, ...others }),
    );
  rules({}, { qa: { status: "revoked" } });
  await unsigned(w, BOTH, /key "qa" is revoked/);
  rules({}, { "ci-again": { status: "revoked" } });
  await unsigned(w, BOTH, /key "ci" is revoked/);
  rules({}, { qa: { status: "retired" } });
  await unsigned(w, BOTH, /key "qa" is retired/);
  rules({}, { "ci-again": { status: "retired" } });
  await unsigned(w, BOTH, /key "ci" is retired under the name "ci-again"/);
  rules({ stage: "production" }, { "ci-again": { stage: "development" } });
  await unsigned(w, BOTH, /"ci" is a development or example key under the name "ci-again"/);
  rules({ stage: "production" }, { qa: { stage: "development" } });
  await unsigned(w, BOTH, /"qa" is a development or example key/);

  rules({}, {});
  const { directory } = await openKeys(w, {}, "vault");
  const names = ["qa", ...Object.keys(causes)];
  await fc.assert(
    fc.asyncProperty(fc.array(fc.constantFrom(...names), { maxLength: 6 }), async (given) => {
      const approvals = readApprovals(["qa", ...given].map((name) => w.path(`${name}.approval`)));
      const options = { store: directory, identity: approvals[0].request, warn() {} };
      const { counted } = await tallyFor(directory.key("os"), approvals.slice(1), options);
      const listed = given.map((name) => name.slice(0, 2)).filter((id) =>
        id === "ci" || id === "qa"
      );
      assert.equal(counted.length, new Set(listed).size);
    }),
    { seed: 16, numRuns: 25 },
  );
  assert.match(
    await ends(w, `${SIGN} ${BOTH} --approval stranger.approval`),
    /stranger.approval does not count/,
  );
  assert.equal(JSON.parse(w.text("response")).approvals.length, 2);
});

Deno.test("a forged, respelled or other statement is no approval, and one saved by an editor is", async () => {
  using w = await ceremony({ os: TWO_OF_THREE }, `${RELEASE}provenance: os\n`);
  await approvedResponse(w);
  await ends(w, FINISH);
  Deno.removeSync(w.path("response"));
  const [text, ci] = [w.text("qa.approval"), JSON.parse(w.text("ci.approval"))];
  const qa = JSON.parse(text);
  const statement = atob(qa.payload);
  const signed = (payload: string) => {
    const message = envelopeMessage(Source.of(Buffer.from(payload))).read();
    const sig = signWith("sha256", message, createPrivateKey(w.text("qa/own/qa.pem"))).toString(
      "base64",
    );
    return JSON.stringify({ ...qa, payload: btoa(payload), signatures: [{ sig }] });
  };
  const cases: [string | Uint8Array, RegExp][] = [
    [
      JSON.stringify({ ...qa, signatures: ci.signatures }),
      /its signature does not hold for key "qa"/,
    ],
    [JSON.stringify({ ...qa, signatures: [] }), /qa.approval: this is not a valid approval/],
    [JSON.stringify({ ...qa, payloadType: "text/plain" }), /not a valid approval: at payloadType/],
    [signed(statement.replace("{", '{ "more": 1,')), /not one that "fitseal approve" writes/],
    [signed(statement.replace("approval:1", "approval:2")), /format version 2.*\n.*Upgrade/],
    [signed(statement.replace("sha256,", "sha1,")), /cannot be signed with SHA-1/],
    [w.text("builder/dist/provenance.dsse.json"), /no approval, but a statement of the type https/],
    [w.read("request"), /this is a request, not an approval/],
    [text.slice(0, 200), /qa.approval: this is not a whole approval/],
    [" ".repeat(70_000), /over the limit of 64 KiB/],
  ];
  for (const [content, cause] of cases) {
    w.write("qa.approval", content);
    await unsigned(w, BOTH, cause);
  }
  for (
    const saved of [
      signed(statement),
      Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"),
    ]
  ) {
    w.write("qa.approval", saved);
    await ends(w, `${SIGN} ${BOTH}`);
  }
});

Deno.test("a request cannot have an approver's key sign an approval in passing", async () => {
  using w = await ceremony({ os: TWO_OF_THREE });
  await ends(w, REQUEST);
  await ends(w, approve("ci"));
  const { directory } = await openKeys(w, {}, "ci/keys");
  const signature = new StoreKeyring(directory, { warn() {} }).signature({
    keyName: "ci",
    scheme: { hash: "sha256", kind: "ecdsa256" },
    message: envelopeMessage(statementIn(JSON.parse(w.text("ci.approval")))),
    purpose: "provenance",
    label: "the provenance statement",
  });
  const materials = { timestamp: 0, description: sha256Hex(""), inputs: [], keys: [] };
  w.write("trick", writeRequest(collectRequest(materials, [["provenance", signature]])).read());
  const said = await ends(w, "sign-request trick --keys ci/own --yes -o response", 2);
  assert.match(said, /UNSEEN[^]*urn:fitseal:approval:1[^]*may not sign what cannot be inspected/);
});

Deno.test("every other path to the key refuses, and says how to get approvals", async () => {
  using w = await ceremony({});
  w.write("Image", noise("kernel", 500));
  w.write(
    "in.its",
    `/dts-v1/; / { description = "x"; #address-cells = <1>;
    images { kernel { data = /incbin/("Image"); type = "kernel"; arch = "arm64"; os = "linux";
      compression = "none"; load = <0x1000>; entry = <0x1000>; hash-1 { algo = "sha256"; }; }; };
    configurations { default = "c"; c { kernel = "kernel"; ${
      signatureNode("os", "sha256,rsa2048")
    } }; }; };`,
  );
  w.write(
    "layout.dts",
    `/dts-v1/; / { binman { allow-repack; fit { type = "blob"; filename = "plain.itb"; }; fdtmap {}; }; };`,
  );
  w.write(
    "header.yaml",
    `version: 1
outputs: { out.bin: { image: { entries: { pre-load: { content: data, key-name: os }, data: { file: Image } } } } }`,
  );
  await ends(w, "build in.its -o plain.itb");
  await ends(w, "binman build -d layout.dts -u -O made");
  bringKey(w, "os", "vault", { secret: true, as: "copy" });
  Deno.mkdirSync(w.path("elsewhere"));
  Deno.symlinkSync(w.path("vault/os.key"), w.path("elsewhere/os.key"));
  w.write("elsewhere/keys.yaml", keysYaml({ os: { role: "a link" } }));
  const lines = [
    "release -f builder/release.yaml --keys vault",
    "release -f header.yaml --keys vault -o out",
    "sign plain.itb --keys vault -o out.itb",
    "sign plain.itb --keys vault --key copy --only copy -o out.itb",
    "sign made/image.bin --keys vault -o out.itb",
    "mkimage -f in.its -k vault out.itb",
    "mkimage -f in.its -G vault/os.key out.itb",
    "mkimage -f in.its -G vault/copy.key out.itb",
    "mkimage -f in.its -G elsewhere/os.key out.itb",
    "mkimage -f in.its -k elsewhere out.itb",
    "release -f builder/release.yaml --keys elsewhere",
    "mkimage -f auto-conf -A arm -O linux -T kernel -C none -a 0 -e 0 -d Image -k vault -g os -o sha256,rsa2048 out.itb",
    "mkeficapsule -i 1 -g 09d7cf52-0720-4710-91d1-08469b7fe9c8 -p vault/os.key -c vault/os.crt Image out.itb",
    "binman sign -i made/image.bin -k vault/os.key -a sha256,rsa2048 fit",
  ];
  const image = w.read("made/image.bin");
  // Without the rule each line signs, and the first fills a cache.
  for (const line of lines) await ends(w, line);
  w.write("made/image.bin", image);
  Deno.removeSync(w.path("out.itb"));
  w.write("vault/keys.yaml", keysYaml({ os: TWO_OF_THREE }));
  const advice =
    /signs only a request with 2 approvals[^]*Have 2 of ci, qa, vendor run "fitseal approve"/;
  for (const line of lines) assert.match(await ends(w, line, 2), advice, line);
  assert.ok(!w.has("out.itb"));
  assert.deepEqual(w.read("made/image.bin"), image);
  await ends(w, "release -f builder/release.yaml --keys vault --dry-run");
  assert.match(
    await ends(w, `${REQUEST} --keys vault --export plain`, 2),
    /openssl would check neither/,
  );

  const [file, keys, output] = ["builder/release.yaml", "vault", "out.itb"].map((name) =>
    w.path(name)
  );
  const signer = { sign: () => assert.fail("the signer was asked") };
  for (
    const call of [
      () => library.release({ file, keys }),
      () => library.release({ file, keys, signer }),
      () => library.sign(w.path("plain.itb"), { keys, output }),
      () => library.sign(w.path("plain.itb"), { keys, output, signer }),
    ]
  ) await assert.rejects(call, /signs only a request with 2 approvals/);

  // A request that calls the key by its other name meets the same rule.
  await ends(w, "request plain.itb --keys vault --key copy --only copy -o request");
  await unsigned(w, "", /key "copy" needs 2 approvals/);
});

Deno.test("a rule that is mistyped, impossible or stated twice in two ways is an error with its place", async () => {
  using w = await ceremony({});
  await ends(w, REQUEST);
  bringKey(w, "os", "vault", { as: "copy" });
  const cases: [Record<string, Record<string, unknown>>, RegExp][] = [
    [{ oss: TWO_OF_THREE }, /keys.yaml:3:3: there is no key "oss" here/],
    [
      { os: { approvals: { need: 0, from: ["ci"] } } },
      /keys.yaml:3:\d+: need: expected a whole number/,
    ],
    [{ os: { approvals: { need: 2, from: "ci" } } }, /it needs 2, and "from" names only 1/],
    [{ os: { approvals: { from: "ci" } } }, /the field "need" is missing/],
    [{ os: { approval: TWO_OF_THREE.approvals } }, /Did you mean "approvals"/],
    [
      { os: TWO_OF_THREE, copy: { approvals: { need: 1, from: "ci" } } },
      /this key is known in two places/,
    ],
  ];
  for (const [rules, cause] of cases) {
    w.write("vault/keys.yaml", keysYaml(rules));
    await unsigned(w, "", cause);
  }
});

Deno.test("no key signs beside a rule that may be meant for it, and keys check says what is amiss", async () => {
  using w = await ceremony({});
  await ends(w, "build builder/release.yaml kernel.itb -o plain.itb");
  w.write("vault/keys.yaml", keysYaml({ "os-prod": TWO_OF_THREE }));
  assert.match(
    await ends(w, "mkimage -F -G vault/os.key plain.itb", 2),
    /there is no key "os-prod"/,
  );
  // Without its certificate, nothing tells that an encrypted key is the same as its copy.
  const locked = { type: "pkcs8", format: "pem", cipher: "aes-256-cbc", passphrase: "a secret" };
  w.write("vault/os-prod.key", createPrivateKey(w.text("vault/os.key")).export(locked));
  assert.match(await ends(w, "sign plain.itb --keys vault", 2), /no certificate of "os-prod"/);

  w.write(
    "vault/keys.yaml",
    keysYaml({ os: { approvals: { need: 1, from: ["ci", "q"] }, counter: "n" } }),
  );
  w.write("vault/counters.yaml", "");
  assert.match(
    await ends(w, "keys check os --keys vault", 1),
    /no key "q" beside[^]*counters.yaml/,
  );
});

Deno.test("request warns of a release that would fail after the ceremony, and approve tells how to get a missing key", async () => {
  using w = await ceremony(
    { os: TWO_OF_THREE },
    `${RELEASE}  u-boot.dtb: { dtb: ../empty.dtb, trust: [{ key: os, required: conf }] }\n`,
  );
  w.write("empty.dtb", dtb('model = "Control";'));
  assert.doesNotMatch(await ends(w, REQUEST), /warning/);
  Deno.removeSync(w.path("ci/keys/os.crt"));
  assert.match(await ends(w, approve("ci"), 2), /no key "os"[^]*Get them from the signing machine/);
  w.edit("builder/release.yaml", "key: os, required", "key: vendor, required");
  assert.match(
    await ends(w, REQUEST),
    /once it is signed, this release will fail: .*release.yaml:4:3/,
  );
});

Deno.test("release and audit demand the approvals that their own keys.yaml asks for", async () => {
  using w = await ceremony({ os: TWO_OF_THREE });
  await approvedResponse(w);
  await ends(w, FINISH);
  const bundle = w.text(BUNDLE);
  const [first, second] = bundle.trimEnd().split("\n");
  w.write(
    BUNDLE,
    `${first}\n${
      JSON.stringify({ ...JSON.parse(second), signatures: JSON.parse(first).signatures })
    }\n`,
  );
  assert.match(await ends(w, AUDIT, 1), /different +approvals.intoto.jsonl\n.*does not hold/);
  w.write(BUNDLE, bundle);
  await ends(w, "keys set ci --status retired --keys qa/keys");
  await ends(w, AUDIT);
  await ends(w, "keys set ci --status revoked --keys qa/keys");
  assert.match(await ends(w, AUDIT, 1), /key "ci" is revoked\nunapproved: /);
  // An auditor who has no rule, and not the approvers' keys, can still rebuild it.
  bringKey(w, "os", "bare");
  assert.match(
    await ends(w, `${AUDIT} --keys bare`),
    /not rebuilt +approvals[^]*its key is not known here[^]*\nidentical: /,
  );

  w.write("vault/keys.yaml", keysYaml({ os: {} }));
  await ends(w, SIGN);
  assert.match(await ends(w, FINISH, 2), /needs 2 approvals from ci, qa, vendor, and has none/);
  await ends(w, `${FINISH} --keys bare`);
  assert.ok(!w.has(BUNDLE));
  assert.match(await ends(w, AUDIT, 1), /and has none\nunapproved: /);
  await ends(w, `${AUDIT} --allow-unapproved`);
});

Deno.test("an image that mkimage built is approved from the approver's own copy, also through the library", async () => {
  using w = await ceremony({ os: { approvals: { need: 1, from: "ci" } } });
  w.write("Image", noise("kernel", 500));
  w.write("in.its", its());
  w.write("board.dtb", dtb('model = "Board";'));
  await ends(w, "build in.its -o theirs.itb");
  await ends(w, "build in.its -o mine.itb");
  await ends(w, "request theirs.itb --keys builder/keys --key os -o request");
  await ends(w, "keys export os --keys vault -o ci/public");
  assert.ok(w.has("ci/public/ci.crt") && !w.has("ci/public/qa.crt"));
  bringKey(w, "os", "ci/own");
  const line = "approve request mine.itb --keys ci/own --key ci -o ci.approval --sign-key os";
  await ends(w, `${line} --timestamp 5`, 1);
  await ends(w, line);
  await ends(w, `${SIGN} --approval ci.approval`);
  await ends(w, "sign theirs.itb --keys builder/keys --key os --signatures response");
  await ends(w, "verify theirs.itb --keys vault");

  const [request, output] = [w.path("request"), w.path("ci.approval")];
  await library.request({ file: w.path("builder/release.yaml"), output: request });
  const own = { file: w.path("ci/release.yaml"), keys: w.path("ci/own"), key: "ci", output };
  const other = await library.approve(request, { ...own, set: { counter: 8 } });
  assert.deepEqual([other.approved, other.differences[0]], [
    false,
    "counter is 7 in the request, and 8 here",
  ]);
  const vault = { keys: w.path("vault"), output: w.path("response"), approvals: [output] };
  await assert.rejects(library.signRequest(request, vault), /approves another request/);
  assert.ok((await library.approve(request, own)).approved);
  assert.deepEqual((await library.signRequest(request, vault)).signatures[0].approvedBy, ["ci"]);
});

Deno.test("through a link, the approvers and revocations are those beside the real key", async () => {
  using w = await ceremony({ os: TWO_OF_THREE });
  const linked = (approvals: string, status: number) =>
    ends(w, `${SIGN.replace("vault", "links")} ${approvals}`, status);
  bringKey(w, "stranger", "links", { as: "ci" });
  bringKey(w, "stranger", "qa/own", { secret: true });
  Deno.symlinkSync(w.path("vault/os.key"), w.path("links/os.key"));
  for (const line of [REQUEST, approve("ci"), approve("qa"), approve("qa", "stranger")]) {
    await ends(w, line);
  }
  assert.match(
    await linked("--approval qa.approval --approval stranger.approval", 2),
    /this key "ci" is not beside the rule at .*vault.keys.yaml/,
  );
  await linked(BOTH, 0);
  for (const name of ["qa", "os"]) {
    await ends(w, `keys set ${name} --status revoked --keys vault`);
    assert.match(await linked(BOTH, 2), new RegExp(`key "${name}" is revoked`));
  }
});

Deno.test("keys check finds a rule that can never be met", async () => {
  using w = await ceremony({ os: TWO_OF_THREE });
  bringKey(w, "ci", "vault", { as: "ci-again" });
  bringKey(w, "vendor", "vault", { as: "old" });
  await ends(w, "keys check --keys vault");
  for (const other of ["ci", "ci-again", "os", "qa", "vendor"]) {
    const [os, retired] = [{ approvals: { need: 2, from: ["ci", other] } }, { status: "retired" }];
    w.write("vault/keys.yaml", keysYaml({ os, qa: retired, old: retired }));
    assert.match(await ends(w, "keys check --keys vault", 1), /needs 2 approvals, and only 1 can/);
  }
});

Deno.test("--approval takes a release's record of approvals, and names another kind of file", async () => {
  using w = await ceremony({ os: TWO_OF_THREE });
  await approvedResponse(w);
  await ends(w, FINISH);
  Deno.renameSync(w.path("response"), w.path("first"));
  await unsigned(w, "--approval first", /^first: this is no approval/);
  await ends(w, `${SIGN} --approval ${BUNDLE}`);
  assert.deepEqual(w.read("response"), w.read("first"));
});

Deno.test("a key's rules hold through a link to a link", async () => {
  using w = await ceremony({ os: TWO_OF_THREE });
  for (const folder of ["store", "links"]) Deno.mkdirSync(w.path(folder));
  Deno.renameSync(w.path("vault/os.key"), w.path("store/abc.key"));
  Deno.symlinkSync("../store/abc.key", w.path("vault/os.key"));
  Deno.symlinkSync("../vault/os.key", w.path("links/os.key"));
  w.write("builder/board.dtb", dtb(""));
  w.write("builder/in.its", its({ conf: signatureNode("os", "sha256,rsa2048") }));
  const lines = [
    "release -f builder/release.yaml --keys links",
    "mkimage -f builder/in.its -G links/os.key out.itb",
  ];
  for (const line of lines) assert.match(await ends(w, line, 2), /approvals/);

  await ends(w, "keys set qa --status revoked --keys vault");
  await ends(w, "keys export --keys links -o public");
  assert.equal(w.text("public/ci.crt"), w.text("vault/ci.crt"));
  assert.match(w.text("public/keys.yaml"), /qa:.*\s+status: revoked/);
  bringKey(w, "stranger", "links", { as: "ci" });
  assert.match(await ends(w, "keys export --keys links -o other", 2), /"ci" is another key/);
});

Deno.test("a key and its keys.yaml may be links, with the approvers beside those", async () => {
  using w = await ceremony({ os: TWO_OF_THREE });
  Deno.mkdirSync(w.path("secret"));
  for (const name of ["os.key", "keys.yaml"]) {
    Deno.renameSync(w.path(`vault/${name}`), w.path(`secret/${name}`));
    Deno.symlinkSync(`../secret/${name}`, w.path(`vault/${name}`));
  }
  assert.doesNotMatch(await approvedResponse(w), /cannot approve/);
  await ends(w, "keys check --keys vault");
});

Deno.test("a rule that an import, an export or a new key leaves behind is named", async () => {
  using w = await ceremony({ os: TWO_OF_THREE });
  const said = await ends(w, "keys import os vault/os.key vault/os.crt --keys copy");
  assert.match(said, /vault.keys.yaml:\d+:\d+: this approvals rule does not hold in copy/);
  assert.doesNotMatch(await ends(w, "keys import os vault/os.crt --keys public"), /warning/);
  assert.doesNotMatch(await ends(w, "keys export --keys vault -o qa/keys"), /warning/);
  assert.match(await ends(w, "keys export --keys copy -o qa/keys"), /approvals rule of "os" gives/);
  assert.match(await ends(w, "keys set os --status retired --keys vault"), /does not inherit/);
});
