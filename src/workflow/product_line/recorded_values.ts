/**
 * Whoever ships a manifest or a response chooses the values in it. Such a value may be part of a
 * file's name, as a version is. It may not choose a file or lead to another folder's.
 */
import { basename, isAbsolute, normalize, relative, resolve } from "node:path";
import { fail } from "../../base/errors.ts";
import { type Files, isPattern, portable, under } from "../../bytes/files.ts";
import type { Variables } from "./variables.ts";

function refuse({ values, from }: Variables, name: string, what: string): never {
  fail(`its value ${name}=${values[name]} ${what}`, {
    at: from,
    hint: `If that is meant, give it with --set, or list it under the choices of "${name}".`,
  });
}

/** A value may stand in a list of arguments or of files, where each word is a path. */
function wordsOf(value: string): string[] {
  const slashed = value.replaceAll("\\", "/");
  return [...new Set([slashed, ...slashed.split(/[\s:]+/)])].filter(Boolean);
}

/** `keys` is the file's own field as it was written, where the caller names no key directory. */
export function checkRecordedValues(variables: Variables, keys: readonly string[]): void {
  for (const name of variables.unvouched) {
    if (keys.includes(name)) refuse(variables, name, "would choose the key directory");
    // These vanish from a path when it is normalised, so it could not be told that they were there.
    const climbs = (word: string): boolean => /^\/+$|(^|\/)\.+(\/|$)/.test(word);
    if (wordsOf(variables.values[name]).some(climbs)) {
      refuse(variables, name, "could lead out of a folder");
    }
  }
}

function isBelow(path: string, folder: string): boolean {
  const way = relative(resolve(folder), resolve(path));
  return !isAbsolute(way) && portable(way).split("/")[0] !== "..";
}

/** `files` are those below `folder`. No such value leads into a folder of `closed`. */
export function guardFiles(
  files: Files,
  variables: Variables,
  folder: string,
  closed: readonly string[],
): Files {
  const apart = closed.filter((one) => !isBelow(folder, one));
  const words = variables.unvouched.flatMap((name) => wordsOf(variables.values[name]))
    .sort((a, b) => b.length - a.length);
  /** As in `$(stem).$(ending)`, where the release file gives no more than a dot. */
  const isAllValues = (name: string): boolean =>
    !/[\p{L}\p{N}]/u.test(words.reduce((rest, word) => rest.replaceAll(word, " "), name));
  const reaches = (word: string, path: string): boolean => {
    const own = portable(normalize(word)).replace(/^\/|\/$/g, "");
    if (!path.includes(own)) return false;
    return word.includes("/") || isPattern(word) || /[[\]]/.test(word) || basename(path) === own ||
      (basename(path).includes(own) && isAllValues(basename(path))) ||
      (own.startsWith(".") && `/${path}`.includes(`/${own}`)) ||
      apart.some((one) => isBelow(under(folder, path), one) && path.split("/").includes(own));
  };
  const checked = (asked: string): string => {
    const path = portable(normalize(asked));
    const name = variables.unvouched.find((name) =>
      wordsOf(variables.values[name]).some((word) => reaches(word, path))
    );
    return name === undefined ? asked : refuse(variables, name, `would choose the file ${path}`);
  };
  return {
    open: (path, at) => files.open(checked(path), at),
    exists: (path) => files.exists(checked(path)),
    glob: (pattern) => files.glob(checked(pattern)),
  };
}
