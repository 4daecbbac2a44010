/** `-K`: the keys that a FIT uses, put in a control tree. */
import { BOOT_FORMATS, formatsWhere, loadFormat } from "../../boot-image/table.ts";
import type { PendingFile } from "../../bytes/atomic.ts";
import { openFile } from "../../bytes/file.ts";
import type { Node } from "../../fdt/tree.ts";
import { cipherOf, embedCipherKey } from "../../fit/cipher.ts";
import { embedKey, readTrust, type TrustedKey, warnOfOtherKeys } from "../../fit/control.ts";
import { allSignatures, configurationsOf, imagesOf, isImage, signaturesOf } from "../../fit/fit.ts";
import { openOwnControl } from "../../flash/edit/control_tree.ts";
import type { Keyring, StoreKeyring } from "../../keys/keyring.ts";
import { warn } from "../output/terminal.ts";

/** The name under which mkimage embeds a -G key where the node gives none. */
export const UNNAMED_KEY = "key";

export function keyNameOf(signature: Node): string {
  return signature.string("key-name-hint") ?? UNNAMED_KEY;
}

function trustedKeys(root: Node, keys: Keyring, required: boolean): TrustedKey[] {
  const byName = new Map<string, TrustedKey>();
  for (const node of allSignatures(root)) {
    const name = keyNameOf(node);
    if (!keys.lookup(name)) continue;
    const role = isImage(node.parent!) ? "image" : "conf";
    const key = {
      name,
      publicKey: keys.publicKey(name),
      algo: node.string("algo"),
      required: required ? role : undefined,
    } as const;
    const earlier = byName.get(name) ?? key;
    if (earlier.required !== key.required) {
      warn(`key "${name}" signs both images and configurations, and is required for "conf" only`);
    } else if (earlier.algo !== key.algo) {
      node.fail(
        `key "${name}" also signs with ${earlier.algo}, and U-Boot allows it one algorithm`,
      );
    }
    byName.set(name, key);
  }
  return [...byName.values()];
}

/** A configuration or image without a required key's signature does not boot. */
function warnOfUnsigned(fit: Node, { name, required }: TrustedKey): void {
  const owners = required === "conf" ? configurationsOf(fit) : required ? imagesOf(fit) : [];
  for (const owner of owners) {
    if (signaturesOf(owner).some((node) => keyNameOf(node) === name)) continue;
    warn(owner.describe(`the required key "${name}" does not sign it, so U-Boot will refuse it`));
  }
}

/** A tree's source names the key for a format's headers, and leaves the key itself to mkimage. */
async function embedNamedKey(control: Node, format: string, keys: StoreKeyring): Promise<void> {
  const node = control.find(BOOT_FORMATS[format].keyNode!);
  const name = node?.string("key-name");
  if (!node || name === undefined) return;
  const at = node.at("key-name");
  // -G's key answers to every name, and is not the one that is meant.
  if (keys.store.folder !== undefined && keys.lookup(name)) {
    // U-Boot takes an absent "mandatory" for "no".
    const mandatory = node.string("mandatory") === "yes";
    const wish = { name, publicKey: keys.publicKey(name, at), mandatory, at };
    (await loadFormat(format)).treeKey!.embed(control, wish);
  } else if (!node.has("public-key")) {
    warn(node.describe(`there is no key "${name}" to put here, so U-Boot will boot nothing`));
  }
}

export async function withKeys(
  path: string,
  fit: Node,
  keys: StoreKeyring,
  required: boolean,
): Promise<PendingFile> {
  const source = openFile(path);
  const control = await openOwnControl(source, path);
  const { root } = control;
  for (const cipher of imagesOf(fit).flatMap((image) => cipherOf(image) ?? [])) {
    embedCipherKey(root, cipher, keys, warn);
  }
  for (const format of formatsWhere(({ keyNode }) => keyNode)) {
    await embedNamedKey(root, format, keys);
  }
  const trusted = trustedKeys(fit, keys, required);
  const [first] = allSignatures(fit);
  if (first && trusted.length === 0) {
    first.fail(`there is no key "${keyNameOf(first)}" to put in ${path}`);
  }
  for (const key of trusted) embedKey(root, key, warn);
  if (readTrust(root).mode === "all") { for (const key of trusted) warnOfUnsigned(fit, key); }
  warnOfOtherKeys(root, trusted.map(({ name }) => name), warn);
  return { path, source: await control.write(warn), edits: path };
}
