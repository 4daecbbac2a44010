import type { Warn } from "../base/errors.ts";
import type { Source } from "../bytes/source.ts";
import type { Keyring } from "../keys/keyring.ts";
import { encryptImage, isEncrypted } from "./cipher.ts";
import { findImage, readFit } from "./fit.ts";
import { fillHashes } from "./hash.ts";
import { rewriteFit } from "./layout.ts";
import { coveredBytes, isSpoiled, signFit, unsign } from "./sign.ts";

export interface ReplaceOptions {
  /** With keys, the signatures that the change spoils are made again. */
  readonly keys?: Keyring;
  readonly timestamp: number;
  readonly warn: Warn;
}

/**
 * Gives one image of a FIT new data and new hashes. A signature that this spoils is renewed where
 * its key is at hand; otherwise it loses its value and is reported.
 */
export async function replaceImage(
  source: Source,
  name: string,
  imageName: string,
  data: Source,
  { keys, timestamp, warn }: ReplaceOptions,
): Promise<Source> {
  const fit = readFit(source, name);
  const image = findImage(fit.tree.root, imageName);
  const before = coveredBytes(fit);
  if (isEncrypted(image) && image.child("cipher")) {
    const secrets = keys ?? image.fail("it is encrypted, so its new data needs the key directory");
    image.child("cipher")!.delete("iv");
    data = await encryptImage(image, data, secrets);
  }
  fillHashes(image, data);
  const payloads = new Map([[image, data]]);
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
