/** A device tree as a file of its own, or at the end of a program such as u-boot.bin. */
import { fail, optional } from "../base/errors.ts";
import { findBytes, isBlank } from "../bytes/search.ts";
import { Source } from "../bytes/source.ts";
import { FDT_MAGIC } from "./format.ts";
import { isTree, readTree } from "./read.ts";
import type { StoredBlob, Tree } from "./tree.ts";
import { writeTree } from "./write.ts";

/** A file full of the magic number must not cost a parse for each. */
const MAX_FALSE_STARTS = 10_000;

export interface PlacedTree {
  readonly tree: Tree & { readonly stored: StoredBlob };
  readonly offset: number;
}

/** Each whole tree in `source` that is not inside another. */
function* findTrees(source: Source, name: string): Generator<PlacedTree> {
  let falseStarts = 0;
  for (let offset = 0; (offset = findBytes(source, FDT_MAGIC, offset)) >= 0;) {
    const tree = optional(() => readTree(source.slice(offset), name));
    if (tree) yield { tree, offset };
    else if (++falseStarts > MAX_FALSE_STARTS) {
      fail(`there are over ${MAX_FALSE_STARTS} damaged device trees in it`, { at: name });
    }
    offset += tree?.stored.size ?? FDT_MAGIC.length;
  }
}

/** The tree that a file starts with, or else the one after which it has only padding. */
export function findOwnTree(source: Source, name: string): PlacedTree | undefined {
  if (isTree(source)) return { tree: readTree(source, name), offset: 0 };
  let last: PlacedTree | undefined;
  for (const found of findTrees(source, name)) last = found;
  return last && isBlank(source.slice(last.offset + last.tree.stored.size)) ? last : undefined;
}

/** The file with its edited tree. A tree that grows uses up the padding after it first. */
export function writeOwnTree(source: Source, { tree, offset }: PlacedTree): Source {
  const blob = writeTree(tree);
  const rest = source.slice(offset + tree.stored.size);
  const used = isBlank(rest) ? Math.min(rest.size, blob.size - tree.stored.size) : 0;
  return Source.join([source.slice(0, offset), blob, rest.slice(used)]);
}
