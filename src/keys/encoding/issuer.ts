import { digestBytes } from "../../crypto/digest.ts";
import { isRsa, type PublicKey } from "../../crypto/public_key.ts";
import { PADDINGS, SIGNATURE_HASHES } from "../../crypto/scheme.ts";
import { storedForm, verifyDigest } from "../../crypto/signature.ts";
import { bytesOf, contentsOf, decodeInPlace, inside } from "./der_in_image.ts";

/** Whether `key` signed the certificate, with whichever hash and padding. */
export async function isIssuedBy(certificate: Uint8Array, key: PublicKey): Promise<boolean> {
  const [body, , bits] = inside(decodeInPlace(certificate));
  if (!body || !bits) return false;
  const signature = await storedForm(key, contentsOf(bits).subarray(1));
  for (const hash of SIGNATURE_HASHES) {
    const digest = digestBytes(hash, bytesOf(body));
    for (const padding of isRsa(key) ? PADDINGS : [undefined]) {
      if (await verifyDigest(key, { hash, kind: key.kind, padding }, digest, signature)) {
        return true;
      }
    }
  }
  return false;
}
