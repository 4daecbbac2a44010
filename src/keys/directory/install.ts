/** Puts keys in a key directory. No key file is ever replaced. */
import type { KeyObject } from "node:crypto";
import { join } from "node:path";
import { fail, onFile, optional } from "../../base/errors.ts";
import {
  makeFolder,
  type PendingFile,
  sweepDrafts,
  syncFolder,
  writeFiles,
} from "../../bytes/atomic.ts";
import { sameBytes, utf8 } from "../../bytes/encoding.ts";
import { fileExists } from "../../bytes/files.ts";
import { withFolderLock } from "../../bytes/lock.ts";
import { Source } from "../../bytes/source.ts";
import { type PublicKey, sameKey, spkiOf } from "../../crypto/public_key.ts";
import { readKeyFile } from "../encoding/key_file.ts";
import { encodePem } from "../encoding/pem.ts";
import type { KeyDirectory } from "./directory.ts";
import {
  AES_ENDING,
  checkNewName,
  filesOf,
  isFileName,
  privateEnding,
  PUBLIC_ENDINGS,
  SIGNING_ENDINGS,
} from "./file_names.ts";
import type { SettingsChange } from "./settings_edit.ts";

/** A key to put in a directory, or its public half alone. */
export interface NewKey {
  readonly publicKey: PublicKey;
  readonly privateKey?: KeyObject;
  readonly passphrase?: string;
  /** In DER. A private key without any gets a self-signed one. */
  readonly certificates?: readonly Uint8Array[];
}

export function textFile(path: string, text: string, mode?: number): PendingFile {
  return { path, source: Source.of(utf8(text)), mode, managesKeys: true };
}

export async function privatePem(privateKey: KeyObject, passphrase?: string): Promise<string> {
  if (passphrase) {
    return (await import("../encoding/encrypted_key.ts")).encryptKey(privateKey, passphrase);
  }
  return encodePem("PRIVATE KEY", privateKey.export({ type: "pkcs8", format: "der" }));
}

/** The certificates where there are any, or else the bare key. */
export function publicPem(publicKey: PublicKey, certificates: readonly Uint8Array[] = []): string {
  return certificates.map((der) => encodePem("CERTIFICATE", der)).join("") ||
    encodePem("PUBLIC KEY", spkiOf(publicKey));
}

export function refuseExisting(path: string): never {
  fail(`${path} already exists, and a key is never overwritten`, { hint: "Choose another name." });
}

function refuseHeldElsewhere({ allSettings }: KeyDirectory, name: string): void {
  const settings = allSettings.get(name) ?? {};
  const way = (["token", "command", "seed"] as const).find((field) => settings[field]);
  if (!way) return;
  fail(`"${name}" has a ${way}, so a key file of that name would not be used`, {
    at: settings.at,
    hint: "Choose another name.",
  });
}

/** A name that keys.yaml already has need only do for a file. */
export function checkName({ allSettings }: KeyDirectory, name: string): void {
  if (!allSettings.has(name) || !isFileName(name)) checkNewName(name);
}

/** A revoked key gets no second name, and a revoked name makes no key usable. */
export function checkRevocations(
  directory: KeyDirectory,
  name: string,
  key: PublicKey | Uint8Array,
): void {
  const own = directory.allSettings.get(name);
  const twin = directory.revokedAs(key);
  if (own?.status === "revoked") {
    directory.options.warn(`${own.at}: "${name}" is revoked, and stays so with these files`);
  } else if (twin) fail(`this is the key "${twin}", which is revoked`);
}

/** For a key that is about to be made, and so can match nothing that is there. */
export function checkVacant(directory: KeyDirectory, name: string): void {
  checkNewName(name);
  const [path] = filesOf(directory.folder, name, [...SIGNING_ENDINGS.toReversed(), AES_ENDING]);
  if (path) refuseExisting(path);
  refuseHeldElsewhere(directory, name);
}

/** A key may join the other half of itself, and nothing else. */
export function checkRoom(directory: KeyDirectory, name: string, key: NewKey): void {
  checkName(directory, name);
  const [aes] = filesOf(directory.folder, name, [AES_ENDING]);
  if (aes) refuseExisting(aes);
  const [held, known] = [directory.privateFile(name), directory.publicFile(name)];
  if (key.privateKey && held) refuseExisting(held.path);
  if (key.privateKey) refuseHeldElsewhere(directory, name);
  if (!directory.has(name) || sameKey(directory.key(name).publicKey, key.publicKey)) return;
  fail(`${(known ?? held)!.path} holds another key of that name, and is never overwritten`);
}

/**
 * Two files cannot appear at once. So the certificate waits under this name until the private key
 * is in place, which also tells a key that a killed run left from one that somebody put there.
 */
function waitingPath(folder: string, name: string): string {
  return join(folder, `.${name}.crt.waiting`);
}

function release(folder: string, name: string): string {
  const path = join(folder, `${name}.crt`);
  if (fileExists(path)) refuseExisting(path);
  onFile("write", path, () => Deno.renameSync(waitingPath(folder, name), path));
  syncFolder(folder);
  return path;
}

