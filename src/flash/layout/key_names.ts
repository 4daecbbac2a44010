/** How descriptions name keys. */
import { basename, dirname } from "node:path";
import { stemOf, under } from "../../bytes/files.ts";
import type { Node } from "../../fdt/tree.ts";
import { PRIVATE_ENDINGS, SIGNING_ENDINGS } from "../../keys/directory/file_names.ts";
import { isTokenUri } from "../../keys/key.ts";
import type { KeyWanted } from "../pack/entry.ts";

/** The `key-name-hint` of a signature, cipher or key node. */
export function keyNameIn(node: Node): string {
  const name = node.requiredString("key-name-hint");
  if (!/[\\/]/.test(name)) return name;
  node.fail(`"${name}" is a path, not a key's name`, { property: "key-name-hint" });
}

/** The key that a pre-load or vblock entry names by its file, which may be in `folder`. */
export function keyInFile(file: string, folder: string | undefined, at?: string): KeyWanted {
  const ending = PRIVATE_ENDINGS.find((ending) => file.endsWith(ending));
  const placed = folder || dirname(file) !== ".";
  return {
    name: basename(file, ending),
    folder: placed ? dirname(under(folder || ".", file)) : undefined,
    endings: ending ? [ending, ".crt"] : [...PRIVATE_ENDINGS, ".crt"],
    at,
  };
}

/**
 * The key in one file, or at a token's URI. A key directory that stands in for those has it by the
 * file's stem, or by the URI's object.
 */
export function keyAtPath(file: string, at?: string): KeyWanted {
  if (!isTokenUri(file)) return { name: stemOf(file), file, endings: SIGNING_ENDINGS, at };
  const name = /[:;]object=([\w.-]+)(;|\?|$)/.exec(file)?.[1] ?? "token";
  return { name, endings: [], engine: { name: "pkcs11", uri: file }, at };
}
