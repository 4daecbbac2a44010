import { basename, isAbsolute, join, normalize, parse, sep } from "node:path";
import { onFile } from "../base/errors.ts";
import { byBytes } from "./encoding.ts";
import { openFile } from "./file.ts";
import type { Source } from "./source.ts";

/** The file system as format code sees it. A release supplies one that records what is asked. */
export interface Files {
  /** `at` is the place that named the file, for the error. */
  open(path: string, at?: string): Source;
  exists(path: string): boolean;
  /** The files that match `*`, `?`, `[...]` and `**`, sorted by their bytes. */
  glob(pattern: string): string[];
}

/** `path` as seen from `folder`. */
export function under(folder: string, path: string): string {
  return isAbsolute(path) ? path : join(folder, path);
}

/** A path with forward slashes, as it is recorded on every system. */
export function portable(path: string): string {
  return path.replaceAll(sep, "/");
}

/** A file's name without its folder and its last extension. */
export function stemOf(path: string): string {
  return basename(path).replace(/(?<=.)\.[^.]*$/, "");
}

/** What is at `path`, or undefined for nothing. */
export function infoOf(path: string): Deno.FileInfo | undefined {
  return onFile("read", path, () => {
    try {
      return Deno.statSync(path);
    } catch (error) {
      const absent = error instanceof Deno.errors.NotFound ||
        error instanceof Deno.errors.NotADirectory;
      if (!absent) throw error;
    }
  });
}

export function fileExists(path: string): boolean {
  return infoOf(path)?.isDirectory === false;
}

/** A folder's entries, sorted; none where there is no such folder. */
export function entriesOf(folder: string): Deno.DirEntry[] {
  if (!infoOf(folder)?.isDirectory) return [];
  return onFile("list", folder, () => [...Deno.readDirSync(folder)])
    .sort((a, b) => byBytes(a.name, b.name));
}

/** Every file below `folder`, relative to it. Links to folders are listed, not followed. */
export function filesBelow(folder: string): string[] {
  return entriesOf(folder).flatMap(({ name, isDirectory }) =>
    isDirectory ? filesBelow(join(folder, name)).map((path) => `${name}/${path}`) : [name]
  );
}

export function isPattern(text: string): boolean {
  return /[*?]|\[.+\]/.test(text);
}

/** Whether one name matches a pattern of `*`, `?` and `[...]`. */
export function matchesPattern(name: string, pattern: string): boolean {
  const source = pattern.replace(/\[(!?)([^\]]+)\]|\*+|[^]/g, (whole, not, set?: string) => {
    if (set) return `[${not ? "^" : ""}${set.replace(/[\\^]/g, "\\$&")}]`;
    return whole === "?" ? "." : whole[0] === "*" ? ".*" : RegExp.escape(whole);
  });
  try {
    return new RegExp(`^${source}$`, "s").test(name);
  } catch {
    return false; // A range such as [z-a] matches nothing, as in a shell.
  }
}

function expand(root: string, path: string, [part, ...rest]: readonly string[]): string[] {
  if (part === undefined) return fileExists(under(root, path)) ? [portable(path)] : [];
  if (!isPattern(part)) return expand(root, join(path, part), rest);
  const entries = entriesOf(under(root, path))
    .filter(({ name }) => part.startsWith(".") || !name.startsWith("."));
  if (part === "**") {
    const deeper = entries.filter((entry) => entry.isDirectory)
      .flatMap(({ name }) => expand(root, join(path, name), [part, ...rest]));
    return [...expand(root, path, rest), ...deeper];
  }
  return entries.filter(({ name }) => matchesPattern(name, part))
    .flatMap(({ name }) => expand(root, join(path, name), rest));
}

/** `files`, with other content standing in at some paths. */
export function overlayFiles(files: Files, standIns: ReadonlyMap<string, Source>): Files {
  const known = new Map([...standIns].map(([path, source]) => [normalize(path), source]));
  return {
    open: (path, at) => known.get(normalize(path)) ?? files.open(path, at),
    exists: (path) => known.has(normalize(path)) || files.exists(path),
    glob: (pattern) => files.glob(pattern),
  };
}

/** The real file system, with relative paths under `root`. Each file is opened once. */
export function diskFiles(root = "."): Files {
  const opened = new Map<string, Source>();
  return {
    open: (path, at) => opened.getOrInsertComputed(under(root, path), (p) => openFile(p, at)),
    exists: (path) => fileExists(under(root, path)),
    glob(pattern): string[] {
      const top = parse(pattern).root;
      return expand(root, top, portable(pattern.slice(top.length)).split("/")).sort(byBytes);
    },
  };
}
