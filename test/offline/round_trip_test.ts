// The trip to a signing machine and back.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Deferred } from "../../src/bytes/deferred.ts";
import { Source } from "../../src/bytes/source.ts";
import { DeferredDigest } from "../../src/crypto/digest.ts";
import { withChecksum } from "../../src/offline/request_file.ts";
import { meaningOfMessage } from "../support/k3.ts";
import { keysYaml, makeKey } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { INITRD, KERNEL } from "../support/qemu.ts";
import { fitWorkspace, its, signatureNode } from "../support/trees.ts";
import { noise, Workspace } from "../support/workspace.ts";

const KEYS = new Workspace();
await Promise.all([
  makeKey(KEYS, "a", "rsa2048"),
  makeKey(KEYS, "b", "rsa2048"),
  makeKey(KEYS, "c", "ecdsa256"),
]);
addEventListener("unload", () => KEYS[Symbol.dispose]());

const PRE_LOAD =
  "flash.bin: { image: { entries: { pre-load: { content: fit, key-name: b }, fit: { output: kernel.itb } } } }";

/** `keys` holds the certificates, and `secure` the private keys too. */
function site(sign: string, more = "", top = "") {
  const w = new Workspace({
    "Image": noise("kernel", 5003),
    "release.yaml": `version: 1
${top}
outputs:
  kernel.itb:
    fit:
      images:
        kernel: { file: Image, type: kernel, arch: arm64, os: linux, load: 0x40400000, entry: 0x1000 }
      configurations: { conf-1: { kernel: kernel, description: "Tab\\t\\e[2Jescape" } }
    sign: ${sign}
  ${more}
`,
  });
  w.bring(KEYS.path("keys"), "secure");
  for (const name of "abc") w.bring(KEYS.path(`keys/${name}.crt`), `keys/${name}.crt`);
  return w;
}

async function assertEqualsDirect(w: Workspace, signatures: string) {
  await w.fitseal(`release ${signatures}`);
  await w.fitseal("release --keys secure --no-cache -o direct");
  assert.deepEqual(w.digests("dist"), w.digests("direct"));
}

/** Changes a request as someone who can also work out its checksum would. */
function forge(w: Workspace, from: Uint8Array | string, to: Uint8Array | string) {
  const body = Buffer.from(w.read("request").slice(0, -66));
  const at = body.lastIndexOf(from);
  assert.ok(at > 0);
  body.set(Buffer.from(to), at);
  w.write("request", withChecksum(Source.of(body)).read());
}

const SIGN = "sign-request request --keys secure -o response";
const codeIn = (text: string) => /Request code: (\S+)/.exec(text)![1];

Deno.test("one trip serves every kind of signature, and those over other signatures", async () => {
  using w = site("[a, { key: b, padding: pss }, c]", PRE_LOAD, "provenance: c");
  const asked = await w.fitseal("request -o request");
  await w.fitseal("request -o again");
  assert.deepEqual(w.read("again"), w.read("request"));
  const { out } = await w.fitseal(SIGN, { input: "yes\n" });
  assert.equal(codeIn(out), codeIn(asked.out));
  assert.match(
    out,
    /key "a", sha256,rsa2048\n {2}fingerprint [\da-f]{64}\n {2}signs FIT configuration "conf-1"/,
  );
  assert.match(out, /type "kernel"[^]*load 0x40400000[^]*hash-1 sha256 [\da-f]{64}/);
  assert.match(
    out,
    /signs a payload of \d+ bytes[^]*signs pre-load header[^]*signs in-toto statement/,
  );
  await assertEqualsDirect(w, "--signatures response");
  assert.ok(w.has("dist/provenance.dsse.json"));
});

