/** mkimage's key directory, with fitseal's optional keys.yaml. */
import type { KeyObject } from "node:crypto";
import { dirname, join } from "node:path";
import { askedAt, attempt, fail, FitsealError, optional } from "../../base/errors.ts";
import { openFile } from "../../bytes/file.ts";
import { fileExists, infoOf, stemOf, under } from "../../bytes/files.ts";
import { spare } from "../../bytes/guard.ts";
import { markSecret } from "../../bytes/secret.ts";
import type { Source } from "../../bytes/source.ts";
import { sha256Hex } from "../../crypto/digest.ts";
import { fingerprint, type PublicKey, publicKeyOf, sameKey } from "../../crypto/public_key.ts";
import { signDigest } from "../../crypto/signature.ts";
import { holdsPrivateKey, type KeyFile, readKeyFile } from "../encoding/key_file.ts";
import type { Key, KeyFolder } from "../key.ts";
import type { Signer } from "../signer.ts";
import { type SecretOptions, type SecretPlace, warnIfExposed } from "../unlock/passphrases.ts";
import { prepareUnlock, unlock } from "../unlock/unlock.ts";
import { importAdvice, missingKeyAdvice, publicHalfAdvice } from "./advice.ts";
import {
  AES_ENDING,
  aesKindOf,
  COUNTERS_NAME,
  filesOf,
  isPresent,
  linkedKeysIn,
  namesIn,
  PRIVATE_ENDINGS,
  privateEnding,
  PUBLIC_ENDINGS,
  SETTINGS_NAME,
  SIGNING_ENDINGS,
} from "./file_names.ts";
import type { ApprovalRule, KeySettings } from "./settings.ts";
import { hasSharedRules, withSharedRules } from "./shared_rules.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadExternal = (): Promise<typeof import("../signers/external.ts")> =>
  import("../signers/external.ts" as string);

export interface DirectoryOptions extends SecretOptions {
  /** Told when an example key is derived from its seed. */
  readonly onDerive?: (name: string) => void;
}

/** A private key and a public one that do not belong together. */
export class KeyMismatch extends FitsealError {}

export function signerOf(privateKey: KeyObject, publicKey: PublicKey): Signer {
  return { sign: ({ scheme, digest }) => signDigest(privateKey, publicKey, scheme, digest) };
}

