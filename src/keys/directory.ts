import type { KeyObject } from "node:crypto";
import { join } from "node:path";
import { askedAt, fail, type Warn } from "../base/errors.ts";
import { openFile } from "../bytes/file.ts";
import { fileExists } from "../bytes/files.ts";
import { markSecret } from "../bytes/secret.ts";
import { type PublicKey, publicKeyOf, sameKey } from "../crypto/public_key.ts";
import { signDigest } from "../crypto/signature.ts";
import type { Key, KeyStore } from "./key.ts";
import { readKeyFile } from "./key_file.ts";
import type { KeySettings } from "./settings.ts";
import type { Signer } from "./signer.ts";

export interface DirectoryOptions {
  readonly warn: Warn;
  /** Told when an example key is derived from its seed. */
  readonly onDerive?: (name: string) => void;
}

function signerOf(privateKey: KeyObject, publicKey: PublicKey): Signer {
  return { sign: ({ scheme, digest }) => signDigest(privateKey, publicKey, scheme, digest) };
}

/** One key file that stands for every name, as with mkimage's -G. */
export function singleKeyStore(path: string, _options: DirectoryOptions): KeyStore {
  const { publicKey, privateKey } = readKeyFile(path);
  const signer = signerOf(privateKey ?? fail("this is not a private key", { at: path }), publicKey);
  return {
    has: () => true,
    key: (name) => ({
      name,
      publicKey,
      settings: {},
      checkPrivateHalf: () => {},
      signer: () => Promise.resolve(signer),
    }),
    secret: (name, at) => fail(`the AES key "${name}" needs a key directory`, { at }),
    settings: () => ({}),
  };
}

/** mkimage's key directory, with fitseal's optional keys.yaml. */
export async function openKeyDirectory(
  folder: string,
  options: DirectoryOptions,
): Promise<KeyStore> {
  const settingsPath = join(folder, "keys.yaml");
  const allSettings = fileExists(settingsPath)
    ? (await import("./settings.ts")).readKeySettings(settingsPath)
    : new Map<string, KeySettings>();
  const settings = (name: string): KeySettings => allSettings.get(name) ?? {};
  const find = (name: string, endings: readonly string[]): string | undefined =>
    endings.map((ending) => join(folder, name + ending)).find(fileExists);
  const missing = (name: string, at?: string, wanted = "rsa2048"): never =>
    fail(`there is no key "${name}" in ${folder}`, {
      at,
      hint: `To make one: fitseal keygen ${name} --algo ${wanted} --keys ${folder}`,
    });

  function load(name: string, at?: string, wanted?: string): Key {
    if (/[\\/]/.test(name)) fail(`"${name}" is a path, not a key's name`, { at });
    const publicPath = find(name, [".crt", ".pub", ".key", ".pem"]) ?? missing(name, at, wanted);
    const { publicKey } = readKeyFile(publicPath);
    const { seed } = settings(name);
    const matching = (privateKey: KeyObject, from: string, at?: string): KeyObject =>
      sameKey(publicKeyOf(privateKey), publicKey)
        ? privateKey
        : fail(`${from} does not match ${publicPath}`, { at });
    const fromFile = (at?: string): KeyObject => {
      const path = find(name, [".key", ".pem"]);
      const privateKey = path && readKeyFile(path).privateKey;
      if (!privateKey) fail(`${folder} has only the public half of "${name}"`, { at });
      return matching(privateKey, path, at);
    };
    const open = async (at?: string): Promise<Signer> => {
      if (!seed) return signerOf(fromFile(at), publicKey);
      const { deriveKey } = await import("../crypto/det_keygen.ts");
      const derived = matching(await deriveKey(seed, publicKey.kind), `the seed of "${name}"`, at);
      options.onDerive?.(name);
      return signerOf(derived, publicKey);
    };
    let signer: Promise<Signer> | undefined;
    return {
      name,
      publicKey,
      settings: settings(name),
      checkPrivateHalf: (at) => void (seed || fromFile(at)),
      signer: (at) => signer ??= open(at),
    };
  }

  const keys = new Map<string, Key>();
  return {
    settings,
    has: (name) => find(name, [".crt", ".pub", ".key", ".pem"]) !== undefined,
    key(name, at, wanted) {
      try {
        return keys.getOrInsertComputed(name, () => load(name, at, wanted));
      } catch (error) {
        throw askedAt(at, error);
      }
    },
    secret: (name, at, wanted) =>
      markSecret(openFile(find(name, [".bin"]) ?? missing(name, at, wanted), at)),
  };
}
