/** Options that several commands share. */
import { fail } from "../../base/errors.ts";
import { parseQuantity } from "../../base/numbers.ts";
import { defaultTimestamp, parseTimestamp } from "../../base/timestamp.ts";

export const JSON_OPTION = { json: { help: "Print the result as JSON." } } as const;

export const IN_PLACE_OPTION = {
  output: {
    short: "o",
    value: "FILE",
    help: "Write here instead of changing the file in place.",
  },
} as const;

export const TIMESTAMP_OPTION = {
  timestamp: {
    value: "TIME",
    help: "Seconds since 1970 or an ISO 8601 date. By default SOURCE_DATE_EPOCH, or else 0.",
  },
} as const;

export function timestampFrom({ timestamp }: { readonly timestamp?: string } = {}): number {
  if (timestamp !== undefined) return parseTimestamp(timestamp, "--timestamp");
  return defaultTimestamp(Deno.env.get("SOURCE_DATE_EPOCH"));
}

/** A size or offset such as 4096, 0x1000 or 4K, where the option was given. */
export function sizeFrom(text: string | undefined, option: string): number | undefined {
  if (text === undefined) return undefined;
  const value = parseQuantity(text);
  if (typeof value === "string") fail(value, { at: option });
  return value <= 2 ** 40 ? Number(value) : fail(`${text} is too large`, { at: option });
}
