/** A key directory that holds nothing secret, for build machines and auditors. */
import { join } from "node:path";
import { fail, optional, type Warn } from "../../base/errors.ts";
import { makeFolder, type PendingFile, writeFiles } from "../../bytes/atomic.ts";
import { withFolderLock } from "../../bytes/lock.ts";
import { fingerprint, type PublicKey, sameKey } from "../../crypto/public_key.ts";
import { type KeyDirectory, openKeyDirectory } from "./directory.ts";
import { AES_ENDING, filesOf, namesIn, SIGNING_ENDINGS } from "./file_names.ts";
import { checkRoom, publicPem, textFile, warnOfOtherCertificate } from "./install.ts";
import type { KeySettings } from "./settings.ts";
import { editSettings, type SettingsChange } from "./settings_edit.ts";
import { rulesLost } from "./shared_rules.ts";

export interface PublicHalf {
  readonly name: string;
  readonly publicKey: PublicKey;
  readonly certificates?: readonly Uint8Array[];
  /** Absent for a key from a device tree, which has none. */
  readonly settings?: KeySettings;
}

export function publicHalfOf(directory: KeyDirectory, name: string): PublicHalf {
  const { publicKey, settings } = directory.key(name);
  return { name, publicKey, settings, certificates: directory.publicFile(name)?.certificates };
}

/** A directory says whose approvals a key needs, and so must hold their keys. */
export function withApprovers(keys: readonly PublicHalf[], directory: KeyDirectory): PublicHalf[] {
  const all = new Map(keys.map((key) => [key.name, key]));
  for (const rule of keys.flatMap(({ settings }) => settings?.approvals ?? [])) {
    for (const name of rule.from) {
      const home = directory.storesOf(rule).find((store) => store.has(name));
      if (!home) continue;
      const [approver, other] = [publicHalfOf(home, name), all.get(name)];
      if (other && !sameKey(other.publicKey, approver.publicKey)) {
        fail(`its approver "${name}" is another key than "${name}" in ${directory.folder}`, {
          at: rule.at,
          hint: "One name stands for one key. Rename one of them.",
        });
      }
      if (other?.settings?.status !== "revoked") all.set(name, approver);
    }
  }
  return [...all.values()];
}

/** Only the fields that are listed here travel, and none says where the private half is. */
function publicSettings({ allow, approvals, counter, ...settings }: KeySettings): SettingsChange {
  return {
    "role": settings.role ?? null,
    "status": settings.status ?? null,
    "stage": settings.seed ? "development" : settings.stage ?? null,
    "pss-salt": settings["pss-salt"] ?? null,
    "allow": allow ? { ...allow, "bare-digests": allow["bare-digests"]?.toString() } : null,
    "approvals": approvals ? { need: String(approvals.need), from: approvals.from } : null,
    "counter": counter?.per
      ? { property: counter.property, per: counter.per }
      : counter?.property ?? null,
    "key-id": settings["key-id"] ?? null,
  };
}

/** What `target` is to say of a key. It keeps a revocation that the key's origin does not know of. */
function changeFor(
  target: KeyDirectory,
  { name, publicKey, settings }: PublicHalf,
): SettingsChange {
  const there = target.settingsOf(name, publicKey);
  const exported = settings ? publicSettings(settings) : {};
  for (const [rule, at] of settings ? rulesLost(there, settings) : []) {
    target.options.warn(`${at}: the ${rule} rule of "${name}" gives way to what its origin says`);
  }
  if (settings?.status !== "revoked") {
    if (there.status !== "revoked") return exported;
    const origin = settings ? `calls it ${settings.status ?? "active"}` : "trusts it";
    target.options.warn(`${there.at}: key "${name}" stays revoked, though its origin ${origin}`);
  }
  // A name can be revoked for another key, whose files are gone.
  const known = target.allSettings.get(name)?.fingerprint ?? fingerprint(publicKey);
  return { ...exported, status: "revoked", fingerprint: known };
}

/** The revoked keys of which only the entry in keys.yaml is left. */
export function revokedWithoutFiles(directory: KeyDirectory): Map<string, KeySettings> {
  const { folder, allSettings } = directory;
  return new Map([...allSettings].filter(([name, { status }]) => {
    return status === "revoked" &&
      filesOf(folder, name, [...SIGNING_ENDINGS, AES_ENDING]).length === 0;
  }));
}

function lackingFiles(target: KeyDirectory, keys: readonly PublicHalf[]): PendingFile[] {
  const { folder } = target;
  const held = namesIn(folder, SIGNING_ENDINGS)
    .map((name) => optional(() => target.privateFile(name))).find(Boolean);
  if (held) fail(`${held.path} is a private key, so ${folder} cannot be a public directory`);
  return keys.flatMap(({ name, publicKey, certificates = [] }) => {
    checkRoom(target, name, { publicKey });
    warnOfOtherCertificate(target, name, { publicKey, certificates });
    const uncertified = certificates.length > 0 && !target.publicFile(name)?.certificates.length &&
      filesOf(folder, name, [".crt"]).length === 0;
    if (target.has(name) && !uncertified) return [];
    const path = join(folder, `${name}${certificates.length > 0 ? ".crt" : ".pub"}`);
    return [{ ...textFile(path, publicPem(publicKey, certificates)), exclusive: true }];
  });
}

/**
 * Adds what `folder` lacks and brings its keys.yaml up to date. `gone` are revocations to pass on
 * without a key. Gives the paths written.
 */
export function exportPublicKeys(
  folder: string,
  keys: readonly PublicHalf[],
  gone: ReadonlyMap<string, KeySettings>,
  warn: Warn,
): Promise<string[]> {
  makeFolder(folder);
  // It is read under the lock, or a revocation made meanwhile would be written over.
  return withFolderLock(folder, async () => {
    const target = await openKeyDirectory(folder, { warn });
    const files = lackingFiles(target, keys);
    const changes = new Map(keys.map((key) => [key.name, changeFor(target, key)]));
    for (const [name, { fingerprint }] of gone) {
      const known = target.allSettings.get(name)?.fingerprint ?? fingerprint;
      if (known || target.has(name)) changes.set(name, { status: "revoked", fingerprint: known });
    }
    const all = [...editSettings(folder, changes), ...files];
    await writeFiles(all);
    return all.map(({ path }) => path);
  });
}