async function readSettings(folder: string): Promise<ReadonlyMap<string, KeySettings>> {
  const path = join(folder, SETTINGS_NAME);
  if (isPresent(path)) {
    const text = (await import("../../yaml/document.ts")).yamlText(openFile(path), path);
    const all = (await import("./settings.ts")).parseKeySettings(text, path);
    for (const settings of all.values()) {
      const secrets = [settings["passphrase-file"], settings["pin-file"]];
      for (const file of secrets) if (file) spare(under(folder, file));
    }
    return all;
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

/** A key's file, as the directory that it stands in knows it. */
export interface Home {
  readonly directory: KeyDirectory;
  readonly name: string;
}

export async function homeOf(path: string, options: DirectoryOptions): Promise<Home> {
  const folder = dirname(path);
  return {
    directory: new KeyDirectory(folder, await readSettings(folder), options),
    name: stemOf(path),
  };
}

function identityOf(key: PublicKey | Uint8Array): string {
  return key instanceof Uint8Array ? sha256Hex(key) : fingerprint(key);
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
    /** By name: where the private files that are symbolic links lead. */
    private readonly links: ReadonlyMap<string, readonly Home[]> = new Map(),
  ) {}

  /** A key stays revoked, and keeps its approvals and counter, when it is copied or linked to. */
  settings(name: string): KeySettings {
    return this.#ruled(name, () => this.#identity(name));
  }

  /** The same for a key that was found elsewhere, or had to be unlocked to be known. */
  settingsOf(name: string, key: PublicKey | Uint8Array): KeySettings {
    return this.#ruled(name, () => identityOf(key));
  }

  /** This directory, or those behind its links. */
  storesOf({ folders }: ApprovalRule): KeyDirectory[] {
    const homes = [...this.links.values()].flat().map(({ directory }) => directory);
    return folders.map((folder) => homes.find((home) => home.folder === folder) ?? this);
  }

  /** The name under which keys.yaml revokes a signing key, or an AES key with these bytes. */
  revokedAs(key: PublicKey | Uint8Array): string | undefined {
    return this.#revoker(() => identityOf(key));
  }

  /** The other name under which keys.yaml revokes the key of this one. */
  revokedTwin(name: string): string | undefined {
    const own = this.allSettings.get(name)?.status;
    return own === "revoked" ? undefined : this.#revoker(() => this.#identity(name));
  }

  has(name: string): boolean {
    return this.#keys.has(name) || filesOf(this.folder, name, SIGNING_ENDINGS).length > 0;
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

  /** Fails where another name has a rule that may be meant for `signer`, and nothing can tell. */
  checkRulesBind(signer: string): void {
    for (const [name, settings] of this.allSettings) {
      if (name === signer || !hasSharedRules(settings) || settings.status === "revoked") continue;
      if (this.#identity(name)) continue;
      const what = this.has(name) ? `no certificate of "${name}"` : `no key "${name}"`;
      fail(`there is ${what} here, so its approvals or counter may be meant for "${signer}"`, {
        at: settings.at,
        hint: "Correct the name, put the key's certificate back, or remove the entry.",
      });
    }
    for (const { directory, name } of this.links.get(signer) ?? []) directory.checkRulesBind(name);
  }

  /** What tells one key from another, where that can be had without a passphrase. */
  #identity(name: string): string | undefined {
    return optional(() => {
      const key = this.#keys.get(name)?.publicKey ?? this.publicFile(name)?.publicKey;
      if (key) return identityOf(key);
      const [path] = filesOf(this.folder, name, [AES_ENDING]);
      return path && aesKindOf(infoOf(path)?.size) && identityOf(openFile(path).read());
    });
  }

  /** No file is read where keys.yaml revokes no key. */
  #revoker(identity: () => string | undefined): string | undefined {
    const revoked = [...this.allSettings].filter(([, { status }]) => status === "revoked");
    const asked = revoked.length > 0 ? identity() : undefined;
    return asked && revoked.find(([name, settings]) => {
      return asked === settings.fingerprint || asked === this.#identity(name);
    })?.[0];
  }

  #ruled(name: string, identity: () => string | undefined): KeySettings {
    const ruled = [...this.allSettings].filter(([other, all]) =>
      other !== name && hasSharedRules(all)
    );
    const asked = ruled.length > 0 ? identity() : undefined;
    const twins = ruled.filter(([other]) => asked && asked === this.#identity(other));
    const linked = (this.links.get(name) ?? []).map((home) =>
      home.directory.#ruled(home.name, identity)
    );
    const stated = this.allSettings.get(name) ?? {};
    const all = [...linked, stated, ...twins.map(([, all]) => all)];
    // A key that has moved behind a link is still bound by what it signed here.
    const { counter } = linked.find(({ counter }) => counter) ?? {};
    if (counter && isPresent(join(this.folder, COUNTERS_NAME))) {
      all.push({ counter: { ...counter, folders: [this.folder] } });
    }
    const own = withSharedRules(stated, all);
    if (own.status === "revoked") return own;
    const twin = this.#revoker(identity);
    const revoker = twin
      ? this.allSettings.get(twin)
      : linked.find(({ status }) => status === "revoked");
    return revoker ? { ...own, status: "revoked", at: revoker.at } : own;
  }

  #refuseMissing(name: string, at: string | undefined, wanted: string): never {
    if (/[\\/]/.test(name)) fail(`"${name}" is a path, not a key's name`, { at });
    const { token, command } = this.settings(name);
    if ((token || command) && !wanted.startsWith("aes")) {
      const hint = publicHalfAdvice(this, name);
      fail(`${this.folder} lacks the public half of "${name}"`, { at, hint });
    }
    const hint = missingKeyAdvice(this, name, wanted);
    fail(`there is no key "${name}" in ${this.folder}`, { at, hint });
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
        hint: importAdvice(this, name) ??
          "Sign where the private key is, or sign offline: see fitseal request --help.",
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
    const publicKey = this.#publicKey(name);
    const settings = this.settingsOf(name, publicKey);
    const external = settings.token ?? settings.command;
    const open = async (): Promise<Signer> => {
      this.checkRulesBind(name);
      if (!external) return signerOf(await this.privateKey(name), publicKey);
      return (await loadExternal()).externalSigner(this, name);
    };
    let signer: Promise<Signer> | undefined;
    return {
      name,
      publicKey,
      certificate: this.publicFile(name)?.certificates[0],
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
  const links = new Map<string, Home[]>();
  for (const [name, path] of linkedKeysIn(folder)) {
    links.getOrInsert(name, []).push(await homeOf(path, options));
  }
  const directory = new KeyDirectory(folder, await readSettings(folder), options, links);
  // `key` cannot wait, and an encrypted key without a certificate hides even its public half.
  const listed = (endings: readonly string[]) => optional(() => namesIn(folder, endings)) ?? [];
  // A rule under a mistyped name would not apply, and nothing else would tell.
  const present = directory.allSettings.size > 0 ? listed([...SIGNING_ENDINGS, AES_ENDING]) : [];
  const unruled = present.filter((name) => !directory.allSettings.has(name));
  for (const [name, { at, token, command, status, fingerprint }] of directory.allSettings) {
    const meant = !present.includes(name) && !token && !command &&
      unruled.find((other) => other.toLowerCase() === name.toLowerCase());
    if (meant) fail(`there is no key "${name}"`, { at, hint: `Did you mean "${meant}"?` });
    if (status === "revoked" && !fingerprint && !present.includes(name)) {
      options.warn(
        `${at}: the revoked key "${name}" has no files, so under another name it would be taken ` +
          "for active; put its files back, or add its fingerprint here",
      );
    }
  }
  const certified = new Set(listed(PUBLIC_ENDINGS));
  for (const name of listed(PRIVATE_ENDINGS).filter((name) => !certified.has(name))) {
    for (const file of optional(() => directory.files(name, PRIVATE_ENDINGS)) ?? []) {
      await prepareUnlock(file);
    }
  }
  return directory;
}
