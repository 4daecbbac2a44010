/** The signing machine's record: one line for each signature, chained by hashes. */
import * as v from "../deps/valibot.ts";
import { dirname } from "node:path";
import { attempt, fail, FitsealError } from "../base/errors.ts";
import { writeFile } from "../bytes/atomic.ts";
import { utf8 } from "../bytes/encoding.ts";
import { fileExists } from "../bytes/files.ts";
import { withFolderLock } from "../bytes/lock.ts";
import { Source } from "../bytes/source.ts";
import { readText } from "../bytes/text.ts";
import { sha256Hex } from "../crypto/digest.ts";
import { count, readVersioned, sha256Digits, shortText } from "../workflow/records/json_file.ts";

export const LOG_NAME = "signing.log";
const VERSION = 1;
const BEFORE_THE_FIRST = "0".repeat(64);

const ENTRY = v.strictObject({
  version: v.literal(VERSION),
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
});

type LogEntry = v.InferOutput<typeof ENTRY>;
export type Signing = Omit<LogEntry, "version" | "number" | "previous" | "hash">;

export interface Log {
  /** Up to the first fault. */
  readonly entries: readonly LogEntry[];
  readonly fault?: FitsealError;
}

export function headOf(entries: readonly LogEntry[]): string {
  return entries.at(-1)?.hash ?? BEFORE_THE_FIRST;
}

function entryAfter(entries: readonly LogEntry[], signing: Signing): LogEntry {
  const { time, request, key, fingerprint, algo, signed, digest, signature } = signing;
  const body = {
    version: VERSION,
    number: entries.length + 1,
    ...{ time, request, key, fingerprint, algo, signed, digest, signature },
    previous: headOf(entries),
  } as const;
  return { ...body, hash: sha256Hex(JSON.stringify(body)) };
}

function readEntry(line: string, before: readonly LogEntry[], at: string): LogEntry {
  const { value: entry } = readVersioned(line, {
    schema: ENTRY,
    version: VERSION,
    what: "log entry",
  }, at);
  if (entry.previous !== headOf(before)) {
    fail("the chain is broken: an entry before this one was removed, moved or changed", { at });
  }
  if (JSON.stringify(entryAfter(before, entry)) !== line) {
    fail("the chain is broken: this entry does not match its hash", { at });
  }
  return entry;
}

export function readLog(path: string): Log {
  const entries: LogEntry[] = [];
  const lines = readText(path).split("\n");
  if (lines.at(-1) === "") lines.pop();
  for (const [i, line] of lines.entries()) {
    const entry = attempt(() => readEntry(line, entries, `${path}:${i + 1}`));
    if (entry instanceof FitsealError) return { entries, fault: entry };
    entries.push(entry);
  }
  return { entries };
}

/**
 * Runs `sign`, and logs each signature that it reports, even if it then fails. A log that is broken
 * or cannot be written stops it from starting. Gives the hash of the last entry.
 */
export function withLog(
  path: string,
  sign: (record: (signing: Signing) => void) => Promise<void>,
): Promise<string> {
  return withFolderLock(dirname(path), async () => {
    const { fault, ...log }: Log = fileExists(path) ? readLog(path) : { entries: [] };
    const hint = "Nothing is signed without a log. Name another with --log.";
    if (fault) fail(fault.reason, { at: fault.at, hint });
    const entries = [...log.entries];
    const save = (): Promise<void> =>
      writeFile(
        path,
        Source.of(utf8(entries.map((entry) => `${JSON.stringify(entry)}\n`).join(""))),
        { managesKeys: true },
      );
    await save().catch((error) => {
      throw error instanceof FitsealError ? new FitsealError(error.message, { hint }) : error;
    });
    try {
      await sign((signing) => entries.push(entryAfter(entries, signing)));
    } finally {
      await save();
    }
    return headOf(entries);
  });
}
