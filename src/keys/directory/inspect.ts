/** What a key directory holds, and what is wrong with it. */
import { FitsealError } from "../../base/errors.ts";
import { counted } from "../../base/numbers.ts";
import { oneOf } from "../../base/suggest.ts";
import { byBytes, utf8 } from "../../bytes/encoding.ts";
import { infoOf } from "../../bytes/files.ts";
import { digestBytes } from "../../crypto/digest.ts";
import { fingerprint, type PublicKey } from "../../crypto/public_key.ts";
import { absentApprovers, approversOf, objectionTo } from "../approvers.ts";
import { isExampleKey } from "../example_keys.ts";
import { allowedScheme } from "../policy.ts";
import { askSigner, directSigner } from "../signers/external.ts";
import type { STAGES, STATUSES } from "../standing.ts";
import { warnIfExposed } from "../unlock/passphrases.ts";
import { readCounters } from "./counters_file.ts";
import { type KeyDirectory, KeyMismatch } from "./directory.ts";
import {
  AES_ENDING,
  aesKindOf,
  filesOf,
  namesIn,
  requireFolder,
  shellWord,
  SIGNING_ENDINGS,
} from "./file_names.ts";
import type { ApprovalRule } from "./settings.ts";

/** No format that U-Boot verifies starts like this, so a test signature is of no use to anyone. */
const CHALLENGE = "fitseal keys check\0";

/** Where a key's private half lives. */
interface PrivateHalf {
  readonly in: "file" | "encrypted file" | "token" | "command" | "published seed";
  /** A path, a URI or a program. */
  readonly place?: string;
}

/** Null stands for what is absent or cannot be told, so that the JSON always has each field. */
export interface KeyReport {
  name: string;
  kind: string | null;
  fingerprint: string | null;
  role: string | null;
  status: typeof STATUSES[number];
  stage: typeof STAGES[number] | null;
  example: boolean;
  private: PrivateHalf | null;
  /** Whether the private half belongs to the public one. */
  matches: boolean | null;
  problems: string[];
}

/** How far to go: files alone; also seeds and encryption settings; also passphrases and signers. */
type Depth = "list" | "check" | "unlock";

function aesFile(folder: string, name: string): { path: string; size?: number } | undefined {
  const [path] = filesOf(folder, name, [AES_ENDING]);
  return path === undefined ? undefined : { path, size: infoOf(path)?.size };
}

/** The names asked for, or all. A .bin of another size than an AES key's is some other file. */
export function keyNames(directory: KeyDirectory, asked: readonly string[] = []): string[] {
  const { folder, allSettings } = directory;
  requireFolder(folder);
  const aes = namesIn(folder, [AES_ENDING])
    .filter((name) => aesKindOf(aesFile(folder, name)?.size));
  const all = [...new Set([...namesIn(folder, SIGNING_ENDINGS), ...aes, ...allSettings.keys()])]
    .sort(byBytes);
  return asked.length > 0
    ? [...new Set(asked)].map((name) => oneOf(name, all, "key", folder))
    : all;
}

function privateHalf(directory: KeyDirectory, name: string): PrivateHalf | null {
  const { seed, token, command } = directory.settings(name);
  if (seed) return { in: "published seed" };
  if (token) return { in: "token", place: token.text };
  if (command) return { in: "command", place: command[0] };
  const file = directory.privateFile(name);
  return file ? { in: file.encrypted ? "encrypted file" : "file", place: file.path } : null;
}

/** Has the token or command make one signature, of a kind that keys.yaml allows the key. */
async function trySigner(directory: KeyDirectory, name: string): Promise<void> {
  const key = directory.key(name);
  const { publicKey, settings: { at, "pss-salt": salt } } = key;
  const scheme = { ...allowedScheme(key), salt };
  const task = { keyName: name, scheme, digest: digestBytes(scheme.hash, utf8(CHALLENGE)) };
  await askSigner(await directSigner(directory, name), publicKey, task, at);
}

async function warnAboutStorage(directory: KeyDirectory, name: string, depth: Depth) {
  const { warn } = directory.options;
  const file = directory.privateFile(name);
  if (!file) return;
  warnIfExposed(file.path, warn);
  const half = privateHalf(directory, name)!;
  if (half.place !== file.path) warn(`${file.path} is not used, since "${name}" has a ${half.in}`);
  if (!file.encrypted || depth === "list") return;
  if (!(await import("../encoding/encrypted_key.ts")).readLockedKey(file.encrypted).weak) return;
  const command = `fitseal keys passphrase ${shellWord(name)} --keys ${
    shellWord(directory.folder)
  }`;
  warn(`${file.path} is weakly encrypted; to encrypt it anew: ${command}`);
}

