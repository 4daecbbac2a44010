/** What U-Boot asks of a capsule where it authenticates them. */
import type { Update } from "../update.ts";
import { type Capsule, type CapsuleImage, SUPPORTS_AUTHENTICATION } from "./capsule.ts";
import { isTrusted, keyFingerprintOf } from "./certificates.ts";
import type { Pkcs7 } from "./pkcs7.ts";

function objectionTo({ header }: CapsuleImage, { objection }: Pkcs7): string | undefined {
  if (objection) return `the capsule's signature ${objection}`;
  if (header.support & BigInt(SUPPORTS_AUTHENTICATION)) return undefined;
  return "the capsule's header does not announce its signature, so U-Boot takes it for unsigned";
}

function linesOf({ version, signature }: CapsuleImage, pkcs7: Pkcs7 | undefined): string[] {
  const [key] = pkcs7?.chain?.map(keyFingerprintOf) ?? [];
  return !pkcs7 ? ["it has no signature"] : [
    `signed by ${pkcs7.signer}`,
    ...key ? [`key ${key}`] : [],
    `firmware version ${version ?? "none"}, monotonic count ${signature!.count}`,
  ];
}

/** `signatures` are those of its images. `wrongSignature` tells of one that does not hold. */
export function updateOf(
  { images, list }: Capsule,
  signatures: readonly (Pkcs7 | undefined)[],
  wrongSignature: () => string | undefined,
): Update {
  return {
    isSigned: signatures.every(Boolean),
    details: images.flatMap((image, i) => linesOf(image, signatures[i])),
    signers: signatures.flatMap((pkcs7) => pkcs7?.chain?.map(keyFingerprintOf) ?? []),
    values: signatures.flatMap((pkcs7) => pkcs7 ? [pkcs7.value] : []),
    fault: () =>
      list!.version !== 1
        ? `the capsule's list of images has the version ${list!.version}, and U-Boot knows only 1`
        : wrongSignature() ??
          images.map((image, i) => signatures[i] && objectionTo(image, signatures[i])).find(
            Boolean,
          ),
    isTrustedBy: (trust) => signatures.every((one) => one?.chain && isTrusted(one.chain, trust)),
  };
}
