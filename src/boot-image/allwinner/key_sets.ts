import type { KeySet } from "../../keys/key_set.ts";

export const keySets: Readonly<Record<string, KeySet>> = {
  /** The root key, which also signs the firmware. */
  toc0: { verifier: "Allwinner's ROM", kinds: ["rsa2048"], members: [{ label: "" }] },
};
