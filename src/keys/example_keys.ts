import { fingerprint, type PublicKey } from "../crypto/public_key.ts";
import type { Key } from "./key.ts";

/** The keys in keys.example. They are known here so that a copy or an image gives them away too. */
export const EXAMPLE_FINGERPRINTS: readonly string[] = [
  "3cac270660e320c283e980a48072bc8c21f33aacd3d73ac313cf31598a1bce3a",
  "3908c4bb103012e3f424a0cfaccad7d18a3a6a7afe7af1173d1e1de2d886db36",
  "8cf4d95c1b23e0ff8ace5900a7fde87dc2e9729497871b5cba8b376dd8ff1c31",
  // The set for the ROM in examples/imx8m.
  "e7176e97b78d22f891acbaa496cab061ed3ef19427b8b3683f34e4523bd1dd06",
  "1166d7b514f1f8123e8c5d4fa05992bf5cef9081ee3db73c74108558126179ff",
  "a894e406612cf1b2e50805574caa8776410eeb55a99b5d6b2b987de701df4364",
  "cc633a0e020400d6471b3c288dbdc346bdab7d791fe9bd31d6e0e429d25871af",
  "4ee785edef62b32ec9f4abcfef4f057a4fc5a06d718252acb9cca48c5f38558c",
  "10025dd572257d4394ba3c86c499ce44acda22daab50e9701543e6ca7d4522eb",
];

/** Vendors' keys whose private halves are published. */
const PUBLISHED_FINGERPRINTS: readonly string[] = [
  // TI's custMpk.pem, in U-Boot's source.
  "00acfeb4d70d02eeabb36d01690d2b450f471ad40f7fde5f8247673567ddc0b0",
  // There too: the sandbox's good and bad keys for capsules, and the dev.key of Broadcom's NS3.
  "fda75632e6cbd03e06beafa01d6bbb663e1f400de8fca64052ca38ebc3845d0e",
  "6278a34fcfce205e4cbd3e8a85bd6906732700a8fb54d1d3df7df00cd7cf584c",
  "5f7c50e793c142244a545bdd455f14aa2a4df44eabdceef21b53e97825786dcd",
];

export function isExampleFingerprint(hex: string): boolean {
  return EXAMPLE_FINGERPRINTS.includes(hex) || PUBLISHED_FINGERPRINTS.includes(hex);
}

export function isExampleKey(key: PublicKey): boolean {
  return isExampleFingerprint(fingerprint(key));
}

/** Whether its private half is published: as one of ours, or by a seed in keys.yaml. */
export function isExample({ publicKey, settings }: Key): boolean {
  return !!settings.seed || isExampleKey(publicKey);
}
