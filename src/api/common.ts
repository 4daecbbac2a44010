/** What the library's functions share. They print nothing and never exit. */
import { fail, type Warn } from "../base/errors.ts";
import { defaultTimestamp, parseTimestamp } from "../base/timestamp.ts";
import { guardingInputs } from "../bytes/guard.ts";
import type { DirectoryOptions, KeyDirectory } from "../keys/directory/directory.ts";
import type { StoreKeyring } from "../keys/keyring.ts";
import type { Signer } from "../keys/signer.ts";

/** What a function that writes a file has to say. */
export interface Written {
  /** Each once. */
  readonly warnings: readonly string[];
}

/** Runs `work` so that it cannot write over what it reads, and adds its warnings to its result. */
export async function withWarnings<T extends object | void>(
  work: (warn: Warn) => Promise<T>,
): Promise<(T extends object ? T : unknown) & Written> {
  const warnings = new Set<string>();
  const result = await guardingInputs(() => work((message) => warnings.add(message)));
  return { ...result, warnings: [...warnings] } as never;
}

/** Passphrases and PINs come from where keys.yaml says; nobody is asked. */
export const ACCESS: Omit<DirectoryOptions, "warn"> = {
  readVariable: (name) => Deno.env.get(name),
};

export function timestampOf(seconds: number | undefined): number {
  return seconds === undefined
    ? defaultTimestamp(Deno.env.get("SOURCE_DATE_EPOCH"))
    : parseTimestamp(String(seconds), "timestamp");
}

/** A caller without types can leave out what the types demand. */
export function required<T>(value: T | undefined, name: string): T {
  return value ?? fail(`the option "${name}" is missing`);
}

/** Such a caller can also give one name where a list belongs, which must not be read letter by letter. */
export function listOf(value: readonly string[] | undefined): readonly string[] | undefined {
  return value === undefined ? value : [value].flat();
}

/** The caller's signer gets the public task alone, so that nothing else becomes an interface. */
export function narrowed(signer: Signer | undefined): Signer | undefined {
  return signer && {
    sign: ({ keyName, scheme, digest }) =>
      signer.sign({ keyName, scheme: { ...scheme }, digest: digest.slice() }),
  };
}

export async function directoryAt(folder: string | undefined, warn: Warn): Promise<KeyDirectory> {
  const path = required(folder, "keys");
  (await import("../keys/directory/file_names.ts")).requireFolder(path);
  const { openKeyDirectory } = await import("../keys/directory/directory.ts");
  return await openKeyDirectory(path, { ...ACCESS, warn });
}

export async function keyringAt(
  folder: string,
  warn: Warn,
  signer?: Signer,
): Promise<StoreKeyring> {
  const { StoreKeyring } = await import("../keys/keyring.ts");
  return new StoreKeyring(await directoryAt(folder, warn), { warn, signer: narrowed(signer) });
}
