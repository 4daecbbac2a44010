/** What the readers of maps and formats give to `readImage`, which makes parts of it. */
import type { FitsealError } from "../../base/errors.ts";
import type { Source } from "../../bytes/source.ts";
import type { Part } from "./part.ts";

/** What reading one file may still cost. */
export interface Budget {
  /** The file's. */
  readonly name: string;
  parts: number;
  /** The bytes that compressed sections may still expand to. */
  expandable: number;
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
    | "format"
    | "bootImage"
    | "expanded"
    | "covered"
  > {
  /** How many of them the format takes, where it could be read. */
  readonly size?: number;
  readonly inside?: () => Find[] | Promise<Find[]>;
}

/** The error's cause, without the path of the node that the part itself stands for. */
export function problemOf({ reason }: FitsealError, path = "/"): string {
  return reason.startsWith(`${path}: `) ? reason.slice(path.length + 2) : reason;
}
