/** mkimage's key directory, with fitseal's optional keys.yaml. */
import type { KeyObject } from "node:crypto";
import { dirname, join } from "node:path";
import { askedAt, attempt, fail, FitsealError, optional } from "../../base/errors.ts";
import { nearest } from "../../base/suggest.ts";
import { openFile } from "../../bytes/file.ts";
import { fileExists, stemOf, under } from "../../bytes/files.ts";
import { markSecret } from "../../bytes/secret.ts";
import type { Source } from "../../bytes/source.ts";
import { readText } from "../../bytes/text.ts";
import { type PublicKey, publicKeyOf, sameKey } from "../../crypto/public_key.ts";
import { signDigest } from "../../crypto/signature.ts";
import { holdsPrivateKey, type KeyFile, readKeyFile } from "../encoding/key_file.ts";
import type { Key, KeyFolder, KeyStore } from "../key.ts";
import type { Signer } from "../signer.ts";
import { type SecretOptions, type SecretPlace, warnIfExposed } from "../unlock/passphrases.ts";
import { prepareUnlock, unlock } from "../unlock/unlock.ts";
import {
  AES_ENDING,
  filesOf,
  namesIn,
  PRIVATE_ENDINGS,
  privateEnding,
  PUBLIC_ENDINGS,
  SETTINGS_NAME,
  shellWord,
  SIGNING_ENDINGS,
} from "./file_names.ts";
import type { KeySettings } from "./settings.ts";

export interface DirectoryOptions extends SecretOptions {
  /** Told when an example key is derived from its seed. */
  readonly onDerive?: (name: string) => void;
}

/** A private key and a public one that do not belong together. */
export class KeyMismatch extends FitsealError {}

function signerOf(privateKey: KeyObject, publicKey: PublicKey): Signer {
  return { sign: ({ scheme, digest }) => signDigest(privateKey, publicKey, scheme, digest) };
}

async function readSettings(folder: string): Promise<ReadonlyMap<string, KeySettings>> {
  const path = join(folder, SETTINGS_NAME);
  if (fileExists(path)) {
    return (await import("./settings.ts")).parseKeySettings(readText(path), path);
  }
  const misnamed = path.replace(/yaml$/, "yml");
  if (fileExists(misnamed)) {
    fail("the rules in this file would be ignored", {
      at: misnamed,
      hint: `Rename it to ${SETTINGS_NAME}.`,
    });
  }
  return new Map();
}

/** One key file that stands for every name, as with mkimage's -G. */
export async function singleKeyStore(path: string, options: DirectoryOptions): Promise<KeyStore> {
  const file = readKeyFile(path);
  await prepareUnlock(file);
  const { privateKey } = unlock(file, {}, options);
  warnIfExposed(path, options.warn);
  const publicKey = publicKeyOf(privateKey, path);
  const signer = Promise.resolve(signerOf(privateKey, publicKey));
  // The rules of the key's own directory hold here too.
  const folder = dirname(path);
  const home = new KeyDirectory(folder, await readSettings(folder), options);
  const settings = home.settings(home.revokedAs(() => publicKey) ?? stemOf(path));
  return {
    has: () => true,
    key: (name) => ({
      name,
      publicKey,
      settings,
      checkPrivateHalf: () => {},
      signer: () => signer,
    }),
    secret: (name, at) => fail(`the AES key "${name}" needs a key directory`, { at }),
    settings: () => settings,
  };
}

/** Each file is read once, and each passphrase is asked for once, even a wrong one. */
export class KeyDirectory implements KeyFolder {
  readonly #files = new Map<string, KeyFile>();
  readonly #unlocked = new Map<KeyFile, KeyObject | FitsealError>();
  readonly #keys = new Map<string, Key>();

  constructor(
    readonly folder: string,
    readonly allSettings: ReadonlyMap<string, KeySettings>,
    readonly options: DirectoryOptions,
  ) {}

