/** The signing machine's record: one line for each signature, chained by hashes. */
import * as v from "../deps/valibot.ts";
import { dirname } from "node:path";
import { attempt, fail, FitsealError } from "../base/errors.ts";
import { humanSize, KIB } from "../base/numbers.ts";
import { draftFile, writeFile } from "../bytes/atomic.ts";
import { utf8 } from "../bytes/encoding.ts";
import { withFolderLock } from "../bytes/lock.ts";
import { Source } from "../bytes/source.ts";
import { MAX_TEXT_SIZE, readText } from "../bytes/text.ts";
import { sha256Hex } from "../crypto/digest.ts";
import { isPresent } from "../keys/directory/file_names.ts";
import { count, readVersioned, sha256Digits, shortText } from "../workflow/records/json_file.ts";

const VERSION = 2;
/** More than the rest of an entry: its numbers, hashes and signature, and a hash still to come. */
const ENTRY_ROOM = 2 * KIB;
const BEFORE_THE_FIRST = "0".repeat(64);

const FIRST_FIELDS = {
  number: count,
  time: shortText,
  request: sha256Digits,
  key: shortText,
  fingerprint: sha256Digits,
  algo: shortText,
  signed: shortText,
  digest: shortText,
  signature: shortText,
  previous: sha256Digits,
  hash: sha256Digits,
};

const LATEST_ENTRY = v.strictObject({
  version: v.literal(VERSION),
  ...FIRST_FIELDS,
  operator: v.optional(shortText),
  output: shortText,
  approvals: v.array(v.strictObject({ key: shortText, fingerprint: sha256Digits })),
  counter: v.optional(
    v.strictObject({ property: shortText, product: v.optional(shortText), value: count }),
  ),
  shown: v.array(v.string()),
});

const ENTRY = v.variant("version", [
  v.strictObject({ version: v.literal(1), ...FIRST_FIELDS }),
  LATEST_ENTRY,
]);

type Latest = v.InferOutput<typeof LATEST_ENTRY>;

/** An entry of version 1 has only the first fields. */
export type LogEntry = Pick<Latest, keyof typeof FIRST_FIELDS> & Partial<Omit<Latest, "version">>;
export type Signing = Omit<Latest, "version" | "number" | "previous" | "hash">;

export interface Log {
  /** Up to the first fault. Their fields are in the order of their lines. */
  readonly entries: readonly LogEntry[];
  readonly fault?: FitsealError;
}

export function headOf(entries: readonly LogEntry[]): string {
  return entries.at(-1)?.hash ?? BEFORE_THE_FIRST;
}

function sealed<T extends object>(body: T): T & { hash: string } {
  return { ...body, hash: sha256Hex(JSON.stringify(body)) };
}

function entryAfter(entries: readonly LogEntry[], signing: Signing): LogEntry {
  return sealed({
    version: VERSION,
    number: entries.length + 1,
    ...signing,
    previous: headOf(entries),
  });
}

function readEntry(line: string, before: readonly LogEntry[], at: string): LogEntry {
  const entry = readVersioned(line, { schema: ENTRY, version: VERSION, what: "log entry" }, at)
    .json as LogEntry;
  if (entry.previous !== headOf(before) || entry.number !== before.length + 1) {
    fail("the chain is broken: an entry before this one was removed, moved or changed", { at });
  }
  const { hash: _, ...body } = entry;
  if (JSON.stringify(sealed(body)) !== line) {
    fail("the chain is broken: this entry does not match its hash", { at });
  }
  return entry;
}

export function parseLog(text: string, path: string): Log {
  const entries: LogEntry[] = [];
  const lines = text.split("\n");
  if (lines.at(-1) === "") lines.pop();
  for (const [i, line] of lines.entries()) {
    const entry = attempt(() => readEntry(line, entries, `${path}:${i + 1}`));
    if (entry instanceof FitsealError) return { entries, fault: entry };
    entries.push(entry);
  }
  return { entries };
}

export function readLog(path: string): Log {
  return parseLog(readText(path), path);
}

const NO_LOG = "Nothing is signed without a log. Name another with --log.";

/** The entries to go on from. A log that is broken is an error, and one that is absent is empty. */
function entriesSoFar(path: string): readonly LogEntry[] {
  const { fault, entries }: Log = isPresent(path) ? readLog(path) : { entries: [] };
  return fault ? fail(fault.reason, { at: fault.at, hint: NO_LOG }) : entries;
}

function refuseWithoutLog(error: unknown): never {
  throw error instanceof FitsealError ? new FitsealError(error.message, { hint: NO_LOG }) : error;
}

/** Fails where the log is broken, or cannot be written. */
export async function checkLog(path: string): Promise<void> {
  entriesSoFar(path);
  (await draftFile(path, Source.EMPTY, { managesKeys: true }).catch(refuseWithoutLog)).discard();
}

/**
 * Runs `sign`, and logs each signature that it reports, even if it then fails. A log that is broken,
 * cannot be written or has no room for `planned` stops it from starting. Gives all entries.
 */
export function withLog(
  path: string,
  planned: readonly Partial<Signing>[],
  sign: (record: (signing: Signing) => void) => Promise<void>,
): Promise<readonly LogEntry[]> {
  return withFolderLock(dirname(path), async () => {
    const entries = [...entriesSoFar(path)];
    const text = (): Source =>
      Source.of(utf8(entries.map((entry) => `${JSON.stringify(entry)}\n`).join("")));
    const before = text();
    const needed = planned.reduce(
      (sum, one) => sum + utf8(JSON.stringify(one)).length + ENTRY_ROOM,
      0,
    );
    if (before.size + needed > MAX_TEXT_SIZE) {
      fail(`the log has no room for this request within its limit of ${humanSize(MAX_TEXT_SIZE)}`, {
        at: path,
        hint: "Move it to an archive, and a new one starts.",
      });
    }
    await writeFile(path, before, { managesKeys: true }).catch(refuseWithoutLog);
    try {
      await sign((signing) => entries.push(entryAfter(entries, signing)));
    } finally {
      await writeFile(path, text(), { managesKeys: true });
    }
    return entries;
  });
}
