import type { Warn } from "../base/errors.ts";
import type { Source } from "../bytes/source.ts";
import type { Node } from "../fdt/tree.ts";
import type { Keyring } from "../keys/keyring.ts";
import { encryptImage, isEncrypted } from "./cipher.ts";
import { findImage, readFit } from "./fit.ts";
import { fillHashes } from "./hash.ts";
import { rewriteFit } from "./layout.ts";
import { formObjection } from "./payload_form.ts";
import { coveredBytes, holds, isSpoiled, signFit, unsign } from "./sign.ts";
import { renewVerity } from "./verity.ts";

interface ReplaceOptions {
  /** With keys, the signatures that the change spoils are made again. */
  readonly keys?: Keyring;
  /** A spoiled signature whose key is not at hand is an error. */
  readonly mustRenew?: boolean;
  readonly timestamp: number;
  readonly warn: Warn;
}

/**
 * Gives images of a FIT, by name, new data and new hashes. A signature that this spoils is renewed
 * where it held and its key is at hand; without the key, it loses its value and is reported.
 */
export async function replaceImages(
  source: Source,
  name: string,
  replacements: ReadonlyMap<string, Source>,
  { keys, mustRenew, timestamp, warn }: ReplaceOptions,
): Promise<Source> {
  const fit = readFit(source, name);
  const before = coveredBytes(fit);
  const payloads = new Map<Node, Source>();
  for (let [imageName, data] of replacements) {
    const image = findImage(fit.tree.root, imageName);
    const misfit = formObjection(image, data);
    if (misfit) warn(image.describe(`after the change, ${misfit}`));
    if (isEncrypted(image) && image.child("cipher")) {
      warn(image.describe("it is encrypted, so the new data is taken as plain text"));
      const secrets = keys ??
        image.fail("it is encrypted, so its new data needs the key directory");
      data = await encryptImage(image, data, secrets, { warn, newIv: true });
    }
    data = renewVerity(image, data, warn);
    fillHashes(image, data);
    payloads.set(image, data);
  }
  const renew = new Set<string>();
  for (const [signature, covered] of before) {
    if (!isSpoiled(fit, signature, covered, payloads)) continue;
    const key = signature.string("key-name-hint") ?? "";
    const publicKey = keys?.lookup(key);
    // Renewing it would vouch for whatever else was changed in the FIT, by whomever.
    if (publicKey && !await holds(signature, covered, publicKey)) {
      signature.fail(
        `it did not hold for the key "${key}" before this change, so it is not renewed`,
        {
          hint: "If you trust the FIT all the same, replace without keys, and then sign.",
        },
      );
    }
    if (!publicKey && mustRenew) {
      signature.fail(`the change spoils this signature, and there is no key "${key}" to renew it`, {
        hint: "Add that key, or let fitseal replace --allow-stale remove the signature.",
      });
    }
    unsign(signature);
    if (publicKey) renew.add(key);
    else warn(signature.describe(`its signature by "${key}" is stale and was removed; sign again`));
  }
  const replaced = rewriteFit(fit, payloads);
  if (!keys || renew.size === 0) return replaced;
  return await signFit(replaced, name, { keys, timestamp, warn, only: [...renew] });
}
