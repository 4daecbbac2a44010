import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { audit, type AuditReport, release } from "../../mod.ts";
import { Source } from "../../src/bytes/source.ts";
import { readTree } from "../../src/fdt/read.ts";
import { keysYaml } from "../support/key_tools.ts";
import { testWith } from "../support/programs.ts";
import { makeToken, SOFTHSM } from "../support/softhsm.ts";
import {
  exampleWorkspace,
  fitWorkspace,
  its,
  opensslKey,
  SEEDED,
  signatureNode,
} from "../support/trees.ts";
import { noise, type Workspace } from "../support/workspace.ts";

function audited(w: Workspace, shipped = "dist", keys?: string) {
  return audit({
    file: w.path("release.yaml"),
    shipped: w.path(shipped),
    keys: keys && w.path(keys),
  });
}

function statuses({ outputs, records }: AuditReport) {
  return Object.fromEntries([...outputs, ...records].map(({ name, status }) => [name, status]));
}

async function shippedExample() {
  const w = exampleWorkspace();
  await release({ file: w.path("release.yaml") });
  w.bring("keys.example/os.crt", "public/os.crt");
  return w;
}

Deno.test("a release audits as identical from public keys, and extra or missing files are listed", async () => {
  using w = await shippedExample();
  w.write("dist/notes/extra.txt", "");
  const { out } = await w.fitseal("audit --keys public --shipped dist --statement result.json");
  assert.match(out, /identical +flash\.bin; boot chain verified[^]*unexplained +notes\/extra\.txt/);
  const { subject, predicate } = JSON.parse(w.text("result.json"));
  assert.deepEqual([subject[3].digest.sha256, predicate.verdict], [
    w.digests("dist")["flash.bin"],
    "identical",
  ]);
  await w.refuses(
    "audit --keys public --shipped dist --strict",
    /--strict fails: .* 1 unexplained file/,
    { status: 1 },
  );
  Deno.removeSync(w.path("dist/kernel.itb"));
  await w.refuses(
    "audit --keys public --shipped dist",
    /missing +kernel\.itb[^]*identical +flash\.bin/,
    { status: 1 },
  );
});

Deno.test("one changed byte anywhere fails the audit, which names the entry or gap that holds it", async () => {
  using w = await shippedExample();
  const { outputs, records } = await audited(w, "dist", "public");
  const entries = outputs.find(({ name }) => name === "flash.bin")!.map!;
  const stretches = [
    ...[...outputs, ...records].map(({ name }) => ({
      name,
      offset: 0,
      size: w.read(`dist/${name}`).length,
    })),
    ...entries.map(({ offset, size }) => ({ name: "flash.bin", offset, size })),
  ];
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...stretches),
      fc.noBias(fc.nat()),
      fc.integer({ min: 1, max: 255 }),
      async (stretch, n, mask) => {
        const { name } = stretch;
        const [whole, at] = [w.read(`dist/${name}`), stretch.offset + n % stretch.size];
        w.write(`dist/${name}`, whole.with(at, whole[at] ^ mask));
        const report = await audited(w, "dist", "public");
        w.write(`dist/${name}`, whole);
        assert.notEqual(report.verdict, "identical");
        const entry = name === "flash.bin" && entries.findLast(({ offset }) => offset <= at)!;
        const holder = !entry
          ? name
          : `${name} > ${at < entry.offset + entry.size ? "" : "the gap after "}${entry.path}`;
        const places = [...report.outputs, ...report.records].flatMap((file) =>
          file.differences.map(({ place }) => place)
        );
        assert.ok(
          places.some((place) => `${place} `.startsWith(`${holder} `)),
          `${name} ${at}: ${places}`,
        );
      },
    ),
    { ...SEEDED, numRuns: 100 },
  );
});

Deno.test("a signature that does not hold is found even where every copy has it", async () => {
  using w = await shippedExample();
  const { root } = readTree(Source.of(w.read("dist/kernel.itb")), "fit");
  const at =
    root.find("configurations/conf-1/signature-1")!.properties.get("value")!.stored!.offset + 20;
  w.flip("dist/kernel.itb", at);
  w.flip("dist/flash.bin", 0x10000 + at);
  const report = await audited(w);
  assert.deepEqual(report.outputs.map(({ status }) => status), [
    "identical",
    "different",
    "identical",
    "different",
  ]);
  assert.match(report.outputs[1].differences[0].what, /does not hold for the key "os"/);
});

Deno.test("a changed input is named from the shipped manifest, and a revoked key fails the chain", async () => {
  using w = await shippedExample();
  w.write("public/keys.yaml", keysYaml({ os: { status: "revoked" } }));
  const revoked = await audited(w, "dist", "public");
  assert.deepEqual([revoked.verdict, /"os" is revoked/.test(revoked.notes.join())], [
    "identical",
    true,
  ]);
  await w.refuses(
    "audit --keys public --shipped dist --strict",
    /--strict fails: the boot chain of kernel.itb is "failed"[^]*error: .*"os" is revoked/,
    { status: 1 },
  );
  w.flip("examples/small/initrd.txt", 2);
  const { verdict, notes } = await audited(w);
  assert.equal(verdict, "different");
  assert.match(notes[0], /the input examples\/small\/initrd\.txt differs/);
});

