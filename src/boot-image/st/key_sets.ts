import type { KeySet } from "../../keys/key_set.ts";
import { TABLE_KEYS } from "./stm32_layout.ts";

export const keySets: Readonly<Record<string, KeySet>> = {
  /** The key whose hash goes in the fuses. */
  stm32: { verifier: "STM32MP's ROM", kinds: ["ecdsa256"], members: [{ label: "" }] },
  /** The fuses hold the hash of a table of eight keys. */
  stm32mp13: {
    verifier: "STM32MP's ROM",
    kinds: ["ecdsa256"],
    members: Array.from({ length: TABLE_KEYS }, (_, i) => ({ label: `key${i + 1}` })),
  },
};
