/** Where a key is in its life, and where it may be used. */
export const STATUSES = ["active", "retired", "revoked"] as const;
export const STAGES = ["development", "production"] as const;