const ITS_RELEASE = `version: 1
timestamp: 1700000000
outputs:
  u-boot.dtb: { dtb: u-boot.dtb, trust: { key: dev, required: conf } }
  kernel.itb: { its: kernel.its }
`;

async function byMkimage(w: Workspace, source = "kernel.its", flags = "") {
  w.write("dist/u-boot.dtb", w.read("u-boot.dtb"));
  const env = { SOURCE_DATE_EPOCH: "1700000000" };
  await w.tool(`mkimage ${flags} -k keys -K dist/u-boot.dtb -r -f ${source} dist/kernel.itb`, {
    env,
  });
  return await audited(w);
}

testWith(
  ["mkimage", "openssl"],
  "mkimage's FIT is equivalent, until its kernel or address changes",
  async () => {
    using w = fitWorkspace({
      "kernel.its": its({ conf: signatureNode("dev") }),
      "release.yaml": ITS_RELEASE,
    });
    await opensslKey(w, "dev");
    const report = await byMkimage(w);
    assert.equal(
      report.verdict,
      "equivalent",
      JSON.stringify(report.outputs.map((file) => file.differences)),
    );
    await w.refuses("audit --shipped dist", /signer-name "fitseal" -> "mkimage"\n +harmless/, {
      status: 1,
    });
    await w.fitseal("audit --shipped dist --allow-equivalent");

    w.write("other", noise("other", 5003));
    const changes = [
      ['"Image"', '"other"', /kernel\.itb > \/images\/kernel: \d+ bytes differ/],
      [
        "load = <0x40400000>",
        "load = <0x40500000>",
        /kernel\.itb > \/images\/kernel: load 0x40400000 -> 0x40500000/,
      ],
    ] as const;
    for (const [from, to, message] of changes) {
      w.write("changed.its", w.text("kernel.its").replace(from, to));
      assert.equal((await byMkimage(w, "changed.its")).verdict, "different");
      await w.refuses("audit --shipped dist --allow-equivalent", message, { status: 1 });
    }
  },
);

testWith(["mkimage", "openssl"], "mkimage's external PSS FIT is equivalent too", async () => {
  const conf = signatureNode("dev", "sha256,rsa2048", 'padding = "pss";');
  using w = fitWorkspace({
    "kernel.its": its({ conf }),
    "release.yaml": ITS_RELEASE.replace("kernel.its", "kernel.its, external: true"),
  });
  await opensslKey(w, "dev");
  const report = await byMkimage(w, "kernel.its", "-E");
  assert.equal(
    report.verdict,
    "equivalent",
    JSON.stringify(report.outputs.map((file) => file.differences)),
  );
});

testWith(["mkimage", "openssl"], "nothing hidden in mkimage's FIT passes as harmless", async () => {
  using w = fitWorkspace({
    "kernel.its": its({ conf: signatureNode("dev") }),
    "release.yaml": ITS_RELEASE,
  });
  await opensslKey(w, "dev");
  await byMkimage(w);
  const fit = Buffer.from(w.read("dist/kernel.itb"));
  const { root, stored } = readTree(Source.of(fit), "fit");
  const hint = root.find("configurations")!.properties.get("default")!;
  const withText = (at: number, text: string) =>
    Buffer.concat([fit.subarray(0, at), Buffer.from(text), fit.subarray(at + text.length)]);
  assert.ok(stored.tail.size > 6);
  const hidings = [
    withText(fit.length - 6, "hidden"),
    withText(hint.stored!.offset + 12 + hint.value.size, "x"),
    withText(fit.length, "appended"),
    withText(fit.indexOf("mkimage"), "message"),
  ];
  for (const bytes of hidings) {
    w.write("dist/kernel.itb", bytes);
    assert.equal(statuses(await audited(w))["kernel.itb"], "different");
  }
});

testWith(
  SOFTHSM,
  "a token's ECDSA release audits as identical from public keys alone",
  async () => {
    using w = fitWorkspace({
      "kernel.its": its({ conf: signatureNode("dev", "sha256,ecdsa256") }),
      "release.yaml": `${ITS_RELEASE}provenance: dev\n`,
    });
    const token = await makeToken(w);
    await token.generateKey("dev", "EC:prime256v1");
    await w.fitseal(`keys import dev --keys hsm --token ${token.uri("dev")}`, token.access);
    await w.fitseal("release --keys hsm --pin-env TOKEN_PIN", token.access);
    w.write("public/dev.pub", w.read("hsm/dev.pub"));
    const { out } = await w.fitseal("audit --keys public --shipped dist --json");
    assert.deepEqual(new Set(Object.values(statuses(JSON.parse(out)))), new Set(["identical"]));
  },
);

