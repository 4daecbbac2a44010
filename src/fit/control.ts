/** Public keys in a control device tree: the one that U-Boot or SPL runs with. */
import { attempt, fail, FitsealError, optional, type Warn } from "../base/errors.ts";
import { bigEndian, fromBigEndian, sameBytes, words } from "../bytes/encoding.ts";
import { secretOf } from "../bytes/secret.ts";
import type { Source } from "../bytes/source.ts";
import { inverseMod } from "../crypto/modular.ts";
import {
  CURVES,
  fingerprint,
  isRsa,
  type PublicKey,
  type RsaPublicKey,
  rsaPublicKey,
  sameKey,
  SIGNATURE_SIZES,
  spkiOf,
} from "../crypto/public_key.ts";
import { defaultAlgo } from "../crypto/scheme.ts";
import { findOwnTree, type PlacedTree } from "../fdt/appended.ts";
import type { Node } from "../fdt/tree.ts";
import { allSignatures, holdsPayloads, isImage } from "./fit.ts";
import { fitScheme } from "./scheme.ts";

export const REQUIRED_FOR = ["conf", "image"] as const;
export const REQUIRED_MODES = ["all", "any"] as const;
export type RequiredFor = typeof REQUIRED_FOR[number];

/** A key to put in a control tree. */
export interface TrustedKey {
  readonly name: string;
  readonly publicKey: PublicKey;
  /** U-Boot uses an RSA key only for signatures with exactly this algorithm. */
  readonly algo?: string;
  readonly required?: RequiredFor;
  readonly at?: string;
}

/** A key found in a control tree. */
export interface ControlKey {
  readonly name: string;
  readonly node: Node;
  /** An error where U-Boot could not verify with what the node holds. */
  readonly publicKey: PublicKey | FitsealError;
  readonly algo?: string;
  readonly required?: string;
}

/** What a control tree demands of a FIT. */
export interface Trust {
  readonly keys: readonly ControlKey[];
  readonly mode: typeof REQUIRED_MODES[number];
}

/** Opens a .dtb, or a u-boot.bin or SPL with its tree appended, to read or change its keys. */
export function openControl(source: Source, name: string): PlacedTree {
  const found = findOwnTree(source, name) ??
    fail("this is not a device tree, and none is appended to it", { at: name });
  const { root } = found.tree;
  if (holdsPayloads(root)) {
    fail("this holds a FIT, not a control tree", {
      at: name,
      hint: "Keys go in u-boot.dtb or u-boot-spl.dtb, before that is packed.",
    });
  }
  for (const node of root.child("cipher")?.list() ?? []) {
    const key = node.get("key");
    if (key) node.set("key", secretOf(key.read()));
  }
  return found;
}

/** The numbers that let U-Boot multiply in Montgomery form without a division. */
function rsaProperties({ kind, modulus, exponent }: RsaPublicKey): Record<string, Uint8Array> {
  const size = SIGNATURE_SIZES[kind];
  return {
    "rsa,num-bits": words(size * 8),
    "rsa,n0-inverse": bigEndian(-inverseMod(modulus, 2n ** 32n)!, 4),
    "rsa,exponent": bigEndian(exponent, 8),
    "rsa,modulus": bigEndian(modulus, size),
    "rsa,r-squared": bigEndian(2n ** BigInt(size * 16) % modulus, size),
  };
}

/** Gives a node the properties that hold a public key. */
function writePublicKey(node: Node, key: PublicKey): void {
  if (isRsa(key)) node.setAll(rsaProperties(key));
  else {
    const { openssl, size } = CURVES[key.kind];
    node.setAll({
      "ecdsa,curve": openssl,
      "ecdsa,x-point": bigEndian(key.x, size),
      "ecdsa,y-point": bigEndian(key.y, size),
    });
  }
}

/** The public key in a node, where U-Boot could verify with it. */
function readPublicKey(node: Node): PublicKey {
  const read = (name: string): Uint8Array => {
    const value = node.get(name) ?? node.fail(`the key has no ${name}`);
    return value.size <= 1024 ? value.read() : node.fail(`${name} is too long`);
  };
  const at = `${node.at()}: ${node.path}`;
  const curve = node.string("ecdsa,curve");
  if (curve === undefined) {
    const explicit = (node.get("rsa,exponent")?.size ?? 0) >= 8;
    const exponent = explicit ? fromBigEndian(read("rsa,exponent").subarray(0, 8)) : 65537n;
    const key = rsaPublicKey(fromBigEndian(read("rsa,modulus")), exponent, at);
    for (const [name, value] of Object.entries(rsaProperties(key))) {
      if (name === "rsa,exponent" || sameBytes(read(name), value)) continue;
      node.fail(`${name} does not belong to the modulus, so U-Boot cannot verify with this key`);
    }
    return key;
  }
  const kind = (["ecdsa256", "ecdsa384"] as const).find((kind) => CURVES[kind].openssl === curve) ??
    node.fail(`unsupported curve "${curve}"`);
  const [x, y] = [read("ecdsa,x-point"), read("ecdsa,y-point")];
  if (x.length !== CURVES[kind].size || y.length !== x.length) {
    node.fail("its point has a wrong size");
  }
  const key = { kind, x: fromBigEndian(x), y: fromBigEndian(y) };
  spkiOf(key, at);
  return key;
}

