/** A release file that is being written, and its text. */
import { relative } from "node:path";
import { portable } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import type { Finding } from "../../chain/report.ts";

export const DEFAULT_KEY = "os";

/** The lines of YAML below each output's name. */
type OutputLines = ReadonlyMap<string, readonly string[]>;

export interface Draft {
  /** The folder of the release file. */
  readonly root: string;
  readonly keysFolder: string;
  /** As the release file spells it. */
  readonly timestamp?: string;
  readonly outputs: OutputLines;
  /** The kind of each signing key, such as "rsa2048", by its name. */
  readonly keys: ReadonlyMap<string, string>;
  /** The inputs that are yet to be written, by their paths from `root`. */
  readonly files: ReadonlyMap<string, Source>;
}

/** What `init` writes and says. */
export interface Start {
  readonly text: string;
  readonly files: Draft["files"];
  /** What the user must still do before a release works. */
  readonly next: readonly string[];
}

/** Text as a YAML scalar that reads back the same, also inside `{ }` and `[ ]`. */
export function quoted(text: string): string {
  const isPlain = /^[a-z_./][\w./-]*$/i.test(text) &&
    !/^(true|false|null|yes|no|on|off|\.(inf|nan|\d.*))$/i.test(text);
  return isPlain ? text : JSON.stringify(text);
}

function indented(lines: readonly string[]): string[] {
  return lines.map((line) => line && `  ${line}`);
}

/** A key with the lines of its mapping, or nothing where there are none. */
export function block(key: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? [`${quoted(key)}:`, ...indented(lines)] : [];
}

/** Only the user can give a waiver its reason, so a release that breaks a rule starts lenient. */
function strictness(broken: readonly Finding[]): string[] {
  if (broken.length === 0) return ["strict: true"];
  const codesOf = (severity: string): Set<string> =>
    new Set(broken.filter((finding) => finding.severity === severity).map(({ code }) => code));
  const errors = codesOf("error");
  const waivable = [...codesOf("warning").difference(errors)];
  return [
    `# Turn strict on once each of these rules is kept${waivable.length ? " or waived" : ""}: ${
      [...errors, ...waivable].join(", ")
    }.`,
    "# strict: true",
    ...block("waive", waivable.map((code) => `${code}: "" # Say why your boards boot it.`))
      .map((line) => `# ${line}`),
  ];
}

/** `broken` is what a strict release would refuse. */
export function releaseText(draft: Draft, broken: readonly Finding[] = []): string {
  const { root, keysFolder, timestamp, outputs } = draft;
  const blocks = [...outputs].map(([name, lines]) => indented(block(name, lines)).join("\n"));
  return [
    "version: 1",
    ...strictness(broken),
    ...timestamp ? [`timestamp: ${timestamp}`] : [],
    `keys: ${quoted(portable(relative(root, keysFolder)) || ".")}`,
    "outputs:",
    `${blocks.join("\n\n")}\n`,
  ].join("\n");
}
