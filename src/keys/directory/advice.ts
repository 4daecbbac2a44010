/** What errors say about getting a key. A command is given only where it would work as typed. */
import type { FitsealError } from "../../base/errors.ts";
import { nearest } from "../../base/suggest.ts";
import type { KeyStore } from "../key.ts";
import {
  AES_ENDING,
  filesOf,
  isFileName,
  isNewName,
  NAME_RULE,
  namesIn,
  PKCS12_ENDINGS,
  PRIVATE_ENDINGS,
  shellWord,
  SIGNING_ENDINGS,
} from "./file_names.ts";

type Folder = Pick<KeyStore, "settings"> & { readonly folder: string };

/** Why keygen would give no usable key of this name. */
function obstacle(directory: Folder, name: string): string | undefined {
  if (!isNewName(name)) return `A new key cannot have that name. ${NAME_RULE}`;
  const [taken] = filesOf(directory.folder, name, [...SIGNING_ENDINGS, AES_ENDING]);
  if (taken) return `${taken} is another kind of key, so choose another name.`;
  const { seed, token, command, status = "active", at } = directory.settings(name);
  if (seed || token || command || status !== "active") {
    return `${at} keeps that name for another key, so restore that key's files or choose another.`;
  }
}

const KEYGEN = "fitseal keygen";

function keygenLine({ folder }: Folder, name: string, kind: string): string {
  return `${KEYGEN} ${name} --algo ${kind} --keys ${shellWord(folder)}`;
}

/** For a command that a new key cannot help, and that has advice of its own. */
export function advisesNewKey({ hint }: FitsealError): boolean {
  return !!hint?.includes(KEYGEN);
}

/** For a PKCS#12 file that lies in the directory as if it were the key of that name. */
export function importAdvice(directory: Folder, name: string): string | undefined {
  const [path] = filesOf(directory.folder, name, PKCS12_ENDINGS);
  if (!path || filesOf(directory.folder, name, PRIVATE_ENDINGS).length > 0) return undefined;
  const { seed, token, command } = directory.settings(name);
  if (seed || token || command) return undefined;
  return `${path} is not used until it is imported: fitseal keys import ${
    isNewName(name) ? name : "NAME"
  } ${shellWord(path)} --keys ${shellWord(directory.folder)}`;
}

/** For a name that has no files. `kind` is what keygen's --algo takes. */
export function missingKeyAdvice(directory: Folder, name: string, kind: string): string {
  const endings = kind.startsWith("aes") ? [AES_ENDING] : SIGNING_ENDINGS;
  const waiting = kind.startsWith("aes") ? undefined : importAdvice(directory, name);
  if (waiting) return waiting;
  const near = nearest(name, namesIn(directory.folder, endings));
  const remedy = obstacle(directory, name) ?? `To make one: ${keygenLine(directory, name, kind)}`;
  return near ? `Did you mean "${near}"? ${remedy}` : remedy;
}

/** For a key that keys.yaml puts in a token or behind a command. */
export function publicHalfAdvice(directory: Folder, name: string): string {
  if (!isFileName(name)) return `Give the key another name. ${NAME_RULE}`;
  const [word, keys] = [shellWord(name), `--keys ${shellWord(directory.folder)}`];
  return directory.settings(name).token
    ? `To fetch it from the token: fitseal keys import ${word} ${keys}`
    : `To add its certificate or public key: fitseal keys import ${word} FILE ${keys}`;
}

/** A name like `name` that a new key can have. */
export function spareName(directory: Folder, name: string): string {
  const stem = isNewName(`${name}-new-00`) ? `${name}-new` : "new";
  let spare = stem;
  for (let number = 2; obstacle(directory, spare); number++) spare = `${stem}-${number}`;
  return spare;
}

/** For a key of the wrong kind. */
export function replacementAdvice(store: KeyStore, name: string, kind: string): string {
  const { folder } = store;
  if (folder === undefined) return `give an ${kind} key.`;
  const directory = { folder, settings: (name: string) => store.settings(name) };
  return `make a new key: ${keygenLine(directory, spareName(directory, name), kind)}`;
}
