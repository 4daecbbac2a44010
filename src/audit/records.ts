/** The shipped manifest, checksums and provenance, checked against the rebuilt release. */
import * as v from "../deps/valibot.ts";
import { attempt, fail, FitsealError, optional } from "../base/errors.ts";
import { settle } from "../bytes/deferred.ts";
import { fromUtf8 } from "../bytes/encoding.ts";
import { findMismatch, sameContent } from "../bytes/search.ts";
import { Source } from "../bytes/source.ts";
import { decodeText } from "../bytes/text.ts";
import { digest } from "../crypto/digest.ts";
import { storedForm, verifyDigest } from "../crypto/signature.ts";
import { checkFormatVersion, checkShape, MATERIALS, parseJson } from "../workflow/json_file.ts";
import { MANIFEST_VERSION, type Materials } from "../workflow/manifest.ts";
import { type Plan, recordsOf } from "../workflow/plan.ts";
import {
  envelopeMessage,
  envelopeOf,
  envelopeScheme,
  statementOf,
} from "../workflow/provenance.ts";
import { CHECKSUMS, MANIFEST, SIGNED_PROVENANCE } from "../workflow/record_names.ts";
import { type Difference, differs } from "./diff/difference.ts";
import type { FileResult } from "./report.ts";

const ENVELOPE = v.object({
  payload: v.pipe(v.string(), v.maxLength(32 << 20)),
  signatures: v.pipe(v.array(v.object({ sig: v.string() })), v.length(1)),
});

/** What a manifest says went into its release. */
function materialsIn(manifest: Source, at: string): Materials {
  const json = parseJson(decodeText(manifest, at), "manifest", at) as { version?: unknown } | null;
  checkFormatVersion(json?.version, MANIFEST_VERSION, "manifest", at);
  return checkShape(MATERIALS, json, "manifest", at);
}

function lineDifference(name: string, rebuilt: Source, shipped: Source): Difference {
  const at = findMismatch(rebuilt, shipped)?.first ?? Math.min(rebuilt.size, shipped.size);
  const before = fromUtf8(rebuilt.read(0, at)).split("\n");
  const start = at - new TextEncoder().encode(before.at(-1)).length;
  const [own, other] = [rebuilt, shipped].map((source) => {
    const from = Math.min(Math.max(start, at - 60, 0), source.size);
    return fromUtf8(source.read(from, Math.min(source.size, from + 160))).split("\n")[0].trim();
  });
  return differs(
    { place: `${name} > line ${before.length}`, signed: name === SIGNED_PROVENANCE },
    `${own} -> ${other}`,
  );
}

function openEnvelope(file: Source): { statement: Source; signature: Uint8Array } {
  const at = SIGNED_PROVENANCE;
  const { payload, signatures } = checkShape(
    ENVELOPE,
    parseJson(decodeText(file, at), "envelope", at),
    "envelope",
    at,
  );
  try {
    return {
      statement: Source.of(Uint8Array.fromBase64(payload)),
      signature: Uint8Array.fromBase64(signatures[0].sig),
    };
  } catch {
    fail("its base64 is damaged");
  }
}

/** The envelope that the release would have written with the shipped signature, or what is wrong. */
async function rebuiltEnvelope(
  plan: Plan,
  shipped: Source,
  exact: boolean,
): Promise<Source | string> {
  const wish = plan.graph.release.provenance!;
  const { publicKey } = plan.graph.options.keys.store.key(wish.key);
  const opened = attempt(() => openEnvelope(shipped));
  if (opened instanceof FitsealError) return opened.reason;
  const scheme = envelopeScheme(wish, publicKey);
  const signature = await storedForm(publicKey, opened.signature);
  if (
    !await verifyDigest(
      publicKey,
      scheme,
      digest(scheme.hash, envelopeMessage(opened.statement)),
      signature,
    )
  ) {
    return `its signature does not hold for the key "${wish.key}"`;
  }
  const statement = await settle(statementOf(plan.materials, plan.outputs));
  if (exact && !sameContent(statement, opened.statement)) {
    const { place, what } = lineDifference("its statement", statement, opened.statement);
    return `it is signed, but for another release: ${place}: ${what}`;
  }
  return await envelopeOf({
    statement: opened.statement,
    publicKey,
    signature: Source.of(signature),
  });
}

/** `exact` tells whether every output is identical, without which no record can be rebuilt. */
export async function auditRecords(
  plan: Plan,
  shipped: (name: string) => Source | undefined,
  exact: boolean,
): Promise<FileResult[]> {
  const results: FileResult[] = [];
  const signed = plan.graph.release.provenance && shipped(SIGNED_PROVENANCE);
  const envelope = signed && await rebuiltEnvelope(plan, signed, exact);
  const asShipped = plan.graph.release.provenance &&
    (envelope instanceof Source ? envelope : Source.EMPTY);
  for (const [name, rebuilt] of await recordsOf(plan, asShipped)) {
    const file = shipped(name);
    const result = (status: FileResult["status"], ...differences: Difference[]): number =>
      results.push({ name, status, differences });
    if (!file) result(name === SIGNED_PROVENANCE ? "missing" : "not shipped");
    else if (name === SIGNED_PROVENANCE && typeof envelope === "string") {
      result("different", differs({ place: name, signed: true }, envelope));
    } else if (!exact || (name === CHECKSUMS && asShipped === Source.EMPTY)) result("not rebuilt");
    else if (sameContent(rebuilt, file)) result("identical");
    else result("different", lineDifference(name, rebuilt, file));
  }
  return results;
}

export function shippedMaterials(
  shipped: (name: string) => Source | undefined,
): Materials | undefined {
  const manifest = shipped(MANIFEST);
  return manifest && optional(() => materialsIn(manifest, MANIFEST));
}
