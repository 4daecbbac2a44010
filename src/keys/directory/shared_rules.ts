/** Approvals and counters guard a key, not a name, so they hold under every name that it has. */
import { fail } from "../../base/errors.ts";
import type { KeySettings } from "./settings.ts";

export function hasSharedRules({ approvals, counter }: KeySettings): boolean {
  return !!(approvals ?? counter);
}

/**
 * `own`, with the rules that `all` state for the same key. Two that disagree are an error. The
 * directory of the first that states a rule has its approvers, or keeps its number.
 */
export function withSharedRules(own: KeySettings, all: readonly KeySettings[]): KeySettings {
  const agreed = <R extends "approvals" | "counter">(name: R): Pick<KeySettings, R> | undefined => {
    const [first, ...rest] = all.flatMap((settings) => settings[name] ?? []);
    const content = (rule: object): string => JSON.stringify({ ...rule, at: "", folder: "" });
    const other = rest.find((rule) => content(rule) !== content(first));
    if (other) {
      fail(
        `this key is known in two places, and its ${name} rule differs from the one at ${first.at}`,
        {
          at: other.at,
          hint:
            "State the rule once. It holds under every name of the key, and through links to its file.",
        },
      );
    }
    return first && { [name]: first } as Pick<KeySettings, R>;
  };
  return { ...own, ...agreed("approvals"), ...agreed("counter") };
}
