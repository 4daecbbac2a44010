/** The columns and words of `mkimage -l`, which scripts parse. Times are UTC. */
import { KIB, MIB } from "../base/numbers.ts";
import { lookupName, NAMED_PROPERTIES } from "../fit/names.ts";

export const UNAVAILABLE = "unavailable";

const UNKNOWN = {
  type: "Unknown Image",
  arch: "Unknown Architecture",
  os: "Unknown OS",
  compression: "Unknown Compression",
} as const;

/** A label and its value. A row without a value is left out. */
export type ListedRow = readonly [string, string | undefined | false];

export function listedRows(rows: readonly ListedRow[], indent = ""): string[] {
  return rows.filter(([, value]) => typeof value === "string")
    .map(([label, value]) => `${indent}${(label && `${label}: `).padEnd(14)}${value}`);
}

export function listedTitle(property: keyof typeof UNKNOWN, name: string | undefined): string {
  return lookupName(NAMED_PROPERTIES[property], name)?.title ?? UNKNOWN[property];
}

export function listedTime(seconds: number | undefined): string {
  if (seconds === undefined) return UNAVAILABLE;
  const [weekday, day, month, year, clock] = new Date(seconds * 1000).toUTCString().split(/,? /);
  return `${weekday} ${month} ${day.replace(/^0/, " ")} ${clock} ${year}`;
}

/** C's printf rounds an exact half to the even digit. */
function twoPlaces(value: number): string {
  const half = (value * 100) % 1 === 0.5;
  return (half ? Math.round(value * 50) / 50 : value).toFixed(2);
}

export function listedSize(bytes: number | undefined): string {
  if (bytes === undefined) return UNAVAILABLE;
  return `${bytes} Bytes = ${twoPlaces(bytes / KIB)} KiB = ${twoPlaces(bytes / MIB)} MiB`;
}

export function listedWord(value: number | bigint): string {
  return value.toString(16).padStart(8, "0");
}
