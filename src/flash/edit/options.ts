/** What an edit of an existing image is asked to do, and with what. */
import type { Warn } from "../../base/errors.ts";
import type { Source } from "../../bytes/source.ts";
import type { Keyring } from "../../keys/keyring.ts";
import type { Part } from "../read/part.ts";

export interface EditOptions {
  /** With keys, the signatures that an edit spoils are made again. */
  readonly keys?: Keyring;
  readonly timestamp: number;
  readonly warn: Warn;
  /** Where there is no map: the bytes that an edited part may take, from its start. */
  readonly room?: number;
  /** Keys to try for a signed header whose key no map names. */
  readonly renewWith?: readonly string[];
  /** A signature or header that cannot be renewed is an error, and not a warning. */
  readonly mustRenew?: boolean;
}

export interface Edits {
  /** New contents, in the form in which they are stored. */
  readonly contents: ReadonlyMap<Part, Source>;
  /** Signed headers to sign again, whether or not anything changes. */
  readonly renew?: ReadonlySet<Part>;
}

/** One edit, as the editor of each kind of container sees it. */
export interface Editing extends Edits {
  readonly options: EditOptions;
  /** A part's new contents, with all edits in it made; undefined where it stays as it is. */
  rewrite(part: Part): Promise<Source | undefined>;
}

/** The new contents of those of `parts` that change. */
export async function changesIn(
  parts: readonly Part[],
  editing: Editing,
): Promise<Map<Part, Source>> {
  const changes = new Map<Part, Source>();
  for (const part of parts) {
    const data = await editing.rewrite(part);
    if (data) changes.set(part, data);
  }
  return changes;
}
