// FITs in memory: checks, signing, editing and verifying.
import assert from "node:assert/strict";
import { join } from "node:path";
import * as fc from "fast-check";
import { optional } from "../../src/base/errors.ts";
import { settle } from "../../src/bytes/deferred.ts";
import { Source } from "../../src/bytes/source.ts";
import { Node } from "../../src/fdt/tree.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { buildFit, type BuildOptions } from "../../src/fit/build.ts";
import { readTrust, setTrust, type TrustedKey } from "../../src/fit/control.ts";
import { externalRange, findImage, imagesOf, payloadOf, readFit } from "../../src/fit/fit.ts";
import { replaceImages } from "../../src/fit/replace.ts";
import { signFit, type SignOptions } from "../../src/fit/sign.ts";
import { verifyFit } from "../../src/fit/verify.ts";
import { openKeyDirectory } from "../../src/keys/directory/directory.ts";
import { StoreKeyring } from "../../src/keys/keyring.ts";
import { compile, dtb, its, SEEDED, signatureNode } from "../support/trees.ts";
import { noise, ROOT } from "../support/workspace.ts";

const quiet = () => {};
const store = await openKeyDirectory(join(ROOT, "keys.example"), { warn: quiet });
const keys = new StoreKeyring(store, { warn: quiet });
const FILES = { "Image": noise("kernel", 301), "board.dtb": dtb('model = "b";') };

function build(source = its(), options: Partial<BuildOptions> = {}) {
  return buildFit(compile(source, FILES), { timestamp: 7, warn: quiet, ...options });
}

async function sign(fit: Source, options: Partial<SignOptions> = {}) {
  const signed = await signFit(fit, "fit", { keys, timestamp: 7, warn: quiet, ...options });
  return Source.of((await settle(signed)).read());
}

function trusting(
  mode: "all" | "any",
  ...list: (string | Partial<TrustedKey> & { name: string })[]
) {
  const root = new Node();
  const full = list.map((key) => typeof key === "string" ? { name: key } : key)
    .map((key) => ({ required: "conf" as const, publicKey: keys.publicKey(key.name), ...key }));
  setTrust(root, full, mode);
  return readTrust(root);
}

async function faults(fit: Source, trust = trusting("all", "os")) {
  return (await verifyFit(readFit(fit, "fit"), trust)).faults.map((f) => `${f.path}: ${f.message}`)
    .join("\n");
}

function edited(source: Source, edit: (root: Node) => unknown) {
  const fit = readFit(source, "fit");
  edit(fit.tree.root);
  return writeTree(fit.tree);
}

const image = (name: string, more: string, type = "firmware") =>
  `${name} { data = [0102030405060708]; type = "${type}"; arch = "arm64"; ${more} hash { algo = "sha256"; }; };`;

Deno.test("buildFit() refuses what no board boots, and names the node and the line", () => {
  const change = (from: string, to: string) => its().replace(from, to);
  const many = Array.from({ length: 50 }, (_, i) => `f${i}`);
  const loadables = (...names: string[]) =>
    `loadables = "${names.join('", "')}"; ${signatureNode()}`;
  const cases: [string, RegExp][] = [
    [change('"arm64"', '"arm65"'), /in\.dts:10:7: \/images\/kernel: unknown arch "arm65"/],
    [change('type = "kernel";', ""), /\/images\/kernel: every image needs "type"/],
    [change('fdt = "fdt"', 'fdt = "ftd"'), /conf-1: fdt names "ftd", and there is no such image/],
    [change('default = "conf-1"', 'default = "c"'), /the default "c" is not a configuration/],
    [change('description = "test";', ""), /a FIT needs a "description"/],
    [change("hash-1", "hash@1"), /hash@1: U-Boot refuses "@"/],
    [change('hash-1 { algo = "sha256"; };', ""), /\/images\/kernel: it has no hash node/],
    [
      change('algo = "sha256";', 'algo = "sha256"; uboot-ignore = <1>;'),
      /only hashes with uboot-ignore/,
    ],
    [change('type = "flat_dt";', 'type = "flat_dt"; load = <0x1002>;'), /0x1002 is misaligned/],
    [its({ hash: "sha3" }), /hash-1: unknown hash "sha3"/],
    [its({ conf: signatureNode("os", "sha256,rsa1024") }), /unknown kind of key "rsa1024"/],
    [its({ conf: signatureNode("os", "sha256,rsa2048", 'padding = "oaep";') }), /unknown padding/],
    [
      its({ images: image("atf", "load = <0x40400100>;"), conf: loadables("atf") }),
      /kernel \(0x40400000 to 0x4040012d\) overlaps atf \(0x40400100 to 0x40400108\)/,
    ],
    [
      its({ images: many.map((name) => image(name, "")).join(""), conf: loadables(...many) }),
      /would cover 106 nodes, and U-Boot's limit is 100/,
    ],
    [its({ images: image("x".repeat(190), "") }), /path is too long/],
  ];
  for (const [source, message] of cases) assert.throws(() => build(source), message);
});

