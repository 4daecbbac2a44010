import { namesOf, oneOf } from "../base/suggest.ts";
import { isSettled } from "../bytes/deferred.ts";
import { sameContent } from "../bytes/search.ts";
import type { Source } from "../bytes/source.ts";
import { DIGEST_SIZES, digestField, type DigestName } from "../crypto/digest.ts";
import type { Node } from "../fdt/tree.ts";
import { hashesOf } from "./fit.ts";

function algoOf(hash: Node): DigestName {
  return oneOf(hash.requiredString("algo"), namesOf(DIGEST_SIZES), "hash", hash.at("algo"));
}

/** Gives each hash node of an image the value for `payload`. */
export function fillHashes(image: Node, payload: Source): void {
  for (const hash of hashesOf(image)) hash.set("value", digestField(algoOf(hash), payload));
}

/** Whether a hash node's value is that of `payload`. One that waits for a signature is ours. */
export function hashHolds(hash: Node, payload: Source): boolean {
  const value = hash.get("value");
  if (!value) return false;
  return !isSettled(value) || sameContent(value, digestField(algoOf(hash), payload));
}
