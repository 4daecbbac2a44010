import type { Source } from "../bytes/source.ts";
import { jsonFile } from "../workflow/records/manifest.ts";
import { STATEMENT_TYPE } from "../workflow/records/envelope.ts";
import type { AuditReport } from "./report.ts";

/** An audit's result as an in-toto Statement about the shipped files. */
export function auditStatement(report: AuditReport): Source {
  const { verdict, approvals, outputs, records, unexplained } = report;
  return jsonFile({
    _type: STATEMENT_TYPE,
    subject: outputs.flatMap(({ name, sha256 }) => sha256 ? [{ name, digest: { sha256 } }] : []),
    predicateType: "urn:fitseal:audit:1",
    predicate: {
      verdict,
      approvals,
      files: [...outputs, ...records].map(({ name, status, chain, differences }) => {
        return { name, status, chain: chain?.verdict, differences: differences.length };
      }),
      unexplained,
    },
  });
}
