/** What an audit gives. */
import type { Guard } from "../chain/guards.ts";
import type { ChainReport, Standing } from "../chain/report.ts";
import type { Difference } from "./diff/difference.ts";

/** One entry of a flash image. */
export interface MapEntry {
  /** Such as `store/a`. */
  readonly path: string;
  /** From the start of the file. */
  readonly offset: number;
  /** In bytes. */
  readonly size: number;
  /** What it holds: "fit", "tree", "data" and so on. */
  readonly kind: string;
}

/** One file of a release, as shipped. */
export interface FileResult {
  /** Its name in the shipped folder. */
  readonly name: string;
  /**
   * "equivalent": every difference is harmless. "not rebuilt": it needs an AES key that is not at
   * hand, or, for a record, outputs that are identical or equivalent, or the approvers' keys.
   * "not shipped": an optional record.
   */
  readonly status:
    | "identical"
    | "equivalent"
    | "different"
    | "missing"
    | "not rebuilt"
    | "not shipped";
  /** From the rebuilt file to the shipped one. */
  readonly differences: readonly Difference[];
  /** Of the shipped file. */
  readonly size?: number;
  /** Of the shipped file. */
  readonly sha256?: string;
  /** Its entries, where it is a flash image. */
  readonly map?: readonly MapEntry[];
  /** Its boot chain, where it holds anything that can be signed. */
  readonly chain?: ChainReport;
  /** Which key of that chain guards which of its bytes. */
  readonly guards?: readonly Guard[];
}

/** Who approved what one key signed. */
export interface KeyApprovals {
  /** The key that signed. */
  readonly key: string;
  /** How many approvals the auditor's keys.yaml asks for. */
  readonly need: number;
  /** The keys whose approvals count. */
  readonly by: readonly string[];
}

/** The result of an audit. */
export interface AuditReport {
  /**
   * That of the worst file. A missing one counts as different. "unapproved": the files are right,
   * but a key signed them without the approvals that keys.yaml asks for.
   */
  readonly verdict: "identical" | "equivalent" | "not rebuilt" | "unapproved" | "different";
  /** For each key that needs approvals, or has some. It is absent where none does. */
  readonly approvals?: readonly KeyApprovals[];
  /** That of the weakest boot chain, where any output has one. Identical files can have a failed one. */
  readonly chain?: Standing;
  /** Of the release file's variables, where it has any: those that were given, or else the shipped manifest's. */
  readonly values?: Readonly<Record<string, string>>;
  /** The release file's outputs. */
  readonly outputs: readonly FileResult[];
  /** The manifest, the checksums, the provenance and the approvals. */
  readonly records: readonly FileResult[];
  /** Shipped files that the release does not explain. */
  readonly unexplained: readonly string[];
  /** Likely causes, such as an input that differs from the shipped manifest's. */
  readonly notes: readonly string[];
}
