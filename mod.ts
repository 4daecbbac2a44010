/**
 * Reproducible, signed U-Boot images: make a release, work on single images, sign offline, verify
 * an image, audit what was shipped. It needs Deno's read, write and env permissions, and importing it does nothing.
 *
 * @module
 */

export { build, embedKey, extract, list, replace, sign } from "./src/api/images.ts";
export { approve, request, signRequest } from "./src/api/offline.ts";
export { audit, release, verify } from "./src/api/library.ts";
export { FitsealError } from "./src/base/errors.ts";

export type {
  AuditOptions,
  ReleaseOptions,
  ReleaseResult,
  ReleaseSource,
} from "./src/api/library.ts";
export type { Written } from "./src/api/common.ts";
export type { BuildOptions, EditOptions, EmbedKeyOptions, SignOptions } from "./src/api/images.ts";
export type { ApprovalResult } from "./src/offline/approvals/approve.ts";
export type {
  ApproveOptions,
  RequestOptions,
  RequestSummary,
  SignRequestOptions,
} from "./src/api/offline.ts";
export type { Listed } from "./src/flash/read/listing.ts";
export type { Guard } from "./src/chain/guards.ts";
export type { ChainReport, Finding, Link, Standing } from "./src/chain/report.ts";
export type { Difference } from "./src/audit/diff/difference.ts";
export type { AuditReport, FileResult, KeyApprovals, MapEntry } from "./src/audit/report.ts";
export type { TrustOptions } from "./src/chain/verify_files.ts";
export type { ErrorDetails } from "./src/base/errors.ts";
export type { KeyKind } from "./src/crypto/public_key.ts";
export type { Scheme } from "./src/crypto/scheme.ts";
export type { Signer, SigningTask } from "./src/keys/signer.ts";
export type { StepReport } from "./src/workflow/steps/graph.ts";
export type { ReleasedFile } from "./src/workflow/run.ts";
