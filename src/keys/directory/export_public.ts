/** A key directory that holds nothing secret, for build machines and auditors. */
import { join } from "node:path";
import { fail, optional } from "../../base/errors.ts";
import { makeFolder, type PendingFile, writeFiles } from "../../bytes/atomic.ts";
import { withFolderLock } from "../../bytes/lock.ts";
import type { PublicKey } from "../../crypto/public_key.ts";
import type { KeyDirectory } from "./directory.ts";
import { namesIn, SIGNING_ENDINGS } from "./file_names.ts";
import { checkRoom, publicPem, textFile } from "./install.ts";
import type { KeySettings } from "./settings.ts";
import { editSettings, type SettingsChange } from "./settings_edit.ts";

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

/** Only the fields that are listed here travel, and none says where the private half is. */
function publicSettings({ allow, ...settings }: KeySettings): SettingsChange {
  return {
    "role": settings.role ?? null,
    "status": settings.status ?? null,
    "stage": settings.seed ? "development" : settings.stage ?? null,
    "pss-salt": settings["pss-salt"] ?? null,
    "allow": allow ? { ...allow, "bare-digests": allow["bare-digests"]?.toString() } : null,
  };
}

/** Adds what `target` lacks and brings its keys.yaml up to date. Gives the paths written. */
export async function exportPublicKeys(
  target: KeyDirectory,
  keys: readonly PublicHalf[],
): Promise<string[]> {
  const { folder } = target;
  const held = namesIn(folder, SIGNING_ENDINGS)
    .map((name) => optional(() => target.privateFile(name))).find(Boolean);
  if (held) fail(`${held.path} is a private key, so ${folder} cannot be a public directory`);
  const files: PendingFile[] = [];
  for (const { name, publicKey, certificates = [] } of keys) {
    checkRoom(target, name, { publicKey });
    if (target.has(name)) continue;
    const path = join(folder, `${name}${certificates.length > 0 ? ".crt" : ".pub"}`);
    files.push({ ...textFile(path, publicPem(publicKey, certificates)), exclusive: true });
  }
  const changes = keys.flatMap(({ name, settings }) => {
    return settings ? [[name, publicSettings(settings)] as const] : [];
  });
  makeFolder(folder);
  return await withFolderLock(folder, async () => {
    const all = [...editSettings(folder, new Map(changes)), ...files];
    await writeFiles(all);
    return all.map(({ path }) => path);
  });
}