Deno.test("buildFit() only warns of what mkimage accepts and boards boot", () => {
  const overlay = (name: string) =>
    image(name, "load = <0x1000>;", "flat_dt").replace(
      /data = [^;]*;/,
      'data = /incbin/("board.dtb");',
    );
  const cases: [string, RegExp | undefined][] = [
    [its({ images: image("blob", "", "blob") }), /unknown type "blob"/],
    [its({ conf: "" }).replace("kernel {", "kernel@1 {"), /refuses "@" in a node name once/],
    [its().replace('compression = "none";', ""), /no "compression"/],
    [its().replace('"arm64"', '"ARM64"'), undefined],
    [
      its({ images: overlay("a") + overlay("b") }).replace('fdt = "fdt"', 'fdt = "fdt", "a", "b"'),
      undefined,
    ],
  ];
  for (const [source, warning] of cases) {
    const warnings: string[] = [];
    build(source, { warn: (message) => warnings.push(message) });
    assert.match(warnings.join("\n"), warning ?? /^$/);
  }
});

Deno.test("no byte of a signed FIT can change what boots without verifyFit() noticing", async () => {
  const signed = await sign(build());
  const booted = (source: Source) => {
    const fit = readFit(source, "fit");
    const conf = fit.tree.root.find("configurations/conf-1")!;
    const nodes = [fit.tree.root, conf, ...imagesOf(fit.tree.root).flatMap((node) => node.walk())];
    return nodes.map((
      node,
    ) => [node.path, [...node.properties].map(([k, p]) => [k, p.value.read().toHex()])]);
  };
  const trust = trusting("all", "os");
  assert.equal(await faults(signed, trust), "");
  let refused = 0;
  for (let at = 0; at < signed.size; at++) {
    const changed = signed.patch(at, Uint8Array.of(signed.read(at, at + 1)[0] ^ 1));
    if (!optional(() => readFit(changed, "fit")) || await faults(changed, trust)) refused++;
    else assert.deepEqual(booted(changed), booted(signed), `byte ${at}`);
  }
  assert.ok(refused > signed.size * 0.8);
});

Deno.test("verifyFit() follows required, required-mode and the key's algorithm", async () => {
  const signed = await sign(build());
  assert.match(await faults(signed, trusting("all", "os", "firmware")), /"firmware" did not sign/);
  assert.equal(await faults(signed, trusting("any", "os", "firmware")), "");
  assert.match(await faults(signed, trusting("any", "ec", "firmware")), /did not sign/);
  assert.match(
    await faults(signed, trusting("all", { name: "os", algo: "sha512,rsa2048" })),
    /is for sha512/,
  );
  assert.match(
    await faults(signed, trusting("all", { name: "os", required: "image" })),
    /\/images\/kernel/,
  );
  assert.match(await faults(build()), /it has no value/);
  const broken = trusting("all", "os").keys[0].node.set("rsa,n0-inverse", 1);
  assert.match(await faults(signed, readTrust(broken.root)), /n0-inverse does not belong/);
});

Deno.test("verifyFit() refuses additions that a signature does not cover", async () => {
  const signed = await sign(build());
  const cases: [(root: Node) => unknown, RegExp][] = [
    [
      (root) => root.find("configurations")!.ensure("evil").set("kernel", "kernel"),
      /evil: the required/,
    ],
    [(root) => root.find("images")!.ensure("kernel@0").set("data", "x"), /refuses "@"/],
    [
      (root) => findImage(root, "kernel").setAll({ "data-position": 0, "data-size": 9 }),
      /does not match/,
    ],
    [(root) => root.find("configurations")!.set("default", "none"), /default "none"/],
    [(root) => root.find("configurations")!.remove(), /no configuration/],
  ];
  for (const [edit, message] of cases) assert.match(await faults(edited(signed, edit)), message);
});

Deno.test("a signature covers a dm-verity node", async () => {
  const signed = await sign(build(its({ kernel: "dm-verity { digest = [00 11]; };" })));
  assert.equal(await faults(signed), "");
  const changed = edited(
    signed,
    (root) => root.find("images/kernel/dm-verity")!.set("digest", "x"),
  );
  assert.match(await faults(changed), /did not sign/);
});

