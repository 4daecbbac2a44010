/** How commands open keys. */
import { dirname, normalize } from "node:path";
import { fail, optional } from "../../base/errors.ts";
import { stemOf } from "../../bytes/files.ts";
import { sameKey } from "../../crypto/public_key.ts";
import { type DirectoryOptions, openKeyDirectory } from "../../keys/directory/directory.ts";
import { singleKeyStore } from "../../keys/directory/single_key.ts";
import { requireFolder } from "../../keys/directory/file_names.ts";
import { holdsPrivateKey, readKeyFile } from "../../keys/encoding/key_file.ts";
import { type KeyringOptions, StoreKeyring } from "../../keys/keyring.ts";
import type { EngineKeys } from "../../keys/signers/pkcs11/engine.ts";
import type { SecretPlace } from "../../keys/unlock/passphrases.ts";
import { askHidden, readInputLine } from "../keys/hidden_input.ts";
import { warn } from "../output/terminal.ts";
import type { Values } from "../parse/command.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadEngine = (): Promise<typeof import("../../keys/signers/pkcs11/engine.ts")> =>
  import("../../keys/signers/pkcs11/engine.ts" as string);

export const PASSPHRASE_OPTIONS = {
  "passphrase-file": { value: "FILE", help: "Take the passphrase from this file's first line." },
  "passphrase-env": { value: "NAME", help: "Take the passphrase from this environment variable." },
} as const;

/** The options of every command that may use a private key. */
export const UNLOCK_OPTIONS = {
  ...PASSPHRASE_OPTIONS,
  "pin-file": { value: "FILE", help: "Take a token's PIN from this file's first line." },
  "pin-env": { value: "NAME", help: "Take a token's PIN from this environment variable." },
} as const;

type UnlockValues = Partial<Values<typeof UNLOCK_OPTIONS>>;

/** The place that a pair of options such as --pin-file and --pin-env names. */
export function secretPlace<const S extends string>(
  secret: S,
  options: Partial<Record<`${NoInfer<S>}-${"file" | "env"}`, string>>,
): SecretPlace {
  const [file, variable] = [options[`${secret}-file`], options[`${secret}-env`]];
  if (file !== undefined && variable !== undefined) {
    fail(`give --${secret}-file or --${secret}-env, not both`);
  }
  return { file, variable };
}

export function directoryOptions(options: UnlockValues): DirectoryOptions {
  return {
    warn,
    passphrase: secretPlace("passphrase", options),
    pin: secretPlace("pin", options),
    readVariable: (name) => /^[^=\0]+$/.test(name) ? Deno.env.get(name) : undefined,
    readInput: readInputLine,
    ask: ({ kind, subject }) => askHidden(`Enter the ${kind} for ${subject}`),
  };
}

/** Where no option names a passphrase or PIN, mkimage's own variables do. */
export function mkimageAccess(options: UnlockValues): DirectoryOptions {
  const given = (secret: "passphrase" | "pin", variable: string): string | undefined => {
    const named = options[`${secret}-env`];
    return named ?? (options[`${secret}-file`] || !Deno.env.get(variable) ? undefined : variable);
  };
  return directoryOptions({
    ...options,
    "passphrase-env": given("passphrase", "MKIMAGE_SIGN_PASSWORD"),
    "pin-env": given("pin", "MKIMAGE_SIGN_PIN"),
  });
}

/** The keys that an OpenSSL engine would sign with. Only pkcs11's work can be done without one. */
export async function openEngine(
  engine: string,
  wanted: Omit<EngineKeys, "module">,
  access: DirectoryOptions,
): Promise<StoreKeyring> {
  if (engine !== "pkcs11" && wanted.names.length > 0) {
    fail(`the OpenSSL engine "${engine}" is not supported; only "pkcs11" is`, {
      at: wanted.at,
      hint: "Give a key directory whose keys.yaml names the key's token or signing command.",
    });
  }
  const { openEngineKeys } = await loadEngine();
  const module = Deno.env.get("PKCS11_MODULE_PATH");
  return new StoreKeyring(await openEngineKeys({ ...wanted, module }, access), { warn });
}

export async function openKeyring(
  folder: string,
  options: UnlockValues,
  rules: Omit<KeyringOptions, "warn"> = {},
): Promise<StoreKeyring> {
  requireFolder(folder);
  const store = await openKeyDirectory(folder, directoryOptions(options));
  return new StoreKeyring(store, { ...rules, warn });
}

/**
 * The key in the file at `path`, by the file's stem. Its folder serves as a key directory, unless
 * other files there give that name to another key, as when only one of them was replaced.
 */
export async function openKeyFile(path: string, options: UnlockValues): Promise<StoreKeyring> {
  const [name, access] = [stemOf(path), directoryOptions(options)];
  const folder = await openKeyDirectory(dirname(path), access);
  const file = readKeyFile(path);
  const stated = optional(() => folder.publicFile(name))?.publicKey;
  const agrees = !file.publicKey || (!!stated && sameKey(stated, file.publicKey));
  const chosen = optional(() => folder.privateFile(name))?.path;
  const isOwn = agrees && (!holdsPrivateKey(file) || chosen === normalize(path));
  return new StoreKeyring(isOwn ? folder : await singleKeyStore(path, access), { warn });
}
