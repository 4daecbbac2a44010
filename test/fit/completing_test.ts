// What building and signing supply, tolerate and warn of in FITs that other tools describe.
import assert from "node:assert/strict";
import * as fc from "fast-check";
import { settle } from "../../src/bytes/deferred.ts";
import { Source } from "../../src/bytes/source.ts";
import { Node } from "../../src/fdt/tree.ts";
import { writeTree } from "../../src/fdt/write.ts";
import { checkDescription } from "../../src/fit/check.ts";
import { embedCipherKey } from "../../src/fit/cipher.ts";
import { hashesOf, imagesOf, readFit } from "../../src/fit/fit.ts";
import { replaceImages } from "../../src/fit/replace.ts";
import { signFit, type SignOptions } from "../../src/fit/sign.ts";
import { NO_KEYS } from "../../src/keys/keyring.ts";
import { faultsIn, KEYS } from "../support/flash.ts";
import { compile, dtb, its, SEEDED, signatureNode } from "../support/trees.ts";
import { noise } from "../support/workspace.ts";

const FILES = { "Image": noise("kernel", 301), "board.dtb": dtb('model = "b";') };

/** As dtc alone makes it: with no timestamp and no hash values. */
function compiled(source: string) {
  return writeTree(compile(source, FILES));
}

async function sign(fit: Source, options: Partial<SignOptions> = {}) {
  const warnings: string[] = [];
  const warn = (message: string) => void warnings.push(message);
  const signed = await signFit(fit, "fit", { keys: KEYS, timestamp: 7, warn, ...options });
  const source = Source.of((await settle(signed)).read());
  return { source, root: readFit(source, "fit").tree.root, warnings: warnings.join("\n") };
}

Deno.test("a FIT for another loader is a warning in an .its, and an error in YAML", () => {
  const marked = (fdt: string) =>
    its().replaceAll("0x40400000", "0xffffff01").replace(
      '"flat_dt";',
      `"flat_dt"; load = <${fdt}>;`,
    );
  const cases: [string, RegExp][] = [
    [its().replace("load = <0x40400000>;", ""), /needs "load"/],
    [its().replace('os = "linux";', ""), /needs "os"/],
    [its().replace('"arm64"', '""'), /unknown arch ""/],
    [marked("0xffffff00"), /fdt .* overlaps kernel/],
    [marked("0xffffff02"), /misaligned/],
  ];
  for (const [source, message] of cases) {
    const { root } = compile(source, FILES);
    const warnings: string[] = [];
    checkDescription(root, "unbootable", (text) => warnings.push(text));
    assert.match(warnings.join("\n"), message);
    assert.throws(() => checkDescription(root, "invalid", () => {}), message);
  }
  const { root } = compile(marked("0xfffffef8"), FILES);
  assert.throws(() => checkDescription(root, "unbootable", () => {}), /overlaps/);
});

Deno.test("adding a signature adds the hashes that it needs, and no others", async () => {
  const spare = 'spare { data = [00]; type = "script"; };';
  const bare = its({ conf: "", images: spare }).replace('hash-1 { algo = "sha256"; };', "");
  const algos = (root: Node) => imagesOf(root).map((n) => hashesOf(n).map((h) => h.string("algo")));
  const { source, root } = await sign(compiled(bare), { add: [{ key: "os" }], addTimestamp: true });
  assert.deepEqual(await faultsIn(source.read()), []);
  assert.deepEqual(algos(root), [["sha256"], ["sha256"], []]);
  const strong = await sign(compiled(bare), { add: [{ key: "os", algo: "sha512,rsa2048" }] });
  assert.deepEqual(algos(strong.root), [["sha512"], ["sha256"], []]);
  const each = await sign(compiled(bare), { add: [{ key: "os", images: true }] });
  assert.deepEqual(algos(each.root), [[], ["sha256"], []]);
});

Deno.test("signing adds a missing timestamp only where it may and spoils no signature", async () => {
  const stamped = await sign(compiled(its()), { addTimestamp: true });
  assert.deepEqual([stamped.root.number("timestamp"), stamped.warnings], [7, ""]);
  assert.deepEqual(await faultsIn(stamped.source.read()), []);

  const plain = await sign(compiled(its()));
  assert.ok(!plain.root.has("timestamp"));
  assert.match(plain.warnings, /it has no timestamp/);

  const again = await sign(plain.source, { addTimestamp: true });
  assert.deepEqual(again.source.read(), plain.source.read());
  assert.match(again.warnings, /adding one would spoil \/configurations\/conf-1\/signature-1/);

  const images = await sign(compiled(its({ kernel: signatureNode(), conf: "" })));
  assert.ok((await sign(images.source, { addTimestamp: true })).root.has("timestamp"));
});

function secrets(key: Uint8Array, iv: Uint8Array) {
  return { ...NO_KEYS, secret: (name: string) => Source.of(name === "k" ? key : iv) };
}

Deno.test("embedding warns of an IV that is any part of its key, and of no other", () => {
  const kinds = fc.constantFrom("aes128", "aes192", "aes256" as const);
  const property = fc.property(kinds, fc.nat(), fc.boolean(), (algo, seed, shared) => {
    const key = noise(`key ${seed}`, Number(algo.slice(3)) / 8);
    const start = seed % (key.length - 15);
    const iv = shared ? key.slice(start, start + 16) : noise(`iv ${seed}`, 16);
    const warnings: string[] = [];
    const cipher = { algo, keyName: "k", ivName: "v" };
    embedCipherKey(new Node(), cipher, secrets(key, iv), (text) => warnings.push(text));
    assert.match(warnings.join(), shared ? /the IV "v" is .* the key "k"/ : /^$/);
  });
  fc.assert(property, SEEDED);
});

Deno.test("encrypting and replacing warn of an IV from the key, named or written out", async () => {
  const key = noise("key", 32);
  const keys = secrets(key, key.slice(0, 16));
  const fit = (iv: string) =>
    compiled(its({ conf: "", kernel: `cipher { algo = "aes256"; key-name-hint = "k"; ${iv} };` }));
  const named = await sign(fit('iv-name-hint = "v";'), { keys });
  assert.match(named.warnings, /the IV "v" is a part of the key "k"/);
  const written = await sign(fit(`iv = [${key.slice(16).toHex()}];`), { keys });
  assert.match(written.warnings, /the IV is a part of the key "k"/);
  assert.doesNotMatch((await sign(fit(""), { keys })).warnings, /IV/);

  const warnings: string[] = [];
  const options = { keys, timestamp: 7, warn: (text: string) => void warnings.push(text) };
  await replaceImages(named.source, "fit", new Map([["kernel", Source.fill(9)]]), options);
  assert.match(warnings.join(), /the IV "v" is a part of the key "k"/);
});
