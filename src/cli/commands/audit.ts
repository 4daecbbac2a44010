import { auditRelease } from "../../audit/audit.ts";
import type { AuditReport } from "../../audit/report.ts";
import { auditStatement } from "../../audit/statement.ts";
import { auditMeans, toneOfChain } from "../../audit/wording.ts";
import { counted } from "../../base/numbers.ts";
import { planOptions, RELEASE_OPTIONS } from "../options/release.ts";
import {
  printDifferences,
  printFindings,
  REPORT_OPTIONS,
  toned,
  writePage,
} from "../output/reports.ts";
import { showProgress } from "../output/steps.ts";
import { note, print, printJson } from "../output/terminal.ts";
import { defineCommand, type Status } from "../parse/command.ts";

const INDENT = " ".repeat(4);

function printAudit(report: AuditReport): void {
  const { verdict, outputs, records, unexplained, notes } = report;
  for (const { name, status, differences, chain } of [...outputs, ...records]) {
    print(
      toned(status, status.padEnd(13)),
      name,
      ...chain ? ["; boot chain ", toned(chain.verdict, chain.verdict, toneOfChain(chain))] : [],
    );
    printDifferences(differences, INDENT);
    // The warning about an example key has been given once already.
    printFindings(chain?.findings.filter(({ code }) => code !== "example-key") ?? [], INDENT);
  }
  for (const name of unexplained) print(toned("unexplained", "unexplained".padEnd(13)), name);
  for (const text of notes) print(`note: ${text}`);
  const { meaning, tone } = auditMeans(report);
  print(toned(verdict, `${verdict}: `, tone), meaning);
}

/** What `--strict` does not let pass. */
function doubtsAbout({ outputs, unexplained }: AuditReport): string[] {
  const chains = outputs.filter(({ chain }) => chain && chain.verdict !== "verified");
  return [
    ...chains.map(({ name, chain }) => `the boot chain of ${name} is "${chain!.verdict}"`),
    ...unexplained.length > 0
      ? [`the folder has ${counted(unexplained.length, "unexplained file")}`]
      : [],
  ];
}

export const command = defineCommand({
  operands: ["[NAME]..."],
  details:
    "It rebuilds the release without the cache, and compares every byte. It needs no private " +
    "key: each signature is taken from the shipped files, and verified against the rebuilt " +
    "bytes. Variables get their values from the shipped manifest. NAME limits the audit to some " +
    "outputs. The exit status is 0 only if every output is identical, no key is revoked, and " +
    "each key has the approvals that keys.yaml asks for.",
  options: {
    shipped: { value: "DIR", required: true, help: "The folder of shipped files." },
    ...RELEASE_OPTIONS,
    "allow-equivalent": { help: "Also pass outputs that differ only harmlessly, as mkimage's do." },
    "allow-unapproved": {
      help: "Also pass a release without the approvals that keys.yaml now asks for.",
    },
    strict: { help: "Also fail if a shipped file is no output, or a boot chain is not verified." },
    statement: { value: "FILE", help: "Also write the result as an in-toto Statement." },
    ...REPORT_OPTIONS,
  },
  examples: [
    "fitseal audit --shipped dist",
    "fitseal audit --keys public --shipped dist --html audit.html",
  ],
  async run(options, names): Promise<Status> {
    showProgress();
    const report = await auditRelease(
      options.file,
      options.shipped,
      { ...planOptions(options, names), allowUnapproved: options["allow-unapproved"] },
    );
    const { verdict, outputs, records, unexplained, notes } = report;
    const statement = options.statement === undefined
      ? []
      : [{ path: options.statement, source: auditStatement(report) }];
    await writePage(options.html, () => ({
      title: "Audit of a shipped release",
      verdict,
      ...auditMeans(report),
      files: [
        ...outputs,
        ...records,
        ...unexplained.map((name) => ({ name, status: "unexplained", differences: [] })),
      ],
      notes,
    }), statement);
    if (options.json) printJson(report);
    else printAudit(report);
    const allowed = verdict === "equivalent" && options["allow-equivalent"];
    if (verdict === "equivalent" && !allowed) note("--allow-equivalent lets this pass.");
    if (verdict === "unapproved") {
      if (names.length > 0) note("To count approvals, audit the whole release.");
      note("--allow-unapproved lets this pass.");
    }
    const doubts = options.strict ? doubtsAbout(report) : [];
    for (const doubt of doubts) note(`--strict fails: ${doubt}.`);
    const revoked = outputs.some(({ chain }) =>
      chain?.findings.some(({ code }) => code === "revoked-key")
    );
    return (verdict === "identical" || allowed) && doubts.length === 0 && !revoked ? 0 : 1;
  },
});
