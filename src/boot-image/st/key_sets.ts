import type { KeySet } from "../../keys/key_set.ts";

export const keySets: Readonly<Record<string, KeySet>> = {
  /** The key whose hash goes in the fuses. */
  stm32: { verifier: "STM32MP's ROM", kinds: ["ecdsa256"], members: [{ label: "" }] },
};
