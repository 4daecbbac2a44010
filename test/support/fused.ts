// First stages that are signed for Allwinner's, ST's and Marvell's ROMs.
import assert from "node:assert/strict";
import { createPublicKey, generateKeyPairSync } from "node:crypto";
import { settle } from "../../src/bytes/deferred.ts";
import { utf8 } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import type { BuildOrder } from "../../src/boot-image/format.ts";
import { loadFormat } from "../../src/boot-image/table.ts";
import { judge } from "../../src/chain/judge.ts";
import { readImage } from "../../src/flash/read/read_image.ts";
import { romSignaturesIn } from "../../src/flash/read/rom_signatures.ts";
import type { Keyring } from "../../src/keys/keyring.ts";
import { KEYS } from "./flash.ts";
import { fitseal } from "./in_process.ts";
import { noise, type Workspace } from "./workspace.ts";

const made = new Map<string, string>();

/** A private key in PEM. Each label is made once. */
export function pem(label: string, kind: "rsa" | "ec" = "rsa") {
  return made.getOrInsertComputed(`${kind} ${label}`, () => {
    const { privateKey } = kind === "rsa"
      ? generateKeyPairSync("rsa", { modulusLength: 2048 })
      : generateKeyPairSync("ec", { namedCurve: "P-256" });
    return privateKey.export({ type: "pkcs8", format: "pem" }) as string;
  });
}

export function publicPem(privatePem: string) {
  return createPublicKey(privatePem).export({ type: "spki", format: "pem" }) as string;
}

/** Writes private keys, by their paths, for their owner alone. */
export function writeKeys(w: Workspace, keys: Record<string, string>) {
  for (const [path, text] of Object.entries(keys)) {
    w.write(path, text);
    Deno.chmodSync(w.path(path), 0o600);
  }
}

/** What fitseal said, once it has ended with `status`. */
export async function ends(w: Workspace, line: string, status = 0) {
  const result = await fitseal(w, line);
  assert.equal(result.status, status, `${line}\n${result.said}`);
  return result.said;
}

export const SECURE_CONFIG = "VERSION 1\nKAK os\nCSK firmware\nCSK_INDEX 0\nDATA 0x1 0x2\n";
const ORDERS = {
  sunxi_toc0: { key: "firmware", load: 0x20060n },
  stm32image: { key: "ec", load: 0x2ffc2500n },
  kwbimage: { name: "secure.cfg", load: 0x800000n },
};

const exampleFor = (name: string) => name.startsWith("set-") ? "ec" : name;

/** The example keys, where each member of "set" is the ECDSA one. */
const EXAMPLES: Keyring = {
  lookup: (name) => KEYS.lookup(exampleFor(name)),
  publicKey: (name) => KEYS.publicKey(exampleFor(name)),
  carried: (name) => KEYS.carried(exampleFor(name)),
  signature: (order) => KEYS.signature({ ...order, keyName: exampleFor(order.keyName) }),
  secret: (name, size) => KEYS.secret(name, size),
};

/** Signed with the example keys. */
export async function fusedImage(
  type: keyof typeof ORDERS,
  program: Uint8Array = noise("program", 100),
  more: Partial<BuildOrder> = {},
  config = SECURE_CONFIG,
) {
  const { builder } = await loadFormat(type);
  const order = { type, data: [Source.of(program)], ...ORDERS[type], ...more };
  const files = { open: () => Source.of(utf8(config)), exists: () => false, glob: () => [] };
  const context = { keys: EXAMPLES, files, timestamp: 0, warn: () => {} };
  return (await settle(await builder!.build(order, context))).read().slice();
}

export async function fuseHashOf(image: Uint8Array) {
  const [{ signature }] = await romSignaturesIn(await readImage(Source.of(image), "image"));
  return signature.root!.hashes[0].hex;
}

export async function verdictOf(image: Uint8Array, fuseHash: string) {
  const file = await readImage(Source.of(image), "image");
  return (await judge([file], { fingerprints: [fuseHash] })).report.verdict;
}

/** The offsets at which a changed bit leaves the image verified, once `mend` has put its sums right. */
export async function unprotected(
  image: Uint8Array,
  offsets: Iterable<number>,
  mend: (bytes: Uint8Array) => unknown = () => {},
) {
  const [hash, found] = [await fuseHashOf(image), [] as number[]];
  assert.equal(await verdictOf(image, hash), "verified");
  for (const offset of offsets) {
    const changed = image.with(offset, image[offset] ^ 1 << noise(`bit ${offset}`, 1)[0] % 8);
    mend(changed);
    if (await verdictOf(changed, hash) === "verified") found.push(offset);
  }
  return found;
}

export function* span(start: number, end: number, step = 1) {
  for (let offset = start; offset < end; offset += step) yield offset;
}

/** Has openssl check a SHA-256 signature, with the public half of the key in the file `key`. */
export async function opensslAccepts(
  w: Workspace,
  key: string,
  message: Uint8Array,
  signature: Uint8Array,
) {
  w.write("message", message);
  w.write("signature", signature);
  await w.tool(`openssl dgst -sha256 -prverify ${key} -signature signature message`);
}
