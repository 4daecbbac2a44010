/** Some of a release's outputs, chosen by name. */
import { fail } from "../../base/errors.ts";
import { choices } from "../../base/suggest.ts";
import { matchesPattern, portable } from "../../bytes/files.ts";

/** Each of `wanted` is an output's name, a folder of outputs, or a pattern. */
export function selectOutputs(
  all: readonly string[],
  wanted: readonly string[],
  at: string,
): string[] {
  const chosen = new Set(wanted.flatMap((given) => {
    const name = portable(given).replace(/^\.\/|\/$/g, "");
    if (all.includes(name)) return [name];
    const found = all.filter((one) => one.startsWith(`${name}/`) || matchesPattern(one, name));
    return found.length > 0
      ? found
      : fail(`there is no output "${given}"`, { at, hint: choices(name, all) });
  }));
  return all.filter((name) => chosen.has(name));
}
