/** Rebuilds a release from its inputs and public keys, and compares every byte with what shipped. */
import { join } from "node:path";
import { fail } from "../base/errors.ts";
import { settle } from "../bytes/deferred.ts";
import { diskFiles, filesBelow, infoOf } from "../bytes/files.ts";
import { spare } from "../bytes/guard.ts";
import { sameContent } from "../bytes/search.ts";
import type { Source } from "../bytes/source.ts";
import type { NamedKeys } from "../chain/anchors.ts";
import { guardsOf } from "../chain/guards.ts";
import { judge } from "../chain/judge.ts";
import { weakest } from "../chain/report.ts";
import { sha256Hex } from "../crypto/digest.ts";
import { isSignedHeader, type Part, walkParts } from "../flash/read/part.ts";
import { readImage } from "../flash/read/read_image.ts";
import type { SignatureRequest } from "../keys/signer.ts";
import { type ReadOutput, readOutput, releaseAnchors } from "../workflow/anchors.ts";
import { isPartial, type Plan, type PlanOptions, planRelease } from "../workflow/plan.ts";
import { describeValues, type GivenValues } from "../workflow/product_line/variables.ts";
import { materialChanges } from "../workflow/records/manifest.ts";
import { APPROVALS, MANIFEST, RECORD_NAMES } from "../workflow/records/names.ts";
import { readReleaseFile, type ReleaseFile } from "../workflow/release_file.ts";
import type { MadeOutput } from "../workflow/steps/graph.ts";
import { auditApprovals, identityOfPlan } from "./approvals.ts";
import { findUnsound, signedMessagesIn, wrongSignature } from "./check_signatures.ts";
import { diffImages } from "./diff/diff.ts";
import { mapOf } from "./flash_map.ts";
import { auditRecords, shippedManifest } from "./records.ts";
import type { AuditReport, FileResult } from "./report.ts";
import { ShippedSignatures } from "./shipped_signatures.ts";

interface Rebuilt {
  readonly plan: Plan;
  readonly keys: NamedKeys;
  /** Signatures for which nothing shipped holds over the rebuilt bytes. */
  readonly wrong: readonly SignatureRequest[];
  readonly missingSecrets: ReadonlySet<string>;
  /** That of its request, where approvals were shipped. */
  readonly identity?: string;
}

type Shipped = (name: string) => Source | undefined;

async function rebuild(
  release: ReleaseFile,
  options: Omit<PlanOptions, "signing" | "cache" | "keyring">,
  shipped: Shipped,
): Promise<Rebuilt> {
  const [wrong, missingSecrets] = [[] as SignatureRequest[], new Set<string>()];
  const signer = new ShippedSignatures(() =>
    Promise.all(
      [...release.outputs.values()].filter(({ name, isFileSystem }) =>
        !isFileSystem && shipped(name)
      )
        .map(({ name }) => readImage(shipped(name)!, name)),
    )
  );
  const replay = {
    onWrongSignature: (request: SignatureRequest): void => void wrong.push(request),
    onMissingSecret: (name: string): void => void missingSecrets.add(name),
  };
  const plan = await planRelease(release, {
    ...options,
    signing: "deferred",
    keyring: { signer, replay, viaRequest: true },
  });
  const approvals = shipped(APPROVALS);
  const identity = approvals && identityOfPlan(plan);
  for (const { name, source } of plan.outputs.filter(({ name }) => shipped(name))) {
    signer.align(source, shipped(name)!);
  }
  for (const { source } of plan.outputs) await settle(source);
  const { store } = plan.graph.options.keys;
  const names = plan.materials.keys.filter(({ fingerprint }) => fingerprint).map(({ name }) =>
    name
  );
  const keys = new Map(names.map((name) => [name, store.key(name).publicKey]));
  return { plan: { ...plan, approvals }, keys, wrong, missingSecrets, identity };
}

/** The output and all that it is made from. */
function lineage(output: MadeOutput, { outputs }: Plan): MadeOutput[] {
  const found = new Set([output]);
  for (const { dependencies } of found) {
    for (const name of dependencies.names("output")) {
      found.add(outputs.find((one) => one.name === name)!);
    }
  }
  return [...found];
}

/**
 * The wrong signatures in an output or in what it is made from. One that compression has swallowed
 * cannot be traced, so its key must tell.
 */
function wrongSignaturesIn(output: MadeOutput, { plan, wrong }: Rebuilt): SignatureRequest[] {
  if (wrong.length === 0) return [];
  const makers = lineage(output, plan);
  const [own, traced] = [makers, plan.outputs].map((outputs) =>
    new Set(outputs.flatMap(({ source }) => signedMessagesIn(source)))
  );
  const keys = makers.flatMap(({ dependencies }) => dependencies.names("signing key"));
  return wrong.filter(({ message, keyName }) =>
    own.has(message) || (!traced.has(message) && keys.includes(keyName))
  );
}

