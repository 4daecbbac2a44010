/** The shipped manifest, checksums and provenance, checked against the rebuilt release. */
import { attempt, FitsealError, optional } from "../base/errors.ts";
import { settle } from "../bytes/deferred.ts";
import { fromUtf8, utf8 } from "../bytes/encoding.ts";
import { findMismatch, sameContent } from "../bytes/search.ts";
import { Source } from "../bytes/source.ts";
import { decodeText } from "../bytes/text.ts";
import { type Plan, recordsOf } from "../workflow/plan.ts";
import {
  ENVELOPE,
  envelopeOf,
  statementIn,
  verifiedSignature,
} from "../workflow/records/envelope.ts";
import { checkShape, parseJson } from "../workflow/records/json_file.ts";
import {
  checksumsOf,
  jsonFile,
  type ReadManifest,
  readManifest,
} from "../workflow/records/manifest.ts";
import { APPROVALS, CHECKSUMS, MANIFEST, SIGNED_PROVENANCE } from "../workflow/records/names.ts";
import { envelopeScheme, statementOf } from "../workflow/records/provenance.ts";
import { type Difference, differs, harmless } from "./diff/difference.ts";
import type { FileResult } from "./report.ts";

/** What may vary on a line about an output that is only equivalent. */
const DIGEST_OR_SIZE = /\b[\da-f]{64}\b|(?<="size": )\d{1,15}(?=,$)/;

type Shipped = (name: string) => Source | undefined;

function lineDifference(name: string, rebuilt: Source, shipped: Source): Difference {
  const at = findMismatch(rebuilt, shipped)?.first ?? Math.min(rebuilt.size, shipped.size);
  const before = fromUtf8(rebuilt.read(0, at)).split("\n");
  const start = at - utf8(before.at(-1)!).length;
  const [own, other] = [rebuilt, shipped].map((source) => {
    const from = Math.min(Math.max(start, at - 60, 0), source.size);
    return fromUtf8(source.read(from, Math.min(source.size, from + 160))).split("\n")[0].trim();
  });
  return differs(
    { place: `${name} > line ${before.length}`, signed: name === SIGNED_PROVENANCE },
    `${own} -> ${other}`,
  );
}

/** The envelope that the release would have written with the shipped signature, or what is wrong. */
async function rebuiltEnvelope(
  plan: Plan,
  shipped: Source,
  exact: boolean,
): Promise<Source | string> {
  const wish = plan.graph.release.provenance!;
  const key = plan.graph.options.keys.store.key(wish.key);
  if (key.settings.status === "revoked") return `the key "${wish.key}" that signs it is revoked`;
  const at = SIGNED_PROVENANCE;
  const envelope = attempt(() =>
    checkShape(ENVELOPE, parseJson(decodeText(shipped, at), "envelope", at), "envelope", at)
  );
  if (envelope instanceof FitsealError) return envelope.reason;
  const signature = await verifiedSignature(
    envelope,
    key.publicKey,
    envelopeScheme(wish, key.publicKey),
  );
  if (!signature) return `its signature does not hold for the key "${wish.key}"`;
  const [own, statement] = [
    await settle(statementOf(plan.materials, plan.outputs)),
    statementIn(envelope),
  ];
  if (exact && !sameContent(own, statement)) {
    const { place, what } = lineDifference("its statement", own, statement);
    return `it is signed, but for another release: ${place}: ${what}`;
  }
  return jsonFile(await envelopeOf({ statement, key, signature: Source.of(signature) }));
}

/** The plan with other bytes for some of its outputs. */
function withSources(plan: Plan, sourceOf: Shipped): Plan {
  const outputs = plan.outputs.map((one) => ({ ...one, source: sourceOf(one.name) ?? one.source }));
  return { ...plan, outputs };
}

/** The records of a plan, with the checksums of the other records as `shipped` has them. */
async function recordsBeside(
  plan: Plan,
  envelope: Source | undefined,
  shipped: Shipped,
): Promise<Map<string, Source>> {
  const records = await recordsOf(plan, envelope);
  const listed = new Map(plan.outputs.map(({ name, source }) => [name, source]));
  for (const [name, own] of records) if (name !== CHECKSUMS) listed.set(name, shipped(name) ?? own);
  return records.set(CHECKSUMS, checksumsOf(listed));
}

/** `expected` with the digests and sizes that `file` has on the lines where `varied` differs. */
function withFreeValues(expected: Source, varied: Source, file: Source): Source {
  const [own, free, other] = [expected, varied, file].map((source) =>
    fromUtf8(source.read(0, Math.min(source.size, 2 * expected.size))).split("\n")
  );
  const shape = (line: string): string =>
    line.replace(DIGEST_OR_SIZE, (found) => found.length === 64 ? "0".repeat(64) : "0");
  const lines = own.map((line, i) => {
    return line !== free[i] && shape(line) === shape(other[i] ?? "") ? other[i] : line;
  });
  return Source.of(utf8(lines.join("\n")));
}

/**
 * Records are rebuilt only where every output is identical or equivalent, and then for the shipped
 * bytes. Those that nobody signed may have been written for another build of an equivalent output.
 */
export async function auditRecords(
  rebuilt: Plan,
  shipped: Shipped,
  outputs: readonly FileResult[],
): Promise<FileResult[]> {
  const exact = outputs.every(({ status }) => status === "identical" || status === "equivalent");
  const loose = new Set(outputs.filter(({ status }) => status === "equivalent").map((o) => o.name));
  const plan = withSources(rebuilt, (name) => loose.has(name) ? shipped(name) : undefined);
  const signed = plan.graph.release.provenance && shipped(SIGNED_PROVENANCE);
  const envelope = signed && await rebuiltEnvelope(plan, signed, exact);
  const asShipped = plan.graph.release.provenance &&
    (envelope instanceof Source ? envelope : Source.EMPTY);
  const beside: Shipped = (name) => loose.size > 0 ? shipped(name) : undefined;
  const expected = await recordsBeside(plan, asShipped, beside);
  const emptied = withSources(plan, (name) => loose.has(name) ? Source.EMPTY : undefined);
  const varied = await recordsBeside(emptied, asShipped, beside);

  // Approvals cannot be rebuilt, and are checked on their own.
  return [...expected].filter(([name]) => name !== APPROVALS).map(([name, own]) => {
    const file = shipped(name);
    const result = (status: FileResult["status"], ...differences: Difference[]): FileResult => {
      return { name, status, differences };
    };
    if (!file) return result(name === SIGNED_PROVENANCE ? "missing" : "not shipped");
    if (name === SIGNED_PROVENANCE && typeof envelope === "string") {
      return result("different", differs({ place: name, signed: true }, envelope));
    }
    if (!exact || (name === CHECKSUMS && asShipped === Source.EMPTY)) return result("not rebuilt");
    if (sameContent(own, file)) return result("identical");
    const allowed = withFreeValues(own, varied.get(name)!, file);
    if (!sameContent(allowed, file)) {
      return result("different", lineDifference(name, allowed, file));
    }
    const what = "its digests or sizes of equivalent outputs are not those of the shipped files";
    const cause = "it was written for another build of them";
    return result("equivalent", harmless({ place: name, signed: false }, what, cause));
  });
}

/** What the manifest says went into its release, where it can be read. */
export function shippedManifest(shipped: Shipped): ReadManifest | undefined {
  const manifest = shipped(MANIFEST);
  return manifest && optional(() => readManifest(decodeText(manifest, MANIFEST), MANIFEST));
}
