/** Approvals and counters guard a key, not a name, so they hold under every name that it has. */
import { fail } from "../../base/errors.ts";
import type { KeySettings } from "./settings.ts";

const SHARED = ["approvals", "counter"] as const;

export function hasSharedRules({ approvals, counter }: KeySettings): boolean {
  return !!(approvals ?? counter);
}

function contentOf(rule: object | undefined): string {
  return JSON.stringify({ ...rule, at: "", folders: [] });
}

/** The names and places of the rules that `before` has, and `after` lacks or has in another form. */
export function rulesLost(before: KeySettings, after: KeySettings): [name: string, at: string][] {
  return SHARED.flatMap((name) => {
    const rule = before[name];
    return rule && contentOf(rule) !== contentOf(after[name]) ? [[name, rule.at]] : [];
  });
}

/** `own`, with the rules that `all` state for the same key. Two that disagree are an error. */
export function withSharedRules(own: KeySettings, all: readonly KeySettings[]): KeySettings {
  const agreed = (name: typeof SHARED[number]): KeySettings | undefined => {
    const [first, ...rest] = all.map((settings) => settings[name]).filter((rule) => !!rule);
    const other = rest.find((rule) => contentOf(rule) !== contentOf(first));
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
    if (!first) return undefined;
    const folders = [...new Set([first, ...rest].flatMap((rule) => rule.folders))];
    return { [name]: { ...first, folders } };
  };
  return { ...own, ...agreed("approvals"), ...agreed("counter") };
}
