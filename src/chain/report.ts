/** What a check of a boot chain gives. */

/** Something wrong with an image, or worth knowing about it. */
export interface Finding {
  /** An error fails the check. */
  readonly severity: "error" | "warning" | "note";
  /** The rule's name, for scripts: "bad-signature", "no-required-key" and so on. */
  readonly code: string;
  /** Such as `flash.bin > fit > /images/kernel`. */
  readonly place: string;
  /** What was found, for people. */
  readonly message: string;
  /** What enforces the rule: "SPL", "U-Boot" and so on. */
  readonly stage?: string;
  /** What to do about it. */
  readonly remedy?: string;
  /** Where only some boards boot it: what must be true of one that does. */
  readonly dependsOn?: string;
}

/**
 * How far something can be trusted. "verified": it holds for a key that the caller named.
 * "consistent": it holds for keys packed beside it, which nothing vouches for. "unchecked": no key
 * protects it. "failed": a hash or a required signature is wrong.
 */
export type Standing = "verified" | "consistent" | "unchecked" | "failed";

/** One stage of a boot chain: a control tree, or something that one checks. */
export interface Link {
  /** Where it is. */
  readonly place: string;
  /** What it is: one of these, or a boot format's title, such as "legacy image". */
  readonly kind: "control tree" | "keys" | "FIT" | (string & Record<never, never>);
  /** How far it can be trusted. */
  readonly standing: Standing;
  /** Its keys or its signatures, for people. */
  readonly details: readonly string[];
  /** What it checks or holds. */
  readonly next: readonly Link[];
}

/** The result of verifying. */
export interface ChainReport {
  /** That of the weakest link. */
  readonly verdict: Standing;
  /** The first stages, with the rest below them. */
  readonly chain: readonly Link[];
  /** Errors first. */
  readonly findings: readonly Finding[];
  /** What must be true of the board for the verdict to hold. It is absent where nothing must. */
  readonly dependsOn?: readonly string[];
}

const STRENGTH: readonly Standing[] = ["failed", "unchecked", "consistent", "verified"];

export function weakest(standings: readonly Standing[]): Standing {
  return STRENGTH.find((standing) => standings.includes(standing)) ?? "unchecked";
}

/** A finding's rule and the stage that enforces it. */
export function ruleOf({ code, stage }: Finding): string {
  return stage === "nothing" || stage === "any" ? code : `${code}, ${stage}`;
}
