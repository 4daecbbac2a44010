/** Lists of `name=value` that some of mkimage's types take with -n. */
import { fail } from "../base/errors.ts";
import { oneOf } from "../base/suggest.ts";

/** The last value of each name. One that is empty counts as not given, as an unset variable's is. */
export function parseSettings<K extends string>(
  text: string,
  separator: string,
  names: readonly K[],
  at?: string,
): Partial<Record<K, string>> {
  const settings: Partial<Record<K, string>> = {};
  for (const item of text.split(separator).map((item) => item.trim()).filter(Boolean)) {
    const equals = item.indexOf("=");
    if (equals < 0) {
      fail(`the setting "${item}" has no value`, {
        at,
        hint: `Write NAME=VALUE, with "${separator}" between settings.`,
      });
    }
    const name = oneOf(item.slice(0, equals).trim(), names, "setting", at);
    settings[name] = item.slice(equals + 1).trim() || undefined;
  }
  return settings;
}