/** libfdt also takes "signature@1" for "signature". */
function signatureNode(root: Node): Node | undefined {
  return root.list("signature").find(({ name }) => name.split("@")[0] === "signature");
}

export function readTrust(root: Node): Trust {
  const parent = signatureNode(root);
  const keys = (parent?.list() ?? []).map((node) => ({
    node,
    name: node.string("key-name-hint") ?? node.name.replace(/^key-/, ""),
    publicKey: attempt(() => readPublicKey(node)),
    algo: node.string("algo"),
    required: node.string("required"),
  }));
  return { keys, mode: parent?.string("required-mode") === "any" ? "any" : "all" };
}

/** Adds a key, or replaces the key of that name. Nodes are named as mkimage names them. */
export function embedKey(root: Node, key: TrustedKey, warn?: Warn): void {
  const { name, publicKey, at } = key;
  const algo = key.algo ?? defaultAlgo(publicKey.kind);
  const { kind } = fitScheme(algo, undefined, at ?? `key "${name}"`);
  if (kind !== publicKey.kind) fail(`key "${name}" is ${publicKey.kind}, not ${kind}`, { at });
  const parent = signatureNode(root) ?? root.ensureFirst("signature");
  const nodeName = isRsa(publicKey) ? `key-${name}` : name;
  const namesakes = parent.list().filter((old) => {
    return old.name === nodeName || old.string("key-name-hint") === name;
  });
  // Embedding a key again never lifts a requirement: that would let anything boot.
  const before = namesakes[0]?.string("required");
  const required = key.required ?? before;
  if (before && before !== required) {
    warn?.(`key "${name}" was required for "${before}", and now is for "${required}" only`);
  }
  const was = namesakes[0] && optional(() => readPublicKey(namesakes[0]));
  if (was && !sameKey(was, publicKey)) {
    const [from, to] = [was, publicKey].map((key) => fingerprint(key).slice(0, 16));
    warn?.(`key "${name}" was another key (${from}), and is now ${to}`);
  }
  for (const old of namesakes) if (old.name !== nodeName) old.remove();
  const node = parent.ensureFirst(nodeName);
  const otherKind = isRsa(publicKey) ? "ecdsa," : "rsa,";
  for (const old of [...node.properties.keys()]) if (old.startsWith(otherKind)) node.delete(old);
  node.setAll({ "key-name-hint": name, algo, required });
  writePublicKey(node, publicKey);
}

export function setRequiredMode(root: Node, mode: Trust["mode"]): void {
  if (mode === "any") {
    (signatureNode(root) ?? root.ensureFirst("signature")).set("required-mode", mode);
  } else signatureNode(root)?.delete("required-mode");
}

/** Leaves the tree trusting exactly these keys. */
export function setTrust(root: Node, keys: readonly TrustedKey[], mode: Trust["mode"]): void {
  for (const [i, { name, at }] of keys.entries()) {
    if (keys.findIndex((key) => key.name === name) === i) continue;
    fail(`key "${name}" is listed twice, but a key has one algorithm and one role`, {
      at,
      hint: "Use one key for configurations and another for images.",
    });
  }
  for (const old of signatureNode(root)?.list() ?? []) old.remove();
  for (const key of keys) embedKey(root, key);
  setRequiredMode(root, mode);
}

export function isUsable(key: ControlKey): key is ControlKey & { publicKey: PublicKey } {
  return !(key.publicKey instanceof FitsealError);
}

export function isRequired({ required }: ControlKey): boolean {
  return required === "conf" || required === "image";
}

export function warnIfOpen(root: Node, name: string, warn: Warn): void {
  if (readTrust(root).keys.some(isRequired)) return;
  warn(`${name}: no key is required, so U-Boot will boot anything; make one required for "conf"`);
}

/** Required keys pile up unnoticed, and then every one of them must sign. */
export function warnOfOtherKeys(root: Node, names: readonly string[], warn: Warn): void {
  const { keys, mode } = readTrust(root);
  const others = keys.filter((key) => isRequired(key) && !names.includes(key.name));
  for (const { name, node } of mode === "all" && names.length > 0 ? others : []) {
    warn(node.describe(`the tree also requires the key "${name}", so that one must sign too`));
  }
}

/** What a tree would need to accept the FIT's signatures by any of `keys`. */
export function trustFor(root: Node, keys: ReadonlyMap<string, PublicKey>): Trust {
  const nodes = allSignatures(root).filter((node) => keys.has(node.string("key-name-hint") ?? ""));
  const uses = Map.groupBy(nodes, (node) => {
    return [node.string("key-name-hint"), node.string("algo"), isImage(node.parent!)].join();
  });
  const signsConfigurations = nodes.some((node) => !isImage(node.parent!));
  const trusted = [...uses.values()].map(([node]) => {
    const name = node.string("key-name-hint")!;
    const required = !isImage(node.parent!) ? "conf" : signsConfigurations ? undefined : "image";
    return { node, name, publicKey: keys.get(name)!, algo: node.string("algo"), required };
  });
  return { keys: trusted, mode: "any" };
}
