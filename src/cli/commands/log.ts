import { join } from "node:path";
import { fail } from "../../base/errors.ts";
import { counted } from "../../base/numbers.ts";
import { infoOf } from "../../bytes/files.ts";
import { headOf, LOG_NAME, readLog } from "../../offline/log.ts";
import { codeOf } from "../../offline/request.ts";
import { JSON_OPTION } from "../options/common.ts";
import { print, printJson, printTable, styled } from "../output/terminal.ts";
import { defineCommand, type Status } from "../parse/command.ts";

export const command = defineCommand({
  operands: ["LOG"],
  details: `LOG is the file, or the key directory that holds ${LOG_NAME}. A broken chain gives ` +
    "status 1. The chain alone cannot show that its end was cut off or written anew; a hash " +
    "noted elsewhere can.",
  options: {
    expect: {
      value: "HASH",
      help: "A hash noted earlier, or its first 16 digits, that must be in it.",
    },
    ...JSON_OPTION,
  },
  examples: ["fitseal log /secure/keys", "fitseal log signing.log --expect 9f86d081884c7d65"],
  run({ expect, json }, [given]): Status {
    if (expect !== undefined && !/^[\da-f]{16,64}$/i.test(expect)) {
      fail("expected 16 to 64 hexadecimal digits", { at: "--expect" });
    }
    const { entries, fault } = readLog(infoOf(given)?.isDirectory ? join(given, LOG_NAME) : given);
    const lacks = expect && !entries.some(({ hash }) => hash.startsWith(expect.toLowerCase()));
    const problem = fault?.message ?? (lacks ? `no entry has the hash ${expect}` : undefined);
    if (json) printJson({ whole: !problem, problem, head: headOf(entries), entries });
    else {
      const rows = entries.map(({ number, time, request, key, signed }) => {
        return [String(number), time, codeOf(request), key, signed];
      });
      if (rows.length > 0) printTable([["NO.", "TIME", "REQUEST", "KEY", "SIGNED"], ...rows]);
      const count = counted(entries.length, "signature");
      if (problem) print(styled("red", "FAILED: "), problem);
      else print(styled("green", "whole: "), `${count}, ending with ${headOf(entries)}`);
    }
    return problem ? 1 : 0;
  },
});
