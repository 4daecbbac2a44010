import type { KeySet } from "../../keys/key_set.ts";

export const keySets: Readonly<Record<string, KeySet>> = {
  /** The customer's root key, and the backup that takes over once that is revoked. */
  k3: {
    verifier: "TI's K3 ROM",
    kinds: ["rsa4096"],
    members: [{ label: "smpk" }, { label: "bmpk" }],
  },
};