Deno.test("without the AES key, what needs it is not rebuilt, and never identical", async () => {
  const kernel = 'cipher { algo = "aes128"; key-name-hint = "aes"; };';
  using w = fitWorkspace({
    "kernel.its": its({ kernel }),
    "keys/aes.bin": noise("aes", 16),
    "release.yaml": `${
      ITS_RELEASE.replace(
        "trust: { key: dev",
        "decrypt: { key: aes, algo: aes128 }, trust: { key: os",
      )
    }  flash.bin: { image: { entries: { fit: { output: kernel.itb } } } }`,
  });
  await release({ file: w.path("release.yaml") });
  assert.equal((await audited(w)).verdict, "identical");
  Deno.removeSync(w.path("keys/aes.bin"));
  const report = await audited(w);
  assert.deepEqual(report.outputs.map(({ status }) => status), Array(3).fill("not rebuilt"));
  await w.refuses("audit --shipped dist --allow-equivalent", /no AES key or IV "aes"/, {
    status: 1,
  });
});

testWith(
  ["openssl"],
  "openssl verifies the provenance's envelope, and audit checks it",
  async () => {
    using w = await shippedExample();
    w.edit("release.yaml", "outputs:", "provenance: ec\noutputs:");
    await w.fitseal("release");
    const text = w.text("dist/provenance.dsse.json");
    const { payload, payloadType, signatures: [{ sig }] } = JSON.parse(text);
    const statement = Buffer.from(payload, "base64");
    assert.equal(statement.toString(), w.text("dist/provenance.json"));
    const { subject, predicateType } = JSON.parse(statement.toString());
    assert.deepEqual([subject[3].digest.sha256, predicateType], [
      w.digests("dist")["flash.bin"],
      "https://slsa.dev/provenance/v1",
    ]);
    w.write(
      "message",
      `DSSEv1 ${payloadType.length} ${payloadType} ${statement.length} ${statement}`,
    );
    w.write("signature", Buffer.from(sig, "base64"));
    await w.tool("openssl x509 -in keys.example/ec.crt -pubkey -noout -out ec.pub");
    await w.tool("openssl dgst -sha256 -verify ec.pub -signature signature message");

    assert.equal((await audited(w)).verdict, "identical");
    w.write(
      "dist/provenance.dsse.json",
      text.replace(payload, btoa(statement.toString().replace("flash", "flesh"))),
    );
    assert.equal(statuses(await audited(w))["provenance.dsse.json"], "different");
    Deno.removeSync(w.path("dist/provenance.dsse.json"));
    assert.equal((await audited(w)).verdict, "different");
  },
);

Deno.test("text from an image stays text on the page and in the terminal", async () => {
  using w = await shippedExample();
  const fit = Buffer.from(w.read("dist/kernel.itb"));
  fit.write("<script>\x1b[1m'\"", fit.indexOf("Example system"));
  fit.write("<b>\x1b[1m", fit.lastIndexOf("ramdisk", fit.indexOf("Initial ramdisk")));
  w.write("dist/kernel.itb", fit);
  w.write("dist/<img src=x>", "");
  const { out } = await w.refuses("audit --shipped dist --html page.html", /<b>\\x1b\[1m/, {
    status: 1,
  });
  const page = w.text("page.html");
  assert.ok(!out.includes("\x1b") && !page.includes("\x1b"));
  assert.doesNotMatch(page, /<(script|b|img)\b|src=["']|href=/);
  assert.match(page, /Differences[^]*&#60;b&#62;[^]*Flash map[^]*Chain of trust/);
});

Deno.test("a FIT that is also shipped bare is not faulted for lacking its header", async () => {
  const entries = "pre-load: { content: fit, key-name: os }, fit: { output: kernel.itb }";
  using w = fitWorkspace({
    "release.yaml": `${ITS_RELEASE.replace("trust: { key: dev", "pre-load: os, trust: { key: os")}
  flash.bin: { image: { entries: { ${entries} } } }`,
  });
  await release({ file: w.path("release.yaml") });
  await w.fitseal("audit --shipped dist --strict");
});

Deno.test("an open tree is never green, and revoked provenance fails an audit", async () => {
  using w = fitWorkspace({
    "release.yaml": `version: 1
provenance: firmware
outputs:
  u-boot.dtb: { dtb: u-boot.dtb, trust: os }
  kernel.itb: { its: kernel.its }`,
  });
  await w.fitseal("release");
  const { out } = await w.fitseal("audit --shipped dist --html page.html");
  assert.match(out, /^identical: .*but the boot chain of .*kernel.itb has failed$/m);
  assert.match(w.text("page.html"), /class="verdict bad"/);
  assert.equal((await audited(w)).chain, "failed");
  await w.fitseal("keys set firmware --status revoked --keys keys");
  await w.refuses("audit --shipped dist", /"firmware" that signs it is revoked/, { status: 1 });
});
