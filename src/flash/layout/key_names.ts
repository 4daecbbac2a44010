/** How descriptions name keys. */
import { basename, dirname } from "node:path";
import { under } from "../../bytes/files.ts";
import type { Node } from "../../fdt/tree.ts";
import { PRIVATE_ENDINGS } from "../../keys/directory/file_names.ts";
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
