/** counters.yaml: the highest counter that each key of a directory has signed. */
import { join } from "node:path";
import * as v from "../../deps/valibot.ts";
import { fail, FitsealError, type Warn } from "../../base/errors.ts";
import { largest } from "../../base/numbers.ts";
import { writeFile } from "../../bytes/atomic.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { openFile } from "../../bytes/file.ts";
import { peeking } from "../../bytes/guard.ts";
import { withFolderLock } from "../../bytes/lock.ts";
import { Source } from "../../bytes/source.ts";
import { readText } from "../../bytes/text.ts";
import { parseYaml, yamlText } from "../../yaml/document.ts";
import {
  checkVersion,
  choice,
  conform,
  fields,
  list,
  maybe,
  must,
  text,
  upTo,
} from "../../yaml/schema.ts";
import { type Counter, describeCounter } from "../counter.ts";
import { COUNTERS_NAME, isPresent, LOG_NAME, realPathOf } from "./file_names.ts";
import { fingerprint } from "./settings.ts";

const NONE = -1;

interface Highest {
  /** For people. The fingerprint says which key it is. */
  readonly key: string;
  readonly fingerprint: string;
  readonly product?: string;
  readonly highest: number;
  /** A number in the log that was taken back on purpose. */
  readonly despite?: number;
}

const COUNTERS_FILE = fields({
  version: must(choice(["1"]), "The version of this format."),
  counters: must(
    list(fields({
      key: must(text, "The key's name."),
      fingerprint: must(fingerprint, "The key's SHA-256."),
      product: maybe(text, "Without it, the number holds for every product."),
      highest: must(upTo(2 ** 32 - 1), "The key signs no lower number."),
      despite: maybe(upTo(2 ** 32 - 1), "A higher number in the log that is taken back."),
    })),
    "What each key has signed.",
  ),
});

export function parseCounters(source: string, path: string): Highest[] {
  const document = parseYaml(source, path);
  checkVersion(document, `a ${COUNTERS_NAME}`);
  return conform(COUNTERS_FILE, document).counters;
}

export function readCounters(folder: string): Highest[] {
  const path = join(folder, COUNTERS_NAME);
  return isPresent(path) ? parseCounters(yamlText(openFile(path), path), path) : [];
}

function textOf(all: readonly Highest[]): string {
  const rows = all.map(({ key, product, highest, despite, fingerprint }) => {
    const stated = Object.entries({ key, product, highest, despite, fingerprint })
      .filter(([, value]) => value !== undefined);
    return `  - { ${
      stated.map(([name, value]) => `${name}: ${JSON.stringify(value)}`).join(", ")
    } }\n`;
  });
  return `# fitseal keeps this file. Back it up with the keys.\nversion: 1\ncounters:\n${
    rows.join("")
  }`;
}

const LOGGED = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    key: v.string(),
    fingerprint: v.string(),
    counter: v.optional(v.object({ product: v.optional(v.string()), value: v.number() })),
  }),
);

/**
 * A signature that was made without the rule has the number NONE. Whether the log's chain is whole
 * does not matter here, since whoever can change the log can change counters.yaml too.
 */
function loggedIn(path: string): Highest[] {
  const lines = isPresent(path) ? peeking(() => readText(path)).split("\n") : [];
  return lines.flatMap((line) => {
    const { success, output } = v.safeParse(LOGGED, line);
    if (!success) return [];
    const { key, fingerprint, counter } = output;
    return [{ key, fingerprint, product: counter?.product, highest: counter?.value ?? NONE }];
  });
}

/** A number without a product binds every product, so adding or removing `per` lowers nothing. */
function binding(all: readonly Highest[], { fingerprint, product }: Counter): Highest[] {
  return all.filter((one) =>
    one.fingerprint === fingerprint && (!product || !one.product || one.product === product)
  );
}

function highestOf(rows: readonly Highest[]): number {
  return largest(rows.map(({ highest }) => highest), NONE);
}

/** The counters by the directories that keep them. Of two that share one file, the first does. */
export function byKeeper(counters: readonly Counter[]): Map<string, Counter[]> {
  const [keepers, found] = [new Map<string, string>(), new Map<string, Counter[]>()];
  for (const counter of counters) {
    const folders = counter.rule.folders.map((folder) =>
      keepers.getOrInsert(realPathOf(join(realPathOf(folder), COUNTERS_NAME)), folder)
    );
    for (const folder of new Set(folders)) found.getOrInsert(folder, []).push(counter);
  }
  return found;
}

