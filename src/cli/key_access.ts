/** How commands open keys. */
import { type DirectoryOptions, openKeyDirectory } from "../keys/directory.ts";
import { type KeyringOptions, StoreKeyring } from "../keys/keyring.ts";
import type { Values } from "./command.ts";
import { warn } from "./terminal.ts";

/** The options of every command that may use a private key. */
export const UNLOCK_OPTIONS = {} as const;

export function directoryOptions(_options: Values<typeof UNLOCK_OPTIONS>): DirectoryOptions {
  return { warn };
}

export async function openKeyring(
  folder: string,
  options: Values<typeof UNLOCK_OPTIONS>,
  rules: Omit<KeyringOptions, "warn"> = {},
): Promise<StoreKeyring> {
  const store = await openKeyDirectory(folder, directoryOptions(options));
  return new StoreKeyring(store, { ...rules, warn });
}