function notePublicKey(report: KeyReport, key: PublicKey | undefined): void {
  if (!key) return;
  report.kind = key.kind;
  report.fingerprint = fingerprint(key);
  report.example ||= isExampleKey(key);
}

function problemsOf(rule: ApprovalRule, directory: KeyDirectory, name: string): string[] {
  const absent = absentApprovers(rule, directory);
  // A key that has only an encrypted file would ask for its passphrase.
  const isLocked = (store: KeyDirectory, other: string): boolean =>
    store.has(other) && !store.publicFile(other);
  const cannotTell = isLocked(directory, name) ||
    directory.storesOf(rule).some((store) => rule.from.some((other) => isLocked(store, other)));
  if (absent.length > 0 || cannotTell) return absent;
  const objections = [...approversOf(rule, directory).values()].filter(({ isListed }) => isListed)
    .map((approver) => objectionTo(approver, directory.key(name)));
  const able = objections.filter((objection) => !objection).length;
  if (able >= rule.need) return [];
  const causes = objections.filter(Boolean).join("; ") || "one key counts once";
  return [
    `${rule.at}: it needs ${counted(rule.need, "approval")}, and only ${able} can count: ${causes}`,
  ];
}

async function examine(directory: KeyDirectory, report: KeyReport, depth: Depth): Promise<void> {
  const { name } = report;
  const publicFile = directory.publicFile(name);
  notePublicKey(report, publicFile?.publicKey);
  const half = report.private = privateHalf(directory, name);
  if (!directory.has(name)) {
    const { status, fingerprint, at } = directory.settings(name);
    if (status === "revoked" && fingerprint) return void (report.fingerprint = fingerprint);
    // For a name in keys.yaml that has no files, this is the error that a release would give.
    directory.key(name, at);
  }
  await warnAboutStorage(directory, name, depth);
  const { approvals, counter } = directory.settings(name);
  if (approvals) report.problems.push(...problemsOf(approvals, directory, name));
  for (const folder of counter?.folders ?? []) readCounters(folder);
  if (!half) return;
  const needed = half.in === "published seed" ? ["check", "unlock"] : ["unlock"];
  if (half.in !== "file" && !needed.includes(depth)) return;
  if (half.in === "token" || half.in === "command") await trySigner(directory, name);
  else {
    notePublicKey(report, directory.key(name).publicKey);
    await directory.privateKey(name);
  }
  report.matches = true;
}

async function inspectKey(directory: KeyDirectory, name: string, depth: Depth): Promise<KeyReport> {
  const { role = null, status = "active", stage = null, seed } = directory.settings(name);
  const report: KeyReport = {
    name,
    kind: null,
    fingerprint: null,
    role,
    status,
    stage,
    example: seed !== undefined,
    private: null,
    matches: null,
    problems: [],
  };
  const aes = directory.has(name) ? undefined : aesFile(directory.folder, name);
  if (aes) {
    warnIfExposed(aes.path, directory.options.warn);
    const kind = aesKindOf(aes.size) ?? null;
    const problems = kind ? [] : [`${aes.path} has ${aes.size} bytes, not 16, 24 or 32`];
    return { ...report, kind, problems, private: { in: "file", place: aes.path } };
  }
  try {
    await examine(directory, report, depth);
  } catch (error) {
    if (!(error instanceof FitsealError)) throw error;
    if (error instanceof KeyMismatch) report.matches = false;
    report.problems.push([error.message, error.hint].filter(Boolean).join(". "));
  }
  return report;
}

/** One key's fault does not hide the others. Only "unlock" asks for anything or starts anything. */
export async function inspectKeys(
  directory: KeyDirectory,
  names: readonly string[],
  depth: Depth,
): Promise<KeyReport[]> {
  const reports: KeyReport[] = [];
  for (const name of keyNames(directory, names)) {
    const report = await inspectKey(directory, name, depth);
    const twin = directory.revokedTwin(name);
    if (twin) {
      report.status = "revoked";
      report.problems.push(`it is the same key as "${twin}", which is revoked`);
    }
    reports.push(report);
  }
  return reports;
}
