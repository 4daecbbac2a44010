// Sets of keys for AHAB, and containers signed with them in this process.
import assert from "node:assert/strict";
import { type KeyObject, sign } from "node:crypto";
import type { BuildOrder } from "../../src/boot-image/format.ts";
import { loadFormat } from "../../src/boot-image/table.ts";
import { settle } from "../../src/bytes/deferred.ts";
import { joinBytes, viewOf } from "../../src/bytes/encoding.ts";
import { Source } from "../../src/bytes/source.ts";
import { type KeyKind, publicKeyOf } from "../../src/crypto/public_key.ts";
import { digest } from "../../src/crypto/digest.ts";
import { signDigest } from "../../src/crypto/signature.ts";
import { makeCertificate } from "../../src/keys/encoding/certificate.ts";
import { generateKey } from "../../src/keys/generate.ts";
import { DeferredSignature, type Keyring, NO_KEYS } from "../../src/keys/keyring.ts";
import { built } from "./formats.ts";
import { noise } from "./workspace.ts";

export const ROOT_NAMES = [1, 2, 3, 4].map((root) => `rom-srk${root}`);

/** The set "rom", from seeds. With `subordinate`, the roots are CAs, and the first has a key below it. */
export async function ahabKeys(kind: KeyKind, subordinate = false) {
  const members = new Map<string, { privateKey: KeyObject; certificate: Uint8Array }>();
  for (const name of [...ROOT_NAMES, ...subordinate ? ["rom-sgk1"] : []]) {
    const privateKey = await generateKey(kind, noise(name, 32));
    const authority = subordinate && ROOT_NAMES.includes(name);
    const certificate = await makeCertificate(name, privateKey, { authority });
    members.set(name, { privateKey, certificate });
  }
  const lookup = (name: string) =>
    members.has(name) ? publicKeyOf(members.get(name)!.privateKey) : undefined;
  const keyring: Keyring = {
    ...NO_KEYS,
    lookup,
    carried: (name) => ({ publicKey: lookup(name)!, certificate: members.get(name)!.certificate }),
    signature(order) {
      const [{ keyName, scheme, message }, publicKey] = [order, lookup(order.keyName)!];
      const deferred = new DeferredSignature(
        order,
        publicKey,
        () =>
          signDigest(
            members.get(keyName)!.privateKey,
            publicKey,
            scheme,
            digest(scheme.hash, message),
          ),
      );
      return Source.over(deferred, deferred.size);
    },
  };
  return { members, keyring };
}

export type AhabKeys = Awaited<ReturnType<typeof ahabKeys>>;

export async function laidOutForAhab(
  file: Uint8Array,
  { keyring: keys }: Pick<AhabKeys, "keyring">,
  order: Partial<BuildOrder> = {},
  warn: (message: string) => void = assert.fail,
) {
  const { builder } = await loadFormat("ahab");
  const files = { open: () => assert.fail(), exists: () => false, glob: () => [] };
  return await builder!.build(
    { type: "ahab", key: "rom", data: [Source.of(file)], ...order },
    { keys, timestamp: 0, warn, files },
  );
}

export async function signedForAhab(...args: Parameters<typeof laidOutForAhab>) {
  return (await settle(await laidOutForAhab(...args))).read();
}

export const AHAB_FILES = {
  spl: noise("spl", 1024),
  bl31: noise("bl31", 1024),
  main: noise("u", 2048),
};
export const SPL_LINES = "CONTAINER\nIMAGE A55 spl 0x2049a000\n";
export const U_BOOT_LINES = "CONTAINER\nIMAGE A55 bl31 0x204e0000\nIMAGE A55 main 0x80200000\n";

export function containerConfig(lines: string, version = 0) {
  return `BOOT_FROM sd\nSOC_TYPE IMX9\n${version ? "CNTR_VERSION 2\n" : ""}${lines}`;
}

export function container(lines: string, version = 0, files = {}) {
  const config = containerConfig(lines, version);
  return built("-T imx8image -n config", [], { ...AHAB_FILES, ...files, config });
}

/** Where the parts of the signed container at `base` are, by its own fields. */
export function placesIn(file: Uint8Array, base = 0) {
  const field = (at: number) => viewOf(file).getUint16(at, true);
  const block = base + field(base + 12);
  const [certificate, table, signature] = [4, 6, 8].map((at) =>
    field(block + at) && block + field(block + at)
  );
  const part = (at: number, skip = 0) => file.subarray(at + skip, at + field(at + 1));
  return { certificate, table, signature, end: base + field(base + 1), part };
}

/** The first container with changed bytes, and a good signature by a P-256 key over those. */
export function signedAgain(file: Uint8Array, key: KeyObject, changes: Record<number, number>) {
  const changed = Object.entries(changes).reduce(
    (all, [at, byte]) => all.with(Number(at), byte),
    file,
  );
  const { signature } = placesIn(changed);
  changed.set(
    sign("sha256", changed.subarray(0, signature), { key, dsaEncoding: "ieee-p1363" }),
    signature + 8,
  );
  return changed;
}

/** An unsigned flash.bin: a stand-in for NXP's signed firmware, SPL, and then TF-A with U-Boot. */
export async function sampleFlash(keys: AhabKeys, version = 0) {
  const own = await signedForAhab(await container(SPL_LINES, version), keys);
  const key = keys.members.get(ROOT_NAMES[0])!.privateKey;
  const nxp = signedAgain(own, key, { 4: 1, 40: 0x66 });
  const first = await container(`APPEND nxp\n${SPL_LINES}`, version, { nxp });
  return {
    nxp,
    file: joinBytes(first, await container(U_BOOT_LINES, version)),
    second: first.length,
  };
}
