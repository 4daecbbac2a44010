/** What the commands that read a release file share. */
import type { PlanOptions } from "../workflow/plan.ts";
import { DEFAULT_RELEASE_FILE } from "../workflow/release.ts";
import { readReleaseFile, type ReleaseFile } from "../workflow/release_file.ts";
import { timestampFrom } from "./options.ts";
import { warn } from "./terminal.ts";

export const RELEASE_OPTIONS = {
  file: {
    short: "f",
    value: "FILE",
    help: `The release file; by default ${DEFAULT_RELEASE_FILE}.`,
  },
  keys: { value: "DIR", help: "A key directory, in place of the release file's." },
} as const;

export function releaseFrom({ file }: { readonly file?: string }): ReleaseFile {
  return readReleaseFile(file ?? DEFAULT_RELEASE_FILE);
}

export function planOptions({ keys }: { readonly keys?: string }): Omit<PlanOptions, "signing"> {
  return { keys, warn, defaultTimestamp: () => timestampFrom() };
}
