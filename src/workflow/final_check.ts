/** A release's last step: the judge's findings, as errors and warnings of the release. */
import { fail } from "../base/errors.ts";
import { counted } from "../base/numbers.ts";
import { judge, type Ruling } from "../chain/judge.ts";
import { type Finding, ruleOf } from "../chain/report.ts";
import { type ReadOutput, readOutput, releaseAnchors } from "./anchors.ts";
import { checkHazards } from "./hazards.ts";
import { isPartial, type Plan } from "./plan.ts";
import type { MadeOutput } from "./steps/graph.ts";
import { warnOrRefuse } from "./steps/warn_or_refuse.ts";

export function lineOf(finding: Finding): string {
  const { place, message } = finding;
  return `${place}${message.startsWith("it ") ? message.slice(2) : `: ${message}`} [${
    ruleOf(finding)
  }]`;
}

function weigh(rulings: readonly Ruling[], { graph }: Plan, { name, field }: MadeOutput): void {
  const at = field.keyAt;
  const errors = rulings.filter(({ finding }) => finding.severity === "error");
  const stopping = errors.filter(({ stops }) => stops);
  if (stopping.length > 0) {
    const { finding, against } = stopping[0];
    const start = against ? `${name} fails against ${against}: ` : "";
    const more = errors.length > 1 ? ` (and ${counted(errors.length - 1, "more fault")})` : "";
    fail(start + lineOf(finding) + more, { at, hint: finding.remedy });
  }
  const { strict, waive = {} } = graph.release;
  for (const { finding, rule } of rulings) {
    const { severity, code, dependsOn, remedy } = finding;
    const waived = Object.hasOwn(waive, code);
    if (severity === "error") {
      const hint = waived ? `${remedy} A waiver covers only warnings.` : remedy;
      warnOrRefuse(graph, lineOf(finding), at, hint, strict);
    }
    if (severity !== "warning" || waived) continue;
    if (strict && dependsOn) {
      fail(lineOf(finding), {
        at,
        hint: `${remedy} If ${dependsOn}, say so under "waive: { ${code}: REASON }".`,
      });
    }
    if (!rule.quietInRelease) graph.options.warn(`${at}: ${lineOf(finding)} ${remedy}`);
  }
}

/** `counts` can leave findings out. */
export async function checkRelease(
  plan: Plan,
  counts: (finding: Finding) => boolean = () => true,
): Promise<void> {
  const read: ReadOutput[] = [];
  for (const output of plan.outputs) {
    read.push({ output, file: await readOutput(output, output.source) });
  }
  const { waive = {}, document } = plan.graph.release;
  const unused = new Set(Object.keys(waive));
  const anchorsOf = await releaseAnchors(plan, read);
  // A fault of a FIT is best told of the FIT, and not of an image that holds it.
  for (
    const { output, file } of read.toSorted((a, b) => Number(!!b.file.fit) - Number(!!a.file.fit))
  ) {
    await checkHazards({ output, file }, plan);
    const { rulings, against } = await judge([file], anchorsOf(output));
    weigh(rulings.filter(({ finding }) => counts(finding)), plan, output);
    for (const { finding } of rulings) unused.delete(finding.code);
    if (against.length === 0) continue;
    const reasons = [`against ${against.join(", ")}`];
    plan.graph.options.onStep?.({ step: "verify", target: output.name, status: "ok", reasons }, []);
  }
  for (const name of isPartial(plan) ? [] : unused) {
    plan.graph.options.warn(
      `${document.get("waive").get(name).keyAt}: nothing breaks the waived rule ${name}`,
    );
  }
}