async function compareOutput(
  { output, file: own }: ReadOutput,
  file: Source,
  rebuilt: Rebuilt,
): Promise<[FileResult, Part]> {
  const { name, source } = output;
  const withoutSecrets = lineage(output, rebuilt.plan)
    .some(({ dependencies }) =>
      dependencies.names("secret").some((key) => rebuilt.missingSecrets.has(key))
    );
  const same = sameContent(source, file);
  // Where the bytes are equal, the rebuilt ones have their digests worked out already.
  const part = same ? own : await readOutput(output, file);
  const wrong = withoutSecrets ? [] : wrongSignaturesIn(output, rebuilt);
  const differences = same
    ? wrong.map((request) => wrongSignature(name, request))
    : await diffImages(own, part, { keys: rebuilt.keys, withoutSecrets });
  if (!same && differences.every(({ harmless }) => harmless)) {
    differences.push(...await findUnsound(own, part, rebuilt.keys, wrong));
  }
  const harmless = differences.every((difference) => difference.harmless);
  const status = withoutSecrets
    ? "not rebuilt"
    : !harmless
    ? "different"
    : same
    ? "identical"
    : "equivalent";
  const facts = { size: file.size, sha256: sha256Hex(same ? source : file), map: mapOf(part) };
  return [{ name, status, differences, ...facts }, part];
}

function verdictOf(
  outputs: readonly FileResult[],
  records: readonly FileResult[],
  approved: boolean,
): AuditReport["verdict"] {
  if (
    [...outputs, ...records].some(({ status }) => status === "different" || status === "missing")
  ) {
    return "different";
  }
  const worst = (["not rebuilt", "equivalent"] as const).find((one) =>
    outputs.some(({ status }) => status === one)
  );
  return approved || worst === "not rebuilt" ? worst ?? "identical" : "unapproved";
}

/** `path` is the release file's. Variables that `options` do not set have the shipped manifest's values. */
export async function auditRelease(
  path: string | undefined,
  folder: string,
  options: Omit<PlanOptions, "signing" | "cache" | "keyring"> & Pick<GivenValues, "set"> & {
    readonly allowUnapproved?: boolean;
  },
): Promise<AuditReport> {
  if (!infoOf(folder)?.isDirectory) fail(`there is no folder ${folder}`);
  const files = diskFiles(folder);
  const shipped: Shipped = (name) =>
    infoOf(join(folder, name))?.isFile ? files.open(name) : undefined;
  const before = shippedManifest(shipped);
  const recorded = before?.values && { values: before.values, from: join(folder, MANIFEST) };
  const release = await readReleaseFile(path, undefined, { set: options.set, recorded });
  // An audit of some outputs leaves shipped files unread, and its report must not replace one.
  for (const name of [...release.outputs.keys(), ...RECORD_NAMES]) spare(join(folder, name));
  const rebuilt = await rebuild(release, { ...options, shipped: folder }, shipped);
  const { plan, missingSecrets } = rebuilt;

  const read: ReadOutput[] = [];
  for (const output of plan.outputs) {
    read.push({ output, file: await readOutput(output, output.source) });
  }
  // The trees to verify against are the rebuilt ones, which come from the auditor's own keys.
  const anchorsOf = await releaseAnchors(plan, read);
  const outputs: FileResult[] = [];
  for (const one of read) {
    const { name } = one.output;
    const file = shipped(name);
    if (!file) {
      outputs.push({ name, status: "missing", differences: [] });
      continue;
    }
    const [result, part] = await compareOutput(one, file, rebuilt);
    const { report, chain } = await judge([part], anchorsOf(one.output));
    const signable = chain.roms.length > 0 ||
      [...walkParts(part)].some((part) => part.fit ?? isSignedHeader(part));
    const judged = signable || report.verdict === "failed";
    outputs.push(judged ? { ...result, chain: report, guards: guardsOf(chain, part) } : result);
  }
  // The auditor chose some outputs, and the records are those of another choice.
  const apart = isPartial(plan) && before?.outputs.length !== outputs.length;
  const identity = apart || missingSecrets.size > 0 ? undefined : rebuilt.identity;
  const approvals = await auditApprovals(plan, identity, options.warn);
  const approved = approvals.keys.every(({ need, by }) => by.length >= need);
  const records = apart ? [] : [
    ...await auditRecords(plan, shipped, outputs),
    ...approvals.record ? [approvals.record] : [],
  ];
  const explained = new Set([
    ...release.outputs.keys(),
    ...apart ? RECORD_NAMES : records.map(({ name }) => name),
  ]);
  const { variables } = release;
  const notes = [
    ...variables?.recorded.length
      ? [`the shipped manifest sets ${describeValues(variables.values, variables.recorded)}`]
      : [],
    ...isPartial(plan)
      ? [
        `only ${outputs.length} of ${release.outputs.size} outputs are audited${
          apart ? ", and no record" : ""
        }`,
      ]
      : [],
    ...approvals.notes,
    ...[...missingSecrets].map((name) =>
      `there is no AES key or IV "${name}", so what needs it is not rebuilt`
    ),
    ...(before && !apart ? materialChanges(before, plan.materials) : []).map((change) =>
      `against the shipped manifest, ${change}`
    ),
  ];
  const unexplained = filesBelow(folder).filter((name) => !explained.has(name));
  const standings = outputs.flatMap(({ chain }) => chain?.verdict ?? []);
  const chain = standings.length > 0 ? { chain: weakest(standings) } : {};
  const values = variables ? { values: variables.values } : {};
  return {
    verdict: verdictOf(outputs, records, approved || !!options.allowUnapproved),
    ...approvals.keys.length > 0 ? { approvals: approvals.keys } : {},
    ...chain,
    ...values,
    outputs,
    records,
    unexplained,
    notes,
  };
}
