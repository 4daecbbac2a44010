/** What the commands that read a release file share. */
import { DEFAULT_RELEASE_FILE } from "../../workflow/default_paths.ts";
import type { PlanOptions } from "../../workflow/plan.ts";
import { warn } from "../output/terminal.ts";

export const RELEASE_OPTIONS = {
  file: {
    short: "f",
    value: "FILE",
    help: `The release file; by default ${DEFAULT_RELEASE_FILE}.`,
  },
  keys: { value: "DIR", help: "A key directory, in place of the release file's." },
} as const;

export function planOptions(
  { keys }: { readonly keys?: string },
): Pick<PlanOptions, "keys" | "warn" | "sourceDateEpoch"> {
  return { keys, warn, sourceDateEpoch: Deno.env.get("SOURCE_DATE_EPOCH") };
}