Deno.test("a changed load address shows, and the build machine refuses the response", async () => {
  using w = site("a");
  const code = codeIn((await w.fitseal("request -o request")).out);
  forge(w, Uint8Array.of(0x40, 0x40, 0, 0), Uint8Array.of(0x40, 0x50, 0, 0));
  await w.refuses(`${SIGN} --yes --code ${code}`, /the request's code is/);
  for (const empty of ["''", "' '"]) {
    await w.refuses(`${SIGN} --yes --code ${empty}`, /--code is empty/);
  }
  const { out } = await w.fitseal(`${SIGN} --yes`);
  assert.match(out, /load 0x40500000/);
  assert.notEqual(codeIn(out), code);
  await w.refuses("release --signatures response", /another request[^]*had been altered/);
  assert.ok(!w.has("dist"));
});

Deno.test("what is shown and allowed follows from the bytes, never from the request's labels", async () => {
  using w = site("a");
  w.write("secure/keys.yaml", keysYaml({ a: { allow: { purposes: ["image"] } } }));
  await w.fitseal("request -o request");
  forge(w, '"purpose":"configuration"', '"purpose":"image"        ');
  forge(w, "/configurations/conf-1", "\\u001b[1Aimages/kernel");
  const { out, err } = await w.refuses(
    `${SIGN} --yes`,
    /key "a" may not make configuration signatures/,
  );
  assert.match(out, /signs FIT configuration/);
  assert.ok(![..."\x1b\t"].some((control) => (out + err).includes(control)));
  assert.ok(!w.has("response"));
});

Deno.test("a bare digest needs the key's permission, and --payloads does without", async () => {
  using w = site("{ key: a, images: true }");
  assert.match((await w.fitseal("request -o request")).err, /asked to sign a bare digest/);
  await w.refuses(
    `${SIGN} --yes`,
    /may not sign what cannot be inspected[^]*UNSEEN: a bare digest/,
  );
  await w.fitseal("request --payloads -o whole");
  assert.match(
    (await w.fitseal("sign-request whole --keys secure -o first --yes")).out,
    /a payload of 5003 bytes/,
  );
  w.write(
    "secure/keys.yaml",
    keysYaml({ a: { allow: { "bare-digests": true, algos: ["sha512,rsa2048"] } } }),
  );
  await w.refuses(`${SIGN} --yes`, /may not make sha256,rsa2048 signatures/);
  w.write("secure/keys.yaml", keysYaml({ a: { allow: { "bare-digests": true } } }));
  await w.fitseal(`${SIGN} --yes`);
  assert.deepEqual(w.read("response"), w.read("first"));
  await assertEqualsDirect(w, "--signatures response");
});

Deno.test("a long value is shown whole, and one too long for that is unseen", async () => {
  using w = site("a");
  w.edit("release.yaml", "Tab\\t\\e[2J", `${"x".repeat(5000)} init=/bin/sh `);
  await w.fitseal("request -o request");
  assert.match((await w.fitseal(`${SIGN} --yes`)).out, /description "x{5000} init=\/bin\/sh /);
  w.edit("release.yaml", "init", "x".repeat(65536));
  await w.fitseal("request -o request");
  await w.refuses(`${SIGN} --yes`, /may not sign what cannot be[^]*UNSEEN[^]*too many to show/);
});

Deno.test("a structure cannot pass as a payload, nor hide in values that come later", async () => {
  class Later extends Deferred {
    protected compute = () => new Uint8Array(this.size);
  }
  const hidden = Source.over(
    new DeferredDigest("crc32", Source.over(new Later(4, Source.EMPTY), 4)),
    4,
  );
  const tags = Uint8Array.of(0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 9);
  for (
    const message of [Source.of(tags), Source.of(tags.slice(12)), Source.of(tags).patch(0, hidden)]
  ) {
    assert.deepEqual((await meaningOfMessage(message)).purposes, []);
  }
  assert.equal((await meaningOfMessage(Source.of(noise("payload", 200)))).payload, true);
});

Deno.test("custodians answer for their own keys, in turn where one covers another", async () => {
  using w = site("[a, c]", PRE_LOAD);
  await w.fitseal("request -o request");
  const sign = (key: string, more = "") =>
    `sign-request request --keys secure --key ${key} -o ${key}.response -y ${more}`;
  for (const key of "ac") await w.fitseal(sign(key));
  await w.refuses(
    sign("b", "--signatures a.response"),
    /covers others that are not made yet, by key "c"/,
  );
  await w.refuses(
    "release --signatures a.response",
    /3 signatures are still missing, by key "c": 2 \(kernel\.itb.*by key "b"/,
  );
  await w.fitseal(sign("b", "--signatures a.response --signatures c.response"));
  await assertEqualsDirect(
    w,
    "--signatures b.response --signatures a.response --signatures c.response",
  );
  await w.refuses(
    "sign-request request --keys keys -o none -y",
    /none of the request's signatures is for a private key here/,
  );
});

Deno.test("damaged requests and responses, changed inputs, and no consent are refused", async () => {
  using w = site("a");
  await w.fitseal("request -o request");
  const request = w.read("request");
  const text = (bytes: Uint8Array, from: RegExp, to: string) =>
    Buffer.from(Buffer.from(bytes).toString("latin1").replace(from, to), "latin1");
  const requests: [Uint8Array, RegExp][] = [
    [request.slice(0, -100), /the request is cut off/],
    [request.map((byte, i) => i === request.length - 200 ? byte ^ 1 : byte), /altered or damaged/],
    [Buffer.concat([request, noise("more", 9)]), /the request is oversized/],
    [text(request, /\n\d+/, "\n99999999999"), /oversized: the limits are/],
    [text(request, /request 1/, "request 2"), /format version 2[^]*Upgrade/],
    [noise("other", 500), /not a signing request/],
  ];
  for (const [bytes, message] of requests) {
    w.write("bad", bytes);
    await w.refuses("sign-request bad --keys secure -o response --yes", message);
  }
  for (const input of ["no\n", ""]) await w.refuses(SIGN, /nothing was signed/, { input });
  assert.ok(!w.has("response") && !w.has("secure/signing.log"));

  await w.fitseal(`${SIGN} --yes`);
  const response = w.read("response");
  const responses: [Uint8Array, RegExp][] = [
    [response.slice(0, -9), /not a whole response/],
    [text(response, /"value": "..../, '"value": "AAAA'), /altered or damaged/],
    [text(response, /"version": 1/, '"version": 7'), /format version 7/],
    [request, /this is a request, not a response/],
  ];
  for (const [bytes, message] of responses) {
    w.write("bad", bytes);
    await w.refuses("release --signatures bad", message);
  }
  w.flip("Image", 0);
  await w.refuses("release --signatures response", /another request[^]*the input Image differs/);
  assert.ok(!w.has("dist"));
});

Deno.test("the log records each signature, and shows a changed, removed or cut-off entry", async () => {
  using w = site("[a, b, c]");
  await w.fitseal("request -o request");
  const head = /ends with (\w+)/.exec((await w.fitseal(`${SIGN} --yes`)).err)![1];
  assert.match((await w.fitseal(`log secure --expect ${head}`)).out, /whole: 3 signatures/);
  const lines = w.text("secure/signing.log").split(/(?<=\n)/);
  const cases: [string[], RegExp][] = [
    [lines.slice(0, 2), /no entry has the hash/],
    [
      lines.with(1, lines[1].replace('"key":"b"', '"key":"x"')),
      /signing\.log:2: the chain is broken/,
    ],
    [lines.slice(1), /signing\.log:1: the chain is broken/],
  ];
  for (const [kept, message] of cases) {
    w.write("secure/signing.log", kept.join(""));
    await w.refuses(`log secure --expect ${head}`, message, { status: 1 });
  }
  await w.refuses(`${SIGN} --yes`, /Nothing is signed without a log/);
});

testWith(["openssl"], "openssl alone gives the same RSA release, in rounds", async () => {
  using w = site("[a, { key: b, padding: pss }]", PRE_LOAD);
  const round = async (more: string) => {
    await w.fitseal(`request --export files ${more}`);
    await w.tool("sh sign.sh", { cwd: w.path("files"), env: { KEYS: w.path("secure") } });
  };
  await round("");
  await w.refuses("release --signatures files", /2 signatures are still missing/);
  await round("--signatures files");
  await round("--signatures files");
  await assertEqualsDirect(w, "--signatures files");
  const signature = Object.keys(w.digests("files")).find((name) => name.endsWith("001-a.sig"))!;
  w.flip(`files/${signature}`, 3);
  await w.refuses(
    "release --signatures files",
    /signature 1 .* is not a valid sha256,rsa2048 signature by "a"/,
  );
});

testWith(["openssl"], "an ECDSA signature comes back from openssl in DER", async () => {
  using w = site("c");
  await w.fitseal("request --export files");
  await w.tool("sh sign.sh", { cwd: w.path("files"), env: { KEYS: w.path("secure") } });
  await w.fitseal("release --signatures files");
  await w.fitseal("verify dist/kernel.itb --keys keys");
});

Deno.test("an existing FIT or flash image makes the trip too", async () => {
  using w = fitWorkspace({ "kernel.its": its({ conf: signatureNode() }) });
  w.bring("keys.example/os.crt", "public/os.crt");
  w.write(
    "release.yaml",
    "version: 1\noutputs: { flash: { image: { entries: { fit: { file: fit }, fdtmap: { offset: 64K } } } } }",
  );
  await w.fitseal("build kernel.its -o fit");
  await w.fitseal("release -o .");
  for (const name of ["fit", "flash"]) {
    await w.fitseal(`request ${name} --keys public -o request`);
    await w.fitseal("sign-request request --keys keys -o response --yes");
    await w.fitseal(`sign ${name} --keys public --signatures response -o offline`);
    await w.fitseal(`sign ${name} --keys keys -o direct`);
    assert.deepEqual(w.read("offline"), w.read("direct"));
    assert.notDeepEqual(w.read("offline"), w.read(name));
  }
});

testWith([KERNEL, INITRD], "the request for the Debian example is under 16 KB", async () => {
  using w = new Workspace();
  for (const path of ["examples/debian-qemu", "keys.example"]) w.bring(path);
  await w.fitseal("request -f examples/debian-qemu/release.yaml -o request");
  assert.ok(w.read("request").length < 16_000);
});
