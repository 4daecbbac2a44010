import { fail } from "../../base/errors.ts";
import { counted, humanSize } from "../../base/numbers.ts";
import { isoDate } from "../../base/timestamp.ts";
import { inspectCache, pruneCache } from "../../workflow/cache/upkeep.ts";
import { DEFAULT_RELEASE_FILE, defaultCacheOf } from "../../workflow/default_paths.ts";
import { JSON_OPTION, sizeFrom } from "../options/common.ts";
import { RELEASE_OPTIONS } from "../options/release.ts";
import { print, printJson, printTable, warn } from "../output/terminal.ts";
import { defineCommand, type Group, listed, type Status, type Values } from "../parse/command.ts";

const DAY = 86_400_000;

const LOCATION = {
  file: RELEASE_OPTIONS.file,
  cache: { value: "DIR", help: "The cache; by default the one beside the release file." },
} as const;

function folderOf({ cache, file = DEFAULT_RELEASE_FILE }: Values<typeof LOCATION>): string {
  return cache ?? defaultCacheOf(file);
}

const list = defineCommand({
  operands: [],
  details: "Every entry is checked against its digest, and a damaged one gives status 1.",
  options: { ...LOCATION, ...JSON_OPTION },
  examples: ["fitseal cache list"],
  run(options): Status {
    const folder = folderOf(options);
    const { entries, size } = inspectCache(folder, warn);
    const rows = entries.map(({ key, step, used, stored, whole }) => {
      return { key, step, used: isoDate(Math.floor(used.getTime() / 1000)), size: stored, whole };
    });
    if (options.json) printJson({ folder, size, entries: rows });
    else {
      const lines = rows.map(({ key, step = "?", used, size, whole }) => {
        return [key.slice(0, 12), used, humanSize(size), whole ? step : `${step} (damaged)`];
      });
      if (lines.length > 0) printTable([["KEY", "LAST USED", "SIZE", "STEP"], ...lines]);
      print(`${counted(entries.length, "step")}, ${humanSize(size)} in ${folder}`);
    }
    return entries.every(({ whole }) => whole) ? 0 : 1;
  },
});

const prune = defineCommand({
  operands: [],
  details: "With no option, it removes those unused for 30 days. It always removes damaged ones.",
  options: {
    ...LOCATION,
    "older-than": { value: "DAYS", help: "Remove entries that have not been used for this long." },
    "max-size": { value: "SIZE", help: "Remove the least recently used until the rest fit." },
    all: { help: "Remove every entry." },
    ...JSON_OPTION,
  },
  examples: ["fitseal cache prune --max-size 500M", "fitseal cache prune --all"],
  run(options): void {
    const maxSize = options.all ? 0 : sizeFrom(options["max-size"], "--max-size");
    const days = options["older-than"] ?? (maxSize === undefined ? "30" : undefined);
    if (days !== undefined && !/^\d{1,5}d?$/.test(days)) {
      fail(`"${days}" is not a number of days`, { at: "--older-than" });
    }
    const usedBefore = days === undefined ? undefined : new Date(Date.now() - parseInt(days) * DAY);
    const result = pruneCache(folderOf(options), { usedBefore, maxSize });
    if (options.json) printJson(result);
    else print(`removed ${counted(result.removed, "step")}, ${humanSize(result.freed)}`);
  },
});

export const command: Group = {
  commands: {
    list: listed("List the cached steps", list),
    prune: listed("Remove cached steps", prune),
  },
};