Deno.test("custodians can sign in turn, and a node added later spoils what it cannot renew", async () => {
  const both = build(
    its({ conf: signatureNode() + signatureNode("ec", "sha256,ecdsa256", "", "signature-2") }),
  );
  const inTurn = await sign(await sign(both, { only: ["ec"] }), { only: ["os"] });
  assert.equal(await faults(inTurn, trusting("all", "os", "ec")), "");
  const [one, add] = [await sign(build()), [{ key: "firmware" }]];
  await assert.rejects(sign(one, { add, only: ["firmware"] }), /by "os" would no longer hold/);
  assert.equal(await faults(await sign(one, { add }), trusting("all", "os", "firmware")), "");
});

Deno.test("signFit() refuses damaged data, a wrong key size, and data in two places", async () => {
  const damaged = edited(build(), (root) => findImage(root, "kernel").set("data", "other"));
  await assert.rejects(sign(damaged), /does not match this hash/);
  await assert.rejects(
    sign(build(its({ conf: signatureNode("os", "sha256,rsa4096") }))),
    /is rsa2048, but/,
  );
  const twice = edited(
    build(its(), { external: {} }),
    (root) => findImage(root, "kernel").set("data", "x"),
  );
  await assert.rejects(sign(twice.padTo(4096)), /both embedded and external data/);
});

Deno.test("each signature is asked for once, and a wrong answer is refused", async () => {
  const asked: string[] = [];
  const real = await store.key("os").signer();
  const counting = new StoreKeyring(store, {
    warn: quiet,
    signer: { sign: (request) => (asked.push(request.label), real.sign(request)) },
  });
  await sign(build(its({ kernel: signatureNode() })), { keys: counting });
  assert.deepEqual(asked, ["/images/kernel/signature-1", "/configurations/conf-1/signature-1"]);
  const lying = new StoreKeyring(store, {
    warn: quiet,
    signer: { sign: () => Promise.resolve(noise("x", 256)) },
  });
  await assert.rejects(
    sign(build(), { keys: lying }),
    /not a valid sha256,rsa2048 signature by "os"/,
  );
});

Deno.test("any layout keeps its alignment and positions through signing and replacing", async () => {
  const layouts = fc.option(
    fc.record({
      align: fc.constantFrom(4, 8, 64, 512),
      position: fc.constantFrom(undefined, 0x1000),
    }),
    { nil: undefined },
  );
  const replacement = fc.record({
    name: fc.constantFrom("kernel", "fdt"),
    size: fc.integer({ min: 1, max: 1500 }),
  });
  await fc.assert(
    fc.asyncProperty(layouts, replacement, async (external, { name, size }) => {
      const signed = await sign(build(its(), { external }));
      assert.deepEqual((await sign(signed)).read(), signed.read());
      const data = noise("new", size);
      const options = { keys, timestamp: 7, warn: quiet };
      const replaced = await settle(
        await replaceImages(signed, "fit", new Map([[name, Source.of(data)]]), options),
      );
      for (const source of [signed, replaced]) {
        assert.equal(await faults(source), "");
        const fit = readFit(source, "fit");
        const starts = imagesOf(fit.tree.root).map((node) => externalRange(fit, node)?.start);
        const alignments = external && [external.align, Math.max(external.align, 8)];
        const excess = starts.map((start, i) => alignments ? start! % alignments[i] : start);
        assert.deepEqual(excess, external ? [0, 0] : [undefined, undefined]);
        if (external?.position) assert.equal(starts[0], external.position);
      }
      const fit = readFit(replaced, "fit");
      assert.deepEqual(payloadOf(fit, findImage(fit.tree.root, name)).read(), data);
    }),
    SEEDED,
  );
});

Deno.test("signing says so when the tree would outgrow the data's position", async () => {
  const roomy = readFit(build(its(), { external: { position: 0x1000 } }), "fit");
  const tight = build(its(), { external: { position: roomy.tree.stored.size } });
  await assert.rejects(sign(tight), /the FIT's tree needs .* but its data starts at/);
});

Deno.test("replacing without keys removes the stale signature and says so", async () => {
  const warnings: string[] = [];
  const options = { timestamp: 7, warn: (message: string) => warnings.push(message) };
  const replaced = await replaceImages(
    await sign(build()),
    "fit",
    new Map([["kernel", Source.fill(9)]]),
    options,
  );
  assert.match(warnings.join(), /signature by "os" is stale/);
  assert.match(await faults(replaced), /it has no value/);
  assert.equal(await faults(await sign(replaced)), "");
});
