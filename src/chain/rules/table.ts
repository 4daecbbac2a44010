import { INTEGRITY_RULES } from "./integrity.ts";
import { KEY_RULES } from "./keys.ts";
import type { Rule } from "./rule.ts";
import { SIGNATURE_RULES } from "./signatures.ts";
import { TRUST_RULES } from "./trust.ts";
import { VERSION_RULES } from "./versions.ts";

/** Every rule, in the order that findings of one severity are shown. */
export const RULES: readonly Rule[] = [
  ...INTEGRITY_RULES,
  ...SIGNATURE_RULES,
  ...TRUST_RULES,
  ...KEY_RULES,
  ...VERSION_RULES,
];
