/** How commands open keys. */
import { fail } from "../../base/errors.ts";
import { type DirectoryOptions, openKeyDirectory } from "../../keys/directory/directory.ts";
import { requireFolder } from "../../keys/directory/file_names.ts";
import { type KeyringOptions, StoreKeyring } from "../../keys/keyring.ts";
import type { SecretPlace } from "../../keys/unlock/passphrases.ts";
import { askHidden, readInputLine } from "../keys/hidden_input.ts";
import { warn } from "../output/terminal.ts";
import type { Values } from "../parse/command.ts";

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

export async function openKeyring(
  folder: string,
  options: UnlockValues,
  rules: Omit<KeyringOptions, "warn"> = {},
): Promise<StoreKeyring> {
  requireFolder(folder);
  const store = await openKeyDirectory(folder, directoryOptions(options));
  return new StoreKeyring(store, { ...rules, warn });
}
