/** Chains and differences on the terminal, and reports as pages. */
import type { Difference } from "../../audit/diff/difference.ts";
import type { Page } from "../../audit/page/page.ts";
import type { PendingFile } from "../../bytes/atomic.ts";
import { remarksOn, type Tone, toneOf } from "../../audit/wording.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { type ChainReport, type Link, ruleOf } from "../../chain/report.ts";
import { JSON_OPTION } from "../options/common.ts";
import { print, styled, type Text } from "./terminal.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadPage = (): Promise<typeof import("../../audit/page/page.ts")> =>
  import("../../audit/page/page.ts" as string);

const COLOURS = { good: "green", doubt: "yellow", bad: "red" } as const;
const MOST_SHOWN = 200;

export const REPORT_OPTIONS = {
  ...JSON_OPTION,
  html: { value: "FILE", help: "Also write a report as one HTML page." },
} as const;

/** A verdict or status in its colour. */
export function toned(word: string, text: string = word, tone: Tone = toneOf(word)): Text {
  return styled(COLOURS[tone], text);
}

function printLinks(links: readonly Link[], indent: string, top: boolean): void {
  for (const [i, { place, kind, standing, details, next }] of links.entries()) {
    const last = i === links.length - 1;
    const below = top ? indent : indent + (last ? "    " : "|   ");
    print(
      indent,
      top ? "" : last ? "`-- " : "|-- ",
      styled("bold", place),
      ` (${kind}): `,
      toned(standing),
    );
    for (const line of details) {
      print(below, next.length > 0 ? "|   " : "    ", styled("dim", line));
    }
    printLinks(next, below, false);
  }
}

function printSome<T>(items: readonly T[], indent: string, show: (item: T) => void): void {
  items.slice(0, MOST_SHOWN).forEach(show);
  if (items.length > MOST_SHOWN) {
    print(indent, `and ${items.length - MOST_SHOWN} more; --json has them all`);
  }
}

export function printFindings(findings: ChainReport["findings"], indent = ""): void {
  const advised = new Set<string | undefined>();
  printSome(findings, indent, (finding) => {
    const { severity, place, message, remedy } = finding;
    const advice = severity === "note" || advised.has(remedy) ? "" : ` ${remedy}`;
    print(
      indent,
      toned(severity, `${severity}: `),
      `${place}: ${message} `,
      styled("dim", `[${ruleOf(finding)}]${advice}`),
    );
    advised.add(remedy);
  });
}

export function printChain({ chain, findings }: ChainReport): void {
  printLinks(chain, "", true);
  printFindings(findings);
}

export function printDifferences(differences: readonly Difference[], indent = ""): void {
  printSome(differences, indent, (difference) => {
    print(indent, `${difference.place}: ${difference.what}`);
    print(indent, "    ", styled("dim", remarksOn(difference)));
  });
}

/** Writes the page where one is asked for, and `others` with it: all of them or none. */
export async function writePage(
  path: string | undefined,
  page: () => Page,
  others: readonly PendingFile[] = [],
): Promise<void> {
  const files = [...others];
  if (path !== undefined) {
    const { renderPage } = await loadPage();
    files.push({ path, source: Source.of(utf8(renderPage(page()))) });
  }
  if (files.length > 0) await (await import("../../bytes/atomic.ts")).writeFiles(files);
}
