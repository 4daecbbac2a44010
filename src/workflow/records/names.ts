/** The files that a release writes about its outputs. */

export const MANIFEST = "manifest.json";
export const CHECKSUMS = "SHA256SUMS";
export const PROVENANCE = "provenance.json";
export const SIGNED_PROVENANCE = "provenance.dsse.json";
export const APPROVALS = "approvals.intoto.jsonl";

export const RECORD_NAMES: readonly string[] = [
  MANIFEST,
  CHECKSUMS,
  PROVENANCE,
  SIGNED_PROVENANCE,
  APPROVALS,
];