  /** A revoked key stays revoked when its files are copied to another name. */
  settings(name: string): KeySettings {
    const own = this.allSettings.get(name) ?? {};
    const twin = own.status === "revoked" ? undefined : this.revokedAs(() => this.#stated(name));
    return twin ? { ...own, status: "revoked", at: this.allSettings.get(twin)!.at } : own;
  }

  /** The name under which keys.yaml revokes a key. No file is read where it revokes none. */
  revokedAs(key: () => PublicKey | undefined): string | undefined {
    return [...this.allSettings].find(([name, { status }]) => {
      const revoked = status === "revoked" ? this.#stated(name) : undefined;
      const asked = revoked && key();
      return asked && sameKey(asked, revoked);
    })?.[0];
  }

  has(name: string): boolean {
    return filesOf(this.folder, name, SIGNING_ENDINGS).length > 0;
  }

  key(name: string, at?: string, wanted = "rsa2048"): Key {
    if (!this.has(name)) this.#refuseMissing(name, at, wanted);
    return askedAt(at, () => this.#keys.getOrInsertComputed(name, () => this.#load(name)));
  }

  secret(name: string, at?: string, wanted = "aes256"): Source {
    const [path] = filesOf(this.folder, name, [AES_ENDING]);
    if (!path) this.#refuseMissing(name, at, wanted);
    warnIfExposed(path, this.options.warn);
    return markSecret(openFile(path, at));
  }

  /** What the key's files with these endings hold. */
  files(name: string, endings: readonly string[]): KeyFile[] {
    return filesOf(this.folder, name, endings)
      .map((path) => this.#files.getOrInsertComputed(path, readKeyFile));
  }

  /**
   * The file that gives the public key without a passphrase. The private file is left unread where
   * there is a certificate, since this user may not be allowed to read it.
   */
  publicFile(name: string): KeyFile | undefined {
    const stated = this.files(name, PUBLIC_ENDINGS);
    const files = stated.length > 0 ? stated : this.files(name, PRIVATE_ENDINGS);
    const [first, second] = files.filter((file) => file.publicKey);
    if (second && !sameKey(first.publicKey!, second.publicKey!)) {
      fail(`${first.path} and ${second.path} hold different keys`, {
        hint: "One name stands for one key. Rename one of the files.",
      });
    }
    return first;
  }

  /** Of two private files, it is the one that mkimage would read. */
  privateFile(name: string): KeyFile | undefined {
    const files = this.files(name, PRIVATE_ENDINGS).filter(holdsPrivateKey);
    const kind = this.publicFile(name)?.publicKey?.kind;
    return files.find(({ path }) => kind && path.endsWith(privateEnding(kind))) ?? files.at(0);
  }

  /** Where keys.yaml says that a key's passphrase or PIN is. */
  placeOf(name: string, secret: "passphrase" | "pin"): SecretPlace {
    const settings = this.settings(name);
    const file = settings[`${secret}-file`];
    return { file: file && under(this.folder, file), variable: settings[`${secret}-env`] };
  }

  /** The private key from the key's file or seed, once it is seen to match the public one. */
  async privateKey(name: string): Promise<KeyObject> {
    const { publicKey, settings: { seed } } = this.key(name);
    if (seed) {
      const { deriveKey } = await import("../../crypto/det_keygen.ts");
      const derived = await deriveKey(seed, publicKey.kind);
      this.#checkMatch(name, publicKeyOf(derived), `the seed of "${name}"`);
      this.options.onDerive?.(name);
      return derived;
    }
    const file = this.#checkedPrivateFile(name);
    await prepareUnlock(file);
    const privateKey = this.#unlock(name, file);
    this.#checkMatch(name, publicKeyOf(privateKey), file.path);
    return privateKey;
  }

  #stated(name: string): PublicKey | undefined {
    return optional(() => this.publicFile(name)?.publicKey);
  }

  #refuseMissing(name: string, at: string | undefined, wanted: string): never {
    if (/[\\/]/.test(name)) fail(`"${name}" is a path, not a key's name`, { at });
    const { token, command } = this.settings(name);
    const [word, keys] = [shellWord(name), `--keys ${shellWord(this.folder)}`];
    if (token || command) {
      fail(`${this.folder} lacks the public half of "${name}"`, {
        at,
        hint: token
          ? `To fetch it from the token: fitseal keys import ${word} ${keys}`
          : `To add its certificate or public key: fitseal keys import ${word} FILE ${keys}`,
      });
    }
    const others = namesIn(this.folder, wanted.startsWith("aes") ? [AES_ENDING] : SIGNING_ENDINGS);
    const near = nearest(name, others);
    fail(`there is no key "${name}" in ${this.folder}`, {
      at,
      hint: `${near ? `Did you mean "${near}"? ` : ""}` +
        `To make one: fitseal keygen ${word} --algo ${wanted} ${keys}`,
    });
  }

  #unlock(name: string, file: KeyFile): KeyObject {
    const result = this.#unlocked.getOrInsertComputed(file, () => {
      return attempt(() => unlock(file, this.placeOf(name, "passphrase"), this.options).privateKey);
    });
    if (result instanceof FitsealError) throw result;
    return result;
  }

  #checkMatch(name: string, found: PublicKey, from: string): void {
    if (sameKey(found, this.key(name).publicKey)) return;
    throw new KeyMismatch(`${from} does not match ${this.publicFile(name)?.path}`, {
      hint: "A board that trusts the one would refuse all that the other signs.",
    });
  }

  #checkedPrivateFile(name: string): KeyFile {
    const file = this.privateFile(name) ??
      fail(`${this.folder} has only the public half of "${name}"`, {
        hint: "Sign where the private key is, or sign offline: see fitseal request --help.",
      });
    warnIfExposed(file.path, this.options.warn);
    if (file.publicKey) this.#checkMatch(name, file.publicKey, file.path);
    return file;
  }

  #publicKey(name: string): PublicKey {
    const open = this.publicFile(name)?.publicKey;
    if (open) return open;
    const [stated] = filesOf(this.folder, name, PUBLIC_ENDINGS);
    if (stated) fail("this holds an encrypted key where a public one belongs", { at: stated });
    return publicKeyOf(this.#unlock(name, this.privateFile(name)!));
  }

  #load(name: string): Key {
    const [publicKey, settings] = [this.#publicKey(name), this.settings(name)];
    const external = settings.token ?? settings.command;
    const open = async (): Promise<Signer> => {
      if (!external) return signerOf(await this.privateKey(name), publicKey);
      return (await import("../signers/external.ts")).externalSigner(this, name);
    };
    let signer: Promise<Signer> | undefined;
    return {
      name,
      publicKey,
      settings,
      checkPrivateHalf: (at) => {
        if (!external && !settings.seed) askedAt(at, () => this.#checkedPrivateFile(name));
      },
      signer: (at) => signer ??= askedAt(at, open),
    };
  }
}

export async function openKeyDirectory(
  folder: string,
  options: DirectoryOptions,
): Promise<KeyDirectory> {
  const directory = new KeyDirectory(folder, await readSettings(folder), options);
  // `key` cannot wait, and an encrypted key without a certificate hides even its public half.
  const listed = (endings: readonly string[]) => optional(() => namesIn(folder, endings)) ?? [];
  // A rule under a mistyped name would not apply, and nothing else would tell.
  const present = directory.allSettings.size > 0 ? listed([...SIGNING_ENDINGS, AES_ENDING]) : [];
  const unruled = present.filter((name) => !directory.allSettings.has(name));
  for (const [name, { at, token, command }] of directory.allSettings) {
    const meant = !present.includes(name) && !token && !command &&
      unruled.find((other) => other.toLowerCase() === name.toLowerCase());
    if (meant) fail(`there is no key "${name}"`, { at, hint: `Did you mean "${meant}"?` });
  }
  const certified = new Set(listed(PUBLIC_ENDINGS));
  for (const name of listed(PRIVATE_ENDINGS).filter((name) => !certified.has(name))) {
    for (const file of optional(() => directory.files(name, PRIVATE_ENDINGS)) ?? []) {
      await prepareUnlock(file);
    }
  }
  return directory;
}
