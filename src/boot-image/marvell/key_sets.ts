import type { KeySet } from "../../keys/key_set.ts";

export const keySets: Readonly<Record<string, KeySet>> = {
  /** The key authentication key, which is in the fuses, signs the code signing key. */
  marvell: {
    verifier: "Marvell's ROM",
    kinds: ["rsa2048"],
    members: [{ label: "kak" }, { label: "csk" }],
  },
};
