import { BOOTM_RULES } from "./bootm.ts";
import { BUILD_OPTION_RULES } from "./build_options.ts";
import { INTEGRITY_RULES } from "./integrity.ts";
import { KEY_RULES } from "./keys.ts";
import { LINUX_RULES } from "./linux.ts";
import { MEMORY_RULES } from "./memory.ts";
import { ROM_RULES } from "./rom.ts";
import type { Rule } from "./rule.ts";
import { SIGNATURE_RULES } from "./signatures.ts";
import { SPL_RULES } from "./spl.ts";
import { TRUST_RULES } from "./trust.ts";
import { UPDATE_RULES } from "./updates.ts";
import { VERSION_RULES } from "./versions.ts";

/** Every rule, in the order that findings of one severity are shown. */
export const RULES: readonly Rule[] = [
  ...INTEGRITY_RULES,
  ...SIGNATURE_RULES,
  ...ROM_RULES,
  ...TRUST_RULES,
  ...KEY_RULES,
  ...SPL_RULES,
  ...BOOTM_RULES,
  ...MEMORY_RULES,
  ...LINUX_RULES,
  ...BUILD_OPTION_RULES,
  ...UPDATE_RULES,
  ...VERSION_RULES,
];
