import { importAdvice } from "../../keys/directory/advice.ts";
import type { KeyDirectory } from "../../keys/directory/directory.ts";
import { namesIn, PKCS12_ENDINGS, requireFolder } from "../../keys/directory/file_names.ts";
import type { KeyReport } from "../../keys/directory/inspect.ts";
import { note, printJson, printTable, styled, warn } from "../output/terminal.ts";

function rowOf(key: KeyReport): string[] {
  const matches = key.matches === null ? "-" : key.matches ? "yes" : "NO";
  return [
    key.name,
    key.kind ?? "?",
    key.status,
    key.example ? "example" : key.stage ?? "-",
    key.private?.in ?? "-",
    matches,
    key.fingerprint ?? "-",
    key.role ?? "",
  ];
}

export function printKeys(keys: readonly KeyReport[], json: boolean): void {
  if (json) return printJson({ keys });
  if (keys.length === 0) return note("there are no keys");
  const heading = ["NAME", "KIND", "STATUS", "STAGE", "PRIVATE", "MATCH", "SHA-256", "ROLE"];
  printTable([heading, ...keys.map(rowOf)]);
  for (const { name, problems } of keys) {
    for (const problem of problems) note(styled("red", `${name}: `), problem);
  }
}

export function warnOfPkcs12(directory: KeyDirectory): void {
  requireFolder(directory.folder);
  for (const name of namesIn(directory.folder, PKCS12_ENDINGS)) {
    const advice = importAdvice(directory, name);
    if (advice) warn(advice);
  }
}
