/** What the commands that read a release file share. */
import { fail } from "../../base/errors.ts";
import { DEFAULT_RELEASE_FILE } from "../../workflow/default_paths.ts";
import type { PlanOptions } from "../../workflow/plan.ts";
import type { Values } from "../../workflow/product_line/variables.ts";
import { warn } from "../output/terminal.ts";

export const RELEASE_OPTIONS = {
  file: {
    short: "f",
    value: "FILE",
    help: `The release file; by default ${DEFAULT_RELEASE_FILE}.`,
  },
  keys: { value: "DIR", help: "Use this key directory instead of the release file's." },
  set: {
    value: "NAME=VALUE",
    multiple: true,
    help: "Set one of the release file's variables.",
  },
} as const;

function valuesFrom(settings: readonly string[]): Values {
  const values = new Map<string, string>();
  for (const setting of settings) {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(setting) ??
      fail(`--set takes NAME=VALUE, not "${setting}"`);
    if (values.getOrInsert(name, value) !== value) fail(`--set gives "${name}" two values`);
  }
  return Object.fromEntries(values);
}

export function planOptions(
  { keys, set }: { readonly keys?: string; readonly set: readonly string[] },
  only: readonly string[] = [],
): Pick<PlanOptions, "keys" | "warn" | "sourceDateEpoch" | "only"> & { readonly set: Values } {
  return {
    keys,
    set: valuesFrom(set),
    only,
    warn,
    sourceDateEpoch: Deno.env.get("SOURCE_DATE_EPOCH"),
  };
}
