/** The key for pre-load headers in a control device tree. */
import { Buffer } from "node:buffer";
import { createPublicKey, type KeyObject } from "node:crypto";
import { fail } from "../../base/errors.ts";
import { jwkOf, publicKeyOf, SIGNATURE_SIZES } from "../../crypto/public_key.ts";
import { algoOf, defaultAlgo } from "../../crypto/scheme.ts";
import type { Node } from "../../fdt/tree.ts";
import type { TreeKey, TreeKeyWish } from "../format.ts";
import { BOOT_FORMATS } from "../table.ts";
import { preLoadScheme } from "./pre_load.ts";

const PRE_LOAD_KEY_PATH = BOOT_FORMATS["pre-load"].keyNode!;
const MAX_KEY_SIZE = 2048;

/** Writes the tree's one pre-load key. */
export function embedPreLoadKey(root: Node, trust: TreeKeyWish): void {
  const { name, publicKey, at } = trust;
  const old = root.find(PRE_LOAD_KEY_PATH);
  const algo = trust.algo ?? old?.string("algo-name") ?? defaultAlgo(publicKey.kind);
  const scheme = preLoadScheme(algo, trust.padding ?? old?.string("padding-name"), at);
  if (scheme.kind !== publicKey.kind) {
    fail(`key "${name}" is ${publicKey.kind}, but the pre-load algorithm is ${algo}`, { at });
  }
  const mandatory = trust.mandatory ?? (old?.string("mandatory") ?? "yes") === "yes";
  const key = createPublicKey({ key: jwkOf(publicKey), format: "jwk" });
  (old ?? root.ensure("image").ensure("pre-load").ensure("sig")).setAll({
    "algo-name": algoOf(scheme),
    "padding-name": scheme.padding,
    "signature-size": SIGNATURE_SIZES[scheme.kind],
    "mandatory": mandatory ? "yes" : "no",
    "key-name": name,
    "public-key": new Uint8Array(key.export({ type: "pkcs1", format: "der" })),
  });
}

function decodeKey(node: Node): KeyObject {
  const der = node.get("public-key") ?? node.fail("it has no public-key, so U-Boot boots nothing");
  if (der.size > MAX_KEY_SIZE) {
    node.fail(`its public-key is too long: the limit is ${MAX_KEY_SIZE} bytes`);
  }
  const key = Buffer.from(der.read());
  try {
    return createPublicKey({ key, format: "der", type: "pkcs1" });
  } catch {
    node.fail("its public-key is not an RSA public key in PKCS#1 form");
  }
}

/** The tree's pre-load key, if it has one. Fails where U-Boot could not verify with it. */
export function readPreLoadKey(root: Node): (TreeKey & { readonly node: Node }) | undefined {
  const node = root.find(PRE_LOAD_KEY_PATH);
  if (!node) return undefined;
  const at = `${node.at()}: ${node.path}`;
  const scheme = preLoadScheme(node.requiredString("algo-name"), node.string("padding-name"), at);
  const publicKey = publicKeyOf(decodeKey(node), at);
  if (publicKey.kind !== scheme.kind) node.fail(`its key is ${publicKey.kind}, not ${scheme.kind}`);
  if (node.number("signature-size") !== SIGNATURE_SIZES[scheme.kind]) {
    node.fail(`its signature-size must be ${SIGNATURE_SIZES[scheme.kind]} for ${scheme.kind}`);
  }
  const mandatory = node.string("mandatory") === "yes";
  const options = ["IMAGE_PRE_LOAD_SIG", "CMD_BOOTM_PRE_LOAD"];
  return { node, name: node.string("key-name"), publicKey, scheme, mandatory, options };
}
