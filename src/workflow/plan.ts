/** A release worked out in memory: the common start of `release`, `request` and `audit`. */
import { fail } from "../base/errors.ts";
import { defaultTimestamp } from "../base/timestamp.ts";
import { settle } from "../bytes/deferred.ts";
import { diskFiles, type Files, under } from "../bytes/files.ts";
import type { Source } from "../bytes/source.ts";
import { type DirectoryOptions, openKeyDirectory } from "../keys/directory/directory.ts";
import { type KeyringOptions, StoreKeyring } from "../keys/keyring.ts";
import { defaultOutputOf } from "./default_paths.ts";
import {
  checksumsOf,
  jsonFile,
  manifestOf,
  type Materials,
  materialsOf,
} from "./records/manifest.ts";
import { APPROVALS, CHECKSUMS, MANIFEST, PROVENANCE, SIGNED_PROVENANCE } from "./records/names.ts";
import { type Attestation, envelopeOf } from "./records/envelope.ts";
import { attest, statementOf } from "./records/provenance.ts";
import type { ReleaseFile } from "./release_file.ts";
import { Graph, type GraphOptions, type MadeOutput } from "./steps/graph.ts";
import { spareInputs } from "./steps/named_inputs.ts";

export interface PlanOptions
  extends Pick<GraphOptions, "signing" | "onStep" | "cache" | "files" | "warn"> {
  /** In place of the release file's key directory. */
  readonly keys?: string;
  /** Only these outputs, and what they need. */
  readonly only?: readonly string[];
  /** A folder whose files are to be checked, so that a recorded value must not make them inputs. */
  readonly shipped?: string;
  /** For a release file that has no timestamp. */
  readonly sourceDateEpoch: string | undefined;
  /** How passphrases and PINs are had. */
  readonly access?: Omit<DirectoryOptions, "warn">;
  readonly keyring?: Pick<KeyringOptions, "signer" | "viaRequest" | "replay">;
}

export function keysFolderOf(release: ReleaseFile, override?: string): string {
  return override ?? under(release.folder, release.keys ?? "keys");
}

async function filesFor(release: ReleaseFile, options: PlanOptions): Promise<Files | undefined> {
  const { variables, folder, inKeys } = release;
  if (!variables?.unvouched.length) return options.files;
  const { checkRecordedValues, guardFiles } = await import("./product_line/recorded_values.ts");
  checkRecordedValues(variables, options.keys === undefined ? inKeys : []);
  const closed = [
    keysFolderOf(release, options.keys),
    options.shipped ?? defaultOutputOf(release.path),
  ];
  return guardFiles(options.files ?? diskFiles(folder), variables, folder, closed);
}

export async function openGraph(release: ReleaseFile, options: PlanOptions): Promise<Graph> {
  const { warn, signing, onStep, cache } = options;
  const files = await filesFor(release, options);
  for (const { reason, at, hint } of release.doubts) {
    if (release.production) {
      fail(reason, { at, hint: `This release is marked production. ${hint}` });
    }
    warn(`${at}: ${reason} ${hint}`);
  }
  const store = await openKeyDirectory(keysFolderOf(release, options.keys), {
    ...options.access,
    warn,
    onDerive(target): void {
      const reasons = ["it derives from a published seed, and private keys are never cached"];
      onStep?.({ step: "keygen", target, status: "built", reasons }, []);
    },
  });
  return new Graph(release, {
    keys: new StoreKeyring(store, { ...options.keyring, warn, production: release.production }),
    timestamp: release.timestamp ?? defaultTimestamp(options.sourceDateEpoch),
    cache,
    files,
    warn,
    signing,
    onStep,
  });
}

export interface Plan {
  readonly graph: Graph;
  readonly outputs: readonly MadeOutput[];
  readonly materials: Materials;
  /** The record of the approvals that came with its signatures. */
  readonly approvals?: Source;
}

export async function planRelease(release: ReleaseFile, options: PlanOptions): Promise<Plan> {
  const graph = await openGraph(release, options);
  const outputs = await graph.makeAll(options.only);
  if (isPartial({ graph, outputs })) spareInputs(release, outputs);
  return { graph, outputs, materials: materialsOf(graph, outputs) };
}

/** The signed provenance, where the release file asks for it. */
export function attestationOf({ graph, outputs, materials }: Plan): Attestation | undefined {
  const { provenance, document } = graph.release;
  const wish = provenance && { ...provenance, at: document.get("provenance").at };
  return wish && attest(statementOf(materials, outputs), wish, graph.options.keys);
}

/** The files about the outputs, by name. The manifest is last, as it must be when writing. */
export async function recordsOf(plan: Plan, envelope?: Source): Promise<Map<string, Source>> {
  const { outputs, materials } = plan;
  const manifest = jsonFile(manifestOf(materials, outputs, plan.graph.release.waive));
  const records = new Map([[PROVENANCE, await settle(statementOf(materials, outputs))]]);
  const attestation = !envelope && attestationOf(plan);
  if (attestation) envelope = jsonFile(await envelopeOf(attestation));
  if (envelope) records.set(SIGNED_PROVENANCE, envelope);
  if (plan.approvals) records.set(APPROVALS, plan.approvals);
  const listed = [...outputs.map(({ name, source }) => [name, source] as const), ...records];
  return records.set(CHECKSUMS, checksumsOf(new Map([...listed, [MANIFEST, manifest]])))
    .set(MANIFEST, manifest);
}

/** Whether it leaves out some of the release file's outputs. */
export function isPartial({ graph, outputs }: Pick<Plan, "graph" | "outputs">): boolean {
  return outputs.length < graph.release.outputs.size;
}
