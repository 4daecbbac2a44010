import { join } from "node:path";
import { fail } from "../../base/errors.ts";
import { counted } from "../../base/numbers.ts";
import { infoOf } from "../../bytes/files.ts";
import { describeCounter } from "../../keys/counter.ts";
import { LOG_NAME } from "../../keys/directory/file_names.ts";
import { findInLog } from "../../offline/find_in_log.ts";
import { headOf, type LogEntry, readLog } from "../../offline/log.ts";
import { codeOf } from "../../offline/request.ts";
import { JSON_OPTION } from "../options/common.ts";
import { print, printJson, printTable, styled } from "../output/terminal.ts";
import { defineCommand, type Status } from "../parse/command.ts";

function counterOf({ counter }: LogEntry): string | undefined {
  return counter && describeCounter(counter.property, counter.value, counter.product);
}

function printRows(entries: readonly LogEntry[]): void {
  const rows = entries.map((entry) => {
    const { number, time, request, key, signed, output, operator, approvals = [] } = entry;
    const more = [output, counterOf(entry), operator, approvals.map(({ key }) => key).join(",")];
    return [String(number), time, codeOf(request), key, signed, ...more.map((text) => text || "-")];
  });
  const heading = [
    "NO.",
    "TIME",
    "REQUEST",
    "KEY",
    "SIGNED",
    "OUTPUT",
    "COUNTER",
    "BY",
    "APPROVED",
  ];
  if (rows.length > 0) printTable([heading, ...rows]);
}

function printEntry(entry: LogEntry): void {
  const { number, time, request, key, fingerprint, algo, signed, output, operator } = entry;
  print(styled("bold", `Entry ${number}`), `: ${time}${operator ? `, by ${operator}` : ""}`);
  const lines = [
    `request ${codeOf(request)}`,
    `key "${key}", ${algo}, fingerprint ${fingerprint}`,
    ...(entry.approvals ?? []).map((one) =>
      `approved by "${one.key}", fingerprint ${one.fingerprint}`
    ),
    ...entry.counter ? [`counter ${counterOf(entry)}`] : [],
    ...output ? [`for the output ${output}, as the request said`] : [],
    `signed ${signed}`,
    ...(entry.shown ?? []).map((line) => `  ${line}`),
  ];
  for (const line of lines) print(`  ${line}`);
  print();
}

export const command = defineCommand({
  operands: ["LOG", "[FILE]..."],
  details: `LOG is the file, or the key directory that holds ${LOG_NAME}. The status is 1 if a ` +
    "line was changed or removed. FILE is a shipped image or a response: its entries are shown, " +
    "and the status is 1 if one of its signatures has none. Give the last response to check that " +
    "no lines are missing at the end.",
  options: {
    long: { short: "l", help: "Show all that each entry holds, such as descriptions and hashes." },
    with: {
      value: "LOG",
      multiple: true,
      help: "Another custodian's log, in which to look for FILE too.",
    },
    expect: {
      value: "HASH",
      help: "A hash noted earlier, or its first 16 digits, that must be in it.",
    },
    ...JSON_OPTION,
  },
  examples: [
    "fitseal log /secure/keys",
    "fitseal log /secure/keys dist/kernel.itb",
    "fitseal log signing.log last.response",
    "fitseal log signing.log --expect 9f86d081884c7d65",
  ],
  async run({ long, expect, json, with: others }, [given, ...files]): Promise<Status> {
    if (expect !== undefined && !/^[\da-f]{16,64}$/i.test(expect)) {
      fail("expected 16 to 64 hexadecimal digits", { at: "--expect" });
    }
    const [{ entries, fault }, ...more] = [given, ...others]
      .map((path) => readLog(infoOf(path)?.isDirectory ? join(path, LOG_NAME) : path));
    const lacks = expect && !entries.some(({ hash }) => hash.startsWith(expect.toLowerCase()));
    const lookups = await findInLog(files, [...entries, ...more.flatMap(({ entries }) => entries)]);
    const problems = [
      ...fault ? [fault.message] : lacks ? [`no entry has the hash ${expect}`] : [],
      ...more.flatMap(({ fault }) => fault?.message ?? []),
      ...lookups.flatMap(({ problems }) => problems),
    ];
    const shown = files.length > 0
      ? [...new Set(lookups.flatMap(({ entries }) => entries))]
      : entries;
    const [whole, head] = [problems.length === 0, headOf(entries)];
    if (json) {
      const found = lookups.map(({ entries, ...rest }) => ({
        ...rest,
        entries: entries.map(({ number }) => number),
      }));
      printJson({
        whole,
        problem: problems[0],
        head,
        entries: shown,
        files: files.length > 0 ? found : undefined,
      });
      return whole ? 0 : 1;
    }
    if (long || files.length > 0) shown.forEach(printEntry);
    else printRows(shown);
    for (const { file, entries, problems, unsigned = [] } of lookups) {
      for (const place of unsigned) print(`note: ${place} is a FIT with no signature of its own`);
      if (problems.length > 0) continue;
      print(
        styled("green", "found: "),
        `${file}, in entry ${entries.map(({ number }) => number).join(", ")}`,
      );
    }
    for (const problem of problems) print(styled("red", "FAILED: "), problem);
    if (whole) {
      print(
        styled("green", "whole: "),
        `${counted(entries.length, "signature")}, ending with ${head}`,
      );
    }
    return whole ? 0 : 1;
  },
});
