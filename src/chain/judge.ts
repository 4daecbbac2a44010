/** The one judge of what boots. A release's last step, `verify` and `audit` all ask it. */
import type { Part } from "../flash/read/part.ts";
import { trail } from "../flash/read/trail.ts";
import type { Anchors } from "./anchors.ts";
import { type Boot, bootsOf } from "./boots.ts";
import { type Chain, imageLinks } from "./chain.ts";
import { followChain } from "./follow.ts";
import { type ChainReport, type Finding, weakest } from "./report.ts";
import type { BootReport, Report, Rule } from "./rules/rule.ts";
import { RULES } from "./rules/table.ts";

/** A finding with what a release needs to weigh it. */
export interface Ruling {
  readonly finding: Finding;
  readonly rule: Rule;
  /** It stops a release even outside production. */
  readonly stops: boolean;
  /** The tree or keys that a release meant for the image, where it was checked with those. */
  readonly against?: string;
}

export interface Judgement {
  readonly report: ChainReport;
  readonly chain: Chain;
  readonly rulings: readonly Ruling[];
  /** The places of the trees and keys that a release made or names, and that checked anything. */
  readonly against: readonly string[];
}

const SEVERITIES = ["error", "warning", "note"] as const;

function bootReport({ use, stage, config }: Boot, rule: Rule, report: Report): BootReport {
  const details = { use, stage: rule.stage === "SPL and U-Boot" ? stage : rule.stage };
  const refuse: BootReport["refuse"] = (node, message) =>
    report.error(trail(use.part, node), message, details);
  return {
    refuse,
    unless({ met, dependsOn, usual }, node, message): void {
      if (met === false) refuse(node, config ? `${message} (${config.place})` : message);
      if (met !== undefined) return;
      report[usual ? "note" : "warning"](trail(use.part, node), message, { ...details, dependsOn });
    },
  };
}

function applyRules(chain: Chain, boots: readonly Boot[]): Ruling[] {
  const rulings = new Map<string, Ruling>();
  for (const rule of RULES) {
    const adder =
      (severity: Finding["severity"]): Report["error"] => (place, message, details = {}) => {
        const { use, dependsOn, stage = rule.stage, remedy = rule.remedy } = details;
        const finding = {
          severity,
          code: rule.name,
          place,
          message,
          stage,
          remedy,
          ...dependsOn ? { dependsOn } : {},
        };
        const key = `${severity}\0${place}\0${message}`;
        const stops = severity === "error" && !!rule.stopsAnyRelease &&
          (details.meant ?? !!use?.intended);
        if (!rulings.get(key)?.stops) {
          rulings.set(key, { finding, rule, stops, against: use?.intended });
        }
        if (severity === "error" && use?.link) use.link.standing = "failed";
      };
    const report = { error: adder("error"), warning: adder("warning"), note: adder("note") };
    rule.check?.(chain, report);
    for (const boot of rule.checkBoot ? boots : []) {
      rule.checkBoot!(boot, bootReport(boot, rule, report));
    }
  }
  return SEVERITIES.flatMap((level) =>
    [...rulings.values()].filter(({ finding }) => finding.severity === level)
  );
}

/** Damage and unknown data become findings; nothing in the files can make this throw. */
export async function judge(files: readonly Part[], anchors: Anchors): Promise<Judgement> {
  const chain = await followChain(files, anchors);
  const rulings = applyRules(chain, await bootsOf(chain.fits));
  const findings = rulings.map(({ finding }) => finding);
  const failed = findings.some(({ severity }) => severity === "error");
  const verdict = failed ? "failed" : weakest(imageLinks(chain).map(({ standing }) => standing));
  const conditions = [...new Set(findings.flatMap(({ dependsOn }) => dependsOn ?? []))];
  const dependsOn = failed || conditions.length === 0 ? {} : { dependsOn: conditions };
  const against = [...chain.headers, ...chain.fits, ...chain.updates].flatMap(({ intended }) =>
    intended ?? []
  );
  return {
    report: { verdict, chain: chain.roots, findings, ...dependsOn },
    chain,
    rulings,
    against: [...new Set(against)],
  };
}
