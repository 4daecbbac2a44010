import type { KeySet } from "../../keys/key_set.ts";

export const keySets: Readonly<Record<string, KeySet>> = {
  /** U-Boot holds the signer's own certificate, so nothing needs to issue it. */
  capsule: {
    verifier: "U-Boot's capsule update",
    kinds: ["rsa2048", "rsa3072", "rsa4096"],
    members: [{ label: "" }],
  },
};
