/** Puts keys of a key directory in an existing control tree, wherever in its file that lies. */
import { fail, type Warn } from "../../base/errors.ts";
import { loadFormat } from "../../boot-image/table.ts";
import { certificateWish } from "../../boot-image/update.ts";
import type { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { embedCipherKey } from "../../fit/cipher.ts";
import {
  embedKey,
  setRequiredMode,
  setTrust,
  type TrustedKey,
  warnIfOpen,
  warnOfOtherKeys,
} from "../../fit/control.ts";
import { aesKindOf } from "../../keys/directory/file_names.ts";
import type { StoreKeyring } from "../../keys/keyring.ts";
import { openOwnControl } from "./control_tree.ts";

interface EmbedOptions extends Pick<TrustedKey, "algo" | "required"> {
  readonly names: readonly string[];
  readonly mode?: Parameters<typeof setRequiredMode>[1];
  /** Removes all other keys. */
  readonly exact?: boolean;
  /** Each boot format with the name of the key for its headers. */
  readonly headerKeys?: readonly (readonly [string, string])[];
  /** Each format of updates with the names of the keys that sign them. */
  readonly lists?: readonly (readonly [string, readonly string[]])[];
  readonly padding?: string;
  /** AES keys, each as NAME or NAME:IV. */
  readonly decrypt?: readonly string[];
  readonly keys: StoreKeyring;
  readonly warn: Warn;
}

function embedAesKey(root: Node, names: string, { keys, warn }: EmbedOptions): void {
  const [keyName, ivName] = names.split(":");
  const algo = aesKindOf(keys.store.secret(keyName, undefined, "aes256").size) ??
    fail(`${keyName}.bin is not 16, 24 or 32 bytes long`);
  embedCipherKey(root, { algo, keyName, ivName }, keys, warn);
}

export async function embedKeys(
  source: Source,
  at: string,
  options: EmbedOptions,
): Promise<Source> {
  const { names, algo, required, mode, padding, keys, warn } = options;
  const control = await openOwnControl(source, at);
  const { root } = control;
  const trusted = names.map((name) => ({ name, algo, required, publicKey: keys.publicKey(name) }));
  if (options.exact) setTrust(root, trusted, mode ?? "all");
  else {
    for (const key of trusted) embedKey(root, key, warn);
    if (mode) setRequiredMode(root, mode);
    warnOfOtherKeys(root, names, warn);
  }
  if (trusted.length > 0) warnIfOpen(root, at, warn);
  for (const [format, name] of options.headerKeys ?? []) {
    const wish = { name, publicKey: keys.publicKey(name), algo, padding };
    (await loadFormat(format)).treeKey!.embed(root, wish);
  }
  for (const [format, names] of options.lists ?? []) {
    (await loadFormat(format)).keyList!.embed(
      root,
      names.map((name) => certificateWish(keys, name)),
    );
  }
  for (const names of options.decrypt ?? []) embedAesKey(root, names, options);
  return await control.write(warn);
}
