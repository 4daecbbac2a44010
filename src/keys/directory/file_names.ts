/** The names of files in a key directory. They are mkimage's, with NAME.pub added. */
import { basename, dirname, extname, isAbsolute, join, sep } from "node:path";
import { fail, onFile, optional } from "../../base/errors.ts";
import { namesOf } from "../../base/suggest.ts";
import { entriesOf, fileExists, infoOf, stemOf } from "../../bytes/files.ts";
import { storedName } from "../../bytes/letter_case.ts";
import { AES_KEY_SIZES, type AesKind } from "../../crypto/aes.ts";
import type { KeyKind } from "../../crypto/public_key.ts";

export const SETTINGS_NAME = "keys.yaml";
export const COUNTERS_NAME = "counters.yaml";
export const LOG_NAME = "signing.log";
export const PUBLIC_ENDINGS = [".crt", ".pub"] as const;
/** Chromium OS's private keys, which sign vblocks. */
export const VBOOT_ENDING = ".vbprivk";
/** Files that may hold a private key. NAME.pem often holds only a public one. */
export const PRIVATE_ENDINGS = [".key", ".pem", VBOOT_ENDING] as const;
export const SIGNING_ENDINGS = [...PUBLIC_ENDINGS, ...PRIVATE_ENDINGS] as const;
/** Files that only an import reads. */
export const PKCS12_ENDINGS = [".p12", ".pfx"] as const;
export const AES_ENDING = ".bin";

export function privateEnding(kind: KeyKind): string {
  return kind.startsWith("rsa") ? ".key" : ".pem";
}

export function aesKindOf(size: number | undefined): AesKind | undefined {
  return namesOf(AES_KEY_SIZES).find((kind) => AES_KEY_SIZES[kind] === size);
}

/** The files of that name that exist. Names come from images too, so none leaves the folder. */
export function filesOf(folder: string, name: string, endings: readonly string[]): string[] {
  if (/[\\/\0]/.test(name)) return [];
  const paths = endings.map((ending) => join(folder, name + ending)).filter(fileExists);
  // Under another spelling, a key would sign without the rules that keys.yaml has for it.
  const other = paths.map((path) => stemOf(storedName(path)))
    .find((stem) => stem.normalize() !== name.normalize());
  if (name === "" || other === undefined) return paths;
  fail(`this file system cannot tell the key "${name}" from "${other}"`, {
    at: folder,
    hint: `Write "${other}", or use another name.`,
  });
}

/** The names of the files with one of `endings`, sorted. */
export function namesIn(folder: string, endings: readonly string[]): string[] {
  const files = entriesOf(folder)
    .filter(({ name, isDirectory }) => !isDirectory && !name.startsWith("."))
    .filter(({ name }) => endings.includes(extname(name)));
  return [...new Set(files.map(({ name }) => stemOf(name)))];
}

export function realPathOf(path: string): string {
  return optional(() => onFile("read", path, () => Deno.realPathSync(path))) ?? path;
}

function targetOf(link: string): string | undefined {
  return optional(() => onFile("read", link, () => Deno.readLinkSync(link)));
}

/** Where a symbolic link leads, link by link. The real file comes first, and `path` is left out. */
export function placesBehind(path: string): string[] {
  const places: string[] = [];
  for (let link = path, target; (target = targetOf(link)) !== undefined;) {
    // Not by `join`, which would take a folder's link and ".." to cancel out.
    const next = isAbsolute(target) ? target : `${dirname(link)}${sep}${target}`;
    link = join(realPathOf(dirname(next)), basename(next));
    if (places.includes(link)) break;
    places.unshift(link);
  }
  return places;
}

/**
 * Whether a file of rules or records is there to be read. One that is absent limits nothing, so a
 * link that leads nowhere is an error, and a folder of that name is left to fail when it is read.
 */
export function isPresent(path: string): boolean {
  if (infoOf(path)) return true;
  const target = targetOf(path);
  if (target === undefined) return false;
  fail(`this is a link to ${target}, which is not there`, {
    at: path,
    hint: "Put that file back, or mount its volume.",
  });
}

/** The private key files that are symbolic links: each key's name, with each place behind it. */
export function linkedKeysIn(folder: string): [name: string, path: string][] {
  return (optional(() => entriesOf(folder)) ?? [])
    .filter(({ name, isSymlink }) =>
      isSymlink && PRIVATE_ENDINGS.some((ending) => name.endsWith(ending))
    )
    .flatMap(({ name }) =>
      placesBehind(join(folder, name)).map((path): [string, string] => [stemOf(name), path])
    );
}

export const NAME_RULE =
  "Use up to 64 letters, digits and _ . , + -, and start with a letter or digit.";

/** A new key's name becomes a file name, a certificate's name and part of a node's name. */
export function isNewName(name: string): boolean {
  return /^\w[\w.,+-]{0,63}$/.test(name);
}

/** Enough for a key that already has its name, which is often a token's label, with spaces. */
export function isFileName(name: string): boolean {
  return /^\w[\w.,+ ()-]{0,63}$/.test(name);
}

export function checkNewName(name: string, at?: string): void {
  if (!isNewName(name)) fail(`"${name}" cannot be a key's name`, { at, hint: NAME_RULE });
}

export function requireFolder(folder: string): void {
  if (infoOf(folder)?.isDirectory) return;
  fail(`there is no key directory ${folder}`, {
    hint: `To start one: fitseal keygen NAME --algo rsa2048 --keys ${shellWord(folder)}`,
  });
}

/** A word for a command line that an error suggests. */
export function shellWord(word: string): string {
  return /^[\w./,:+@=-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
