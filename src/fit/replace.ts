import type { Warn } from "../base/errors.ts";
import type { Source } from "../bytes/source.ts";
import type { Node } from "../fdt/tree.ts";
import type { Keyring } from "../keys/keyring.ts";
import { encryptImage, isEncrypted } from "./cipher.ts";
import { findImage, readFit } from "./fit.ts";
import { fillHashes } from "./hash.ts";
import { rewriteFit } from "./layout.ts";
import { coveredBytes, isSpoiled, signFit, unsign } from "./sign.ts";

interface ReplaceOptions {
  /** With keys, the signatures that the change spoils are made again. */
  readonly keys?: Keyring;
  readonly timestamp: number;
  readonly warn: Warn;
}

/**
 * Gives images of a FIT, by name, new data and new hashes. A signature that this spoils is renewed
 * where its key is at hand; otherwise it loses its value and is reported.
 */
export async function replaceImages(
  source: Source,
  name: string,
  replacements: ReadonlyMap<string, Source>,
  { keys, timestamp, warn }: ReplaceOptions,
): Promise<Source> {
  const fit = readFit(source, name);
  const before = coveredBytes(fit);
  const payloads = new Map<Node, Source>();
  for (let [imageName, data] of replacements) {
    const image = findImage(fit.tree.root, imageName);
    if (isEncrypted(image) && image.child("cipher")) {
      const secrets = keys ??
        image.fail("it is encrypted, so its new data needs the key directory");
      data = await encryptImage(image, data, secrets, { newIv: true });
    }
    fillHashes(image, data);
    payloads.set(image, data);
  }
  const renew = new Set<string>();
  for (const [signature, covered] of before) {
    if (!isSpoiled(fit, signature, covered, payloads)) continue;
    const key = signature.string("key-name-hint") ?? "";
    unsign(signature);
    if (keys?.lookup(key)) renew.add(key);
    else warn(signature.describe(`its signature by "${key}" is stale and was removed; sign again`));
  }
  const replaced = rewriteFit(fit, payloads);
  if (!keys || renew.size === 0) return replaced;
  return await signFit(replaced, name, { keys, timestamp, warn, only: [...renew] });
}
