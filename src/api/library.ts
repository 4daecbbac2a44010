/** The library's functions for whole releases. */
import type { AuditReport } from "../audit/report.ts";
import { fail, type Warn } from "../base/errors.ts";
import type { ChainReport } from "../chain/report.ts";
import type { TrustOptions } from "../chain/verify_files.ts";
import type { Signer } from "../keys/signer.ts";
import { DEFAULT_RELEASE_FILE } from "../workflow/default_paths.ts";
import { type ReleasedFile, type RunOptions, runRelease } from "../workflow/run.ts";
import type { StepReport } from "../workflow/steps/graph.ts";
import { ACCESS, listOf, narrowed, withWarnings } from "./common.ts";

/** Where a release is described. */
export interface ReleaseSource {
  /** The release file; by default release.yaml. */
  readonly file?: string;
  /** A key directory, in place of the release file's. */
  readonly keys?: string;
  /** Values for its variables. */
  readonly set?: Readonly<Record<string, string | number | bigint | boolean>>;
  /** Only these outputs, folders of outputs or patterns, and what they need. */
  readonly only?: readonly string[];
}

/** How to make a release. */
export interface ReleaseOptions extends ReleaseSource {
  /** Where to write; by default dist beside the release file. */
  readonly output?: string;
  /** The cache's folder, or false for none. By default it is beside the release file. */
  readonly cache?: string | false;
  /** Makes every signature, so that the key directory needs only public keys. */
  readonly signer?: Signer;
  /** Responses of `signRequest`, which then give every signature. */
  readonly signatures?: readonly string[];
  /** Told of each step as it ends. */
  readonly onStep?: (step: StepReport) => void;
}

/** What a release did. */
export interface ReleaseResult {
  /** In the release file's order. */
  readonly outputs: readonly ReleasedFile[];
  /** Each once. */
  readonly warnings: readonly string[];
}

/** What to audit. */
export interface AuditOptions extends ReleaseSource {
  /** The folder of shipped files. */
  readonly shipped: string;
  /** Passes a release that lacks the approvals which keys.yaml now asks for. */
  readonly allowUnapproved?: boolean;
}

export function settingsOf(
  { keys, set = {}, only }: ReleaseSource,
  warn: Warn,
): Omit<RunOptions, "onStep" | "cache"> {
  return {
    keys,
    set: Object.fromEntries(
      Object.entries(set).map(([name, value]) => [name, String(value ?? "")]),
    ),
    only: listOf(only),
    warn,
    sourceDateEpoch: Deno.env.get("SOURCE_DATE_EPOCH"),
    access: ACCESS,
  };
}

/**
 * Builds, signs, verifies and writes a release. Bad input rejects with a `FitsealError`, and
 * leaves the earlier outputs as they were.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { release } from "fitseal";
 *
 * const output = await Deno.makeTempDir();
 * const { outputs } = await release({ file: "release.yaml", output, cache: false });
 * assert.ok(outputs.some(({ name }) => name === "flash.bin"));
 * await Deno.remove(output, { recursive: true });
 * ```
 */
export function release(options: ReleaseOptions = {}): Promise<ReleaseResult> {
  const { file = DEFAULT_RELEASE_FILE, output, cache, signer, onStep } = options;
  const signatures = listOf(options.signatures) ?? [];
  return withWarnings(async (warn) => {
    const settings: RunOptions = {
      ...settingsOf(options, warn),
      ...{ output, cache, signer: narrowed(signer) },
      onStep: (step) => onStep?.(step),
    };
    if (signatures.length === 0) return { outputs: await runRelease(file, settings) };
    if (signer) fail('the options "signer" and "signatures" exclude each other');
    const { releaseSigned } = await import("../offline/release_signed.ts");
    return { outputs: await releaseSigned(file, settings, signatures, warn) };
  });
}

/**
 * Checks an image's hashes, signatures and boot chain. A bad image is a verdict, not an error:
 * accept it only where the verdict is "verified".
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { release, verify } from "fitseal";
 *
 * const output = await Deno.makeTempDir();
 * await release({ output, cache: false });
 * const { verdict } = await verify(`${output}/flash.bin`, { dtb: [`${output}/u-boot.dtb`] });
 * assert.equal(verdict, "verified");
 * await Deno.remove(output, { recursive: true });
 * ```
 */
export async function verify(file: string, options: TrustOptions = {}): Promise<ChainReport> {
  const { verifyFiles } = await import("../chain/verify_files.ts");
  return (await verifyFiles([file], {
    ...options,
    dtb: listOf(options.dtb),
    fingerprints: listOf(options.fingerprints),
  }, () => {})).report;
}

/**
 * Rebuilds a release without private keys, and compares it with shipped files.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { audit, release } from "fitseal";
 *
 * const shipped = await Deno.makeTempDir();
 * await release({ output: shipped, cache: false });
 * assert.equal((await audit({ shipped })).verdict, "identical");
 * await Deno.remove(shipped, { recursive: true });
 * ```
 */
export async function audit(
  options: AuditOptions,
): Promise<AuditReport> {
  const { auditRelease } = await import("../audit/audit.ts");
  const warnings = new Set<string>();
  const report = await auditRelease(
    options.file,
    options.shipped,
    {
      ...settingsOf(options, (message) => warnings.add(message)),
      allowUnapproved: options.allowUnapproved,
    },
  );
  return { ...report, notes: [...report.notes, ...warnings] };
}
