import { fail } from "./errors.ts";

const ISO_8601 =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(?:\.0+)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/i;

function fromDate(text: string): number {
  const [, day, time = "00:00", seconds = ":00", zone = "Z"] = ISO_8601.exec(text) ?? [];
  // Date.parse would roll 30 February over into March.
  const midnight = new Date(`${day}T00:00:00Z`);
  if (Number.isNaN(+midnight) || !midnight.toISOString().startsWith(day)) return NaN;
  const [, hours, minutes = "00"] = /^([+-]\d\d):?(\d\d)?$/.exec(zone) ?? [];
  return Date.parse(`${day}T${time}${seconds}${hours ? `${hours}:${minutes}` : "Z"}`) / 1000;
}

/** Seconds since 1970, from that number or an ISO 8601 date. A date without a zone is UTC. */
export function parseTimestamp(text: string, at?: string): number {
  const trimmed = text.trim();
  const seconds = /^(\d+|0x[\da-f]+)$/i.test(trimmed) ? Number(trimmed) : fromDate(trimmed);
  if (seconds >= 0 && seconds < 2 ** 32) return seconds;
  fail(`"${text}" is not a time between 1970 and 2106`, {
    at,
    hint: "Write seconds since 1970, or a date such as 2026-01-31 or 2026-01-31T12:00:00Z.",
  });
}

/** The timestamp for outputs whose description gives none: never the clock's. */
export function defaultTimestamp(sourceDateEpoch: string | undefined): number {
  return sourceDateEpoch ? parseTimestamp(sourceDateEpoch, "SOURCE_DATE_EPOCH") : 0;
}

export function isoDate(seconds: number): string {
  return new Date(seconds * 1000).toISOString().replace(".000", "");
}
