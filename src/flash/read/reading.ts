/** What the readers of each format give to `dissect`, which makes parts of it. */
import type { FitsealError } from "../../base/errors.ts";
import type { Source } from "../../bytes/source.ts";
import type { Part } from "./part.ts";

/** The state of one call to `dissect`. */
export interface Dissection {
  readonly name: string;
  /** The contents of compressed sections, by the paths of their nodes. */
  readonly expanded: ReadonlyMap<string, Source | FitsealError>;
  parts: number;
  /** Accounts for bytes that are read, and fails once there are far more than the file has. */
  charge(bytes: number): void;
}

/** Bytes inside a part. */
export interface Find
  extends Pick<Part, "name" | "source" | "entryType" | "node" | "image" | "problem"> {
  /** From the start of the parent's contents. */
  readonly offset: number;
  /** The offset is in bytes that the file does not hold as they are. */
  readonly restarts?: boolean;
  readonly contents?: Source;
  readonly contentsStart?: number;
  /** What they are, where the finder knows. */
  readonly reading?: Reading;
}

/** What some bytes turned out to be. */
export interface Reading extends
  Pick<
    Part,
    | "kind"
    | "problem"
    | "fdtmap"
    | "fmap"
    | "fit"
    | "tree"
    | "preLoad"
    | "vblock"
    | "expanded"
    | "covered"
  > {
  /** How many of them the format takes, where it could be read. */
  readonly size?: number;
  /** Whether only padding follows that. */
  readonly isPadded?: () => boolean;
  readonly inside?: () => Find[];
}

/** The error's cause, without the path of the node that the part itself stands for. */
export function problemOf({ reason }: FitsealError, path = "/"): string {
  return reason.startsWith(`${path}: `) ? reason.slice(path.length + 2) : reason;
}