/** The key of a run that was killed between writing its private file and its certificate. */
export function interruptedKey(directory: KeyDirectory, name: string): PublicKey | undefined {
  checkName(directory, name);
  const { folder } = directory;
  const waiting = optional(() => readKeyFile(waitingPath(folder, name)).publicKey);
  if (!waiting || filesOf(folder, name, PUBLIC_ENDINGS).length > 0) return undefined;
  const held = directory.privateFile(name);
  return held && sameKey(held.publicKey ?? waiting, waiting) ? waiting : undefined;
}

/** Makes the folder, for its owner alone, and keeps other fitseal runs from changing it. */
export function changing<T>(folder: string, work: () => Promise<T>): Promise<T> {
  makeFolder(folder, 0o700);
  return withFolderLock(folder, work);
}

export async function settingsFiles(
  folder: string,
  name: string,
  change: SettingsChange,
): Promise<PendingFile[]> {
  if (Object.values(change).every((value) => value === undefined)) return [];
  return (await import("./settings_edit.ts")).editSettings(folder, new Map([[name, change]]));
}

/** Where a new private key goes. NAME.pem may be taken by the public half. */
export function privatePath(folder: string, name: string, { kind }: PublicKey): string {
  const usual = join(folder, name + privateEnding(kind));
  if (!fileExists(usual)) return usual;
  return join(folder, name + (usual.endsWith(".pem") ? ".key" : ".pem"));
}

/** The file that holds another certificate of that name than the one that comes with `key`. */
export function otherCertificate(
  directory: KeyDirectory,
  name: string,
  { certificates = [] }: NewKey,
): string | undefined {
  const file = directory.publicFile(name);
  const [there, given] = [file?.certificates.at(0), certificates.at(0)];
  return there && given && !sameBytes(there, given) ? file!.path : undefined;
}

/** An image may embed the certificate, so the choice between two is the user's. */
export function warnOfOtherCertificate(directory: KeyDirectory, name: string, key: NewKey): void {
  const path = otherCertificate(directory, name, key);
  if (!path) return;
  directory.options.warn(
    `${path} holds another certificate of this key, and is kept; to replace it, move it away first`,
  );
}

/** Writes the parts of the key that the directory lacks, and gives their paths. */
export function installKey(
  directory: KeyDirectory,
  name: string,
  key: NewKey,
  change: SettingsChange = {},
): Promise<string[]> {
  const { folder } = directory;
  const { publicKey, privateKey, passphrase } = key;
  const pathOf = (ending: string): string => join(folder, name + ending);
  checkRevocations(directory, name, publicKey);
  return changing(folder, async () => {
    // Settings go first, so that a development key is never there without its mark.
    const files = await settingsFiles(folder, name, change);
    const interrupted = interruptedKey(directory, name);
    if (interrupted && sameKey(interrupted, publicKey)) {
      sweepDrafts(folder);
      await writeFiles(files);
      directory.options.warn(`an interrupted run made "${name}"; it is completed, not made anew`);
      return [directory.privateFile(name)!.path, release(folder, name)];
    }
    checkRoom(directory, name, key);
    warnOfOtherCertificate(directory, name, key);
    // One that lies in NAME.pem or NAME.pub must not be hidden by a new NAME.crt.
    const there = directory.publicFile(name)?.certificates ?? [];
    let certificates = there.length > 0 ? there : key.certificates ?? [];
    if (privateKey && certificates.length === 0) {
      certificates = [
        await (await import("../encoding/certificate.ts")).makeCertificate(name, privateKey),
      ];
    }
    const ending = certificates.length > 0 ? ".crt" : ".pub";
    const lacking = filesOf(folder, name, [".crt", ending]).length === 0;
    const text = publicPem(publicKey, certificates);
    if (!privateKey) {
      if (lacking) files.push({ ...textFile(pathOf(ending), text), exclusive: true });
      await writeFiles(files);
      return files.map(({ path }) => path);
    }
    const path = privatePath(folder, name, publicKey);
    const secret = textFile(path, await privatePem(privateKey, passphrase), 0o600);
    const waiting = lacking ? [textFile(waitingPath(folder, name), text)] : [];
    await writeFiles([...files, ...waiting, { ...secret, exclusive: true }]);
    return [...files.map(({ path }) => path), path, ...lacking ? [release(folder, name)] : []];
  });
}

export function installAesKey(
  directory: KeyDirectory,
  name: string,
  key: Uint8Array,
  change: SettingsChange = {},
): Promise<string[]> {
  const { folder } = directory;
  checkVacant(directory, name);
  checkRevocations(directory, name, key);
  return changing(folder, async () => {
    const path = join(folder, name + AES_ENDING);
    const secret = { path, source: Source.of(key), mode: 0o600, exclusive: true };
    const files = [...await settingsFiles(folder, name, change), secret];
    await writeFiles(files);
    return files.map(({ path }) => path);
  });
}