/** What a directory's keys have signed, by its counters.yaml and by the logs. */
interface Records {
  readonly path: string;
  readonly stated: Highest[];
  readonly logs: readonly (readonly Highest[])[];
}

/** The directory's log counts too, and `log` if that is another, in case the file was lost or is old. */
function recordsOf(folder: string, log?: string): Records {
  const logs = new Set([join(folder, LOG_NAME), ...log ? [log] : []]);
  const path = join(folder, COUNTERS_NAME);
  return { path, stated: readCounters(folder), logs: [...logs].map(loggedIn) };
}

/** A number that is taken back takes along those that led up to it, but none that came after it. */
function stillStanding(log: readonly Highest[], rows: readonly Highest[]): Highest[] {
  const takenBack = rows.flatMap(({ despite }) => despite ?? []);
  const firsts = takenBack.map((number) => log.findIndex(({ highest }) => highest === number));
  return log.slice(largest(firsts, 0)).filter(({ highest }) => !takenBack.includes(highest));
}

function checkCounter(counter: Counter, { path, stated, logs }: Records): number {
  const { key, rule, product, value, at } = counter;
  const rows = binding(stated, counter);
  const kept = highestOf(rows);
  const logged = logs.flatMap((log) => stillStanding(binding(log, counter), rows));
  const highest = Math.max(kept, highestOf(logged));
  if (value >= highest) return highest;
  const signed = describeCounter(rule.property, highest, product);
  const witness = highest === kept ? path : `the log, so ${path} was lost, changed or restored`;
  fail(`key "${key}" has signed ${signed}, and does not sign the lower counter ${value}`, {
    at,
    hint: `Build it with ${highest} or more. That number is from ${witness}.`,
  });
}

function warnOfUncounted(counter: Counter, { path, stated, logs }: Records, warn: Warn): void {
  const isOwn = ({ fingerprint }: Highest): boolean => fingerprint === counter.fingerprint;
  const signed = logs.flat().filter(isOwn);
  if (stated.some(isOwn) || signed.length === 0 || highestOf(signed) !== NONE) return;
  warn(
    `key "${counter.key}" signed before it had a counter, and those numbers are not known; ` +
      `check that ${counter.value} is no lower, or put the highest of them in ${path}`,
  );
}

/** Fails where a key has signed a higher counter, and otherwise gives each one's highest so far. */
export function checkCounters(
  counters: readonly Counter[],
  log: string,
  warn: Warn,
): Map<Counter, number | undefined> {
  const signed = new Map<Counter, number | undefined>(counters.map((one) => [one, undefined]));
  for (const [folder, own] of byKeeper(counters)) {
    const records = recordsOf(folder, log);
    for (const counter of own) {
      warnOfUncounted(counter, records, warn);
      const highest = checkCounter(counter, records);
      if (highest > (signed.get(counter) ?? NONE)) signed.set(counter, highest);
    }
  }
  return signed;
}

/** Checks and records `counters` on disk. It comes before the signatures, so a crash forgets none. */
export async function raiseCounters(counters: readonly Counter[]): Promise<void> {
  for (const [folder, own] of byKeeper(counters)) {
    await withFolderLock(folder, async () => {
      const records = recordsOf(folder);
      for (const counter of own) checkCounter(counter, records);
      const { path, stated: all } = records;
      const before = textOf(all);
      for (const { key, fingerprint, product, value } of own) {
        const index = all.findIndex((one) =>
          one.fingerprint === fingerprint && one.product === product
        );
        all[index < 0 ? all.length : index] = {
          ...all[index],
          key,
          fingerprint,
          product,
          highest: value,
        };
      }
      if (textOf(all) === before) return;
      const source = Source.of(utf8(textOf(all)));
      await writeFile(path, source, { managesKeys: true }).catch((error) => {
        const hint = "A key with a counter signs only where it can record that counter.";
        throw error instanceof FitsealError ? new FitsealError(error.message, { hint }) : error;
      });
    });
  }
}
