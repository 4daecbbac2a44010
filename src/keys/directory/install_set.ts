/**
 * Puts several keys in a key directory, all or none. Their files gather in a hidden folder, one
 * rename marks that as whole, and from then on the next run can finish moving them out.
 */
import { basename, join } from "node:path";
import { fail, onFile, optional } from "../../base/errors.ts";
import { makeFolder, type PendingFile, syncFolder, writeFiles } from "../../bytes/atomic.ts";
import { byBytes } from "../../bytes/encoding.ts";
import { entriesOf, fileExists, infoOf } from "../../bytes/files.ts";
import type { KeyDirectory } from "./directory.ts";
import { filesOf } from "./file_names.ts";
import {
  changing,
  checkRevocations,
  checkRoom,
  type NewKey,
  otherCertificate,
  privatePath,
  privatePem,
  publicPem,
  refuseExisting,
  textFile,
} from "./install.ts";
import { editSettings, type SettingsChange } from "./settings_edit.ts";

const WAITING = ".waiting";

/** Keys that belong together, each with its certificate. */
interface NewSet {
  /** What the keys' names start with. */
  readonly name: string;
  /** A word that tells this set from another of that name, should the run be interrupted. */
  readonly what: string;
  readonly keys: ReadonlyMap<string, NewKey & { readonly change?: SettingsChange }>;
}

/** The last name moves first, so that a numbered series never looks like a shorter one. */
function release(folder: string, waiting: string): string[] {
  const names = entriesOf(waiting).map(({ name }) => name).sort(byBytes);
  const paths = names.map((name) => join(folder, name));
  for (const path of paths) if (fileExists(path)) refuseExisting(path);
  for (const path of paths.toReversed()) {
    onFile("write", path, () => Deno.renameSync(join(waiting, basename(path)), path));
  }
  syncFolder(folder);
  onFile("remove", waiting, () => Deno.removeSync(waiting));
  return paths;
}

function waitingIn(folder: string, name: string): string | undefined {
  return optional(() => entriesOf(folder))?.map((entry) => entry.name)
    .find((entry) => entry.startsWith(`.${name}@`) && entry.endsWith(WAITING));
}

/** Completes the set of that name that a killed run left, if there is one. */
export async function finishSet(
  { folder, options }: KeyDirectory,
  name: string,
): Promise<{ what: string; files: string[] } | undefined> {
  if (!waitingIn(folder, name)) return undefined;
  return await changing(folder, () => {
    const waiting = waitingIn(folder, name);
    if (!waiting) return Promise.resolve(undefined);
    options.warn(
      `an interrupted run made the keys of "${name}"; they are completed, not made anew`,
    );
    const what = waiting.slice(`.${name}@`.length, -WAITING.length);
    return Promise.resolve({ what, files: release(folder, join(folder, waiting)) });
  });
}

/** Each key may be there already, whole or in half, but no other key or certificate of its name. */
export function checkRoomForSet(directory: KeyDirectory, keys: NewSet["keys"]): void {
  for (const [name, key] of keys) {
    checkRoom(directory, name, directory.privateFile(name) ? { publicKey: key.publicKey } : key);
    const other = otherCertificate(directory, name, key);
    if (other) fail(`${other} holds another certificate of this key, and is never overwritten`);
  }
}

async function lackingFiles(
  directory: KeyDirectory,
  name: string,
  { publicKey, privateKey, passphrase, certificates }: NewKey,
  draft: string,
): Promise<PendingFile[]> {
  const { folder } = directory;
  const files = filesOf(folder, name, [".crt"]).length === 0
    ? [textFile(join(draft, `${name}.crt`), publicPem(publicKey, certificates))]
    : [];
  if (!privateKey || directory.privateFile(name)) return files;
  const path = join(draft, basename(privatePath(folder, name, publicKey)));
  return [...files, textFile(path, await privatePem(privateKey, passphrase), 0o600)];
}

function discard(draft: string): void {
  if (infoOf(draft)) onFile("remove", draft, () => Deno.removeSync(draft, { recursive: true }));
}

/** Writes what the directory lacks of the set, and gives the paths. */
export function installSet(
  directory: KeyDirectory,
  { name, what, keys }: NewSet,
  change: SettingsChange,
): Promise<string[]> {
  const { folder } = directory;
  for (const [name, { publicKey }] of keys) checkRevocations(directory, name, publicKey);
  return changing(folder, async () => {
    if (waitingIn(folder, name)) {
      fail(`another run was interrupted while it made "${name}"`, { hint: "Run this again." });
    }
    checkRoomForSet(directory, keys);
    const changes = new Map([...keys].map(([name, key]) => [name, { ...change, ...key.change }]));
    const settings = editSettings(folder, changes);
    const [draft, waiting] = [`.${name}@draft`, `.${name}@${what}${WAITING}`]
      .map((name) => join(folder, name));
    discard(draft);
    try {
      makeFolder(draft, 0o700);
      const files = [...keys].map(([name, key]) => lackingFiles(directory, name, key, draft));
      // Settings come before the keys, so that a development key is never there without its mark.
      await writeFiles([...(await Promise.all(files)).flat(), ...settings]);
      onFile("write", waiting, () => Deno.renameSync(draft, waiting));
    } finally {
      discard(draft);
    }
    syncFolder(folder);
    return [...settings.map(({ path }) => path), ...release(folder, waiting)];
  });
}
