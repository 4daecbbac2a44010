/** The shipped approvals, checked against the rebuilt request and the auditor's keys.yaml. */
import { attempt, FitsealError, optional, type Warn } from "../base/errors.ts";
import { readBundle } from "../offline/approvals/approval.ts";
import {
  describeRejected,
  describeTally,
  isApproved,
  type Tally,
  tallyFor,
} from "../offline/approvals/tally.ts";
import { collectRequest, identityOf } from "../offline/request.ts";
import { sourcesOf } from "../offline/round_trip.ts";
import type { Plan } from "../workflow/plan.ts";
import { APPROVALS } from "../workflow/records/names.ts";
import { differs } from "./diff/difference.ts";
import type { FileResult, KeyApprovals } from "./report.ts";

const UNCOUNTED = "approvals were shipped, but count only where the whole release can be rebuilt";

interface ApprovalsAudit {
  /** Where approvals were shipped. */
  readonly record?: FileResult;
  /** Of each key that needs approvals, or has some. */
  readonly keys: readonly KeyApprovals[];
  readonly notes: readonly string[];
}

/** The identity of the request for a plan, none of whose signatures may have been made yet. */
export function identityOfPlan(plan: Plan): string | undefined {
  return optional(() => identityOf(collectRequest(plan.materials, sourcesOf(plan))));
}

function signersOf({ outputs, graph }: Plan): string[] {
  const names = outputs.flatMap(({ dependencies }) => dependencies.names("signing key"));
  const { provenance } = graph.release;
  return [...new Set(provenance ? [...names, provenance.key] : names)];
}

/** `identity` is undefined where the request could not be rebuilt, and then no approval counts. */
export async function auditApprovals(
  plan: Plan,
  identity: string | undefined,
  warn: Warn,
): Promise<ApprovalsAudit> {
  const { approvals: file, graph: { options: { keys: { store } } } } = plan;
  const read = file && identity ? attempt(() => readBundle(file, APPROVALS)) : [];
  const approvals = read instanceof FitsealError ? [] : read;
  const tallies: Tally[] = [];
  for (const name of signersOf(plan)) {
    const options = { store, identity: identity ?? "", past: true, warn };
    tallies.push(await tallyFor(store.key(name), approvals, options));
  }
  const rejected = tallies.flatMap(({ rejected }) => rejected);
  const invalid = new Set(
    rejected.filter(({ fault }) => fault === "invalid").map(describeRejected),
  );
  const faults = read instanceof FitsealError ? [read.message] : [...invalid];
  const unknown = rejected.filter(({ fault }) => fault === "unknown");
  const told = tallies.filter(({ rule, counted }) => rule ?? counted.length > 0);
  const reasons = [...unknown, ...told.flatMap((tally) => isApproved(tally) ? [] : tally.rejected)];
  return {
    record: file && {
      name: APPROVALS,
      status: faults.length > 0
        ? "different"
        : identity && unknown.length === 0
        ? "identical"
        : "not rebuilt",
      differences: faults.map((fault) => differs({ place: APPROVALS, signed: true }, fault)),
    },
    keys: told.map(({ key, rule, counted }) => {
      return { key: key.name, need: rule?.need ?? 0, by: counted.map(({ name }) => name) };
    }),
    notes: file && !identity
      ? [UNCOUNTED]
      : [...told.map(describeTally), ...new Set(reasons.map(describeRejected))],
  };
}
