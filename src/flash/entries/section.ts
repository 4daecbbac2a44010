/** `section`, and `files`, which is a section of the files that match a pattern. */
import { basename, dirname, join } from "node:path";
import { hex } from "../../base/numbers.ts";
import { COMPRESSORS } from "../../bytes/compress/mod.ts";
import { byBytes } from "../../bytes/encoding.ts";
import { portable, under } from "../../bytes/files.ts";
import type { Node } from "../../fdt/tree.ts";
import { encode } from "../layout/compression.ts";
import { isAnnotation, LEVEL_PROPERTY, quantity } from "../layout/placement.ts";
import {
  type Built,
  type Entry,
  type EntryKind,
  lacksOf,
  type Member,
  type Pass,
} from "../pack/entry.ts";
import { joinEntries, placeAll } from "../pack/place.ts";
import { offsetFromElf } from "../pack/symbols.ts";

export function childMembers(node: Node): Member[] {
  return node.list().filter((child) => !isAnnotation(child)).map((node) => ({ node }));
}

/** One at a time, so that signers are asked in the same order on every run. */
export async function buildEach(entries: readonly Entry[], pass: Pass): Promise<Built[]> {
  const contents: Built[] = [];
  for (const entry of entries) contents.push(await pass.build(entry));
  return contents;
}

/** `built` with the place that another entry's contents, or a program's ELF file, give it. */
function withPlace(entry: Entry, built: Built, givers: readonly Built[], pass: Pass): Built {
  const { node, rules, parent } = entry;
  const place = givers.map(({ places }) => places!.get(node.name)).findLast(Boolean);
  if (!place && rules.offset === undefined && node.has("offset-unset")) {
    node.fail("offset-unset waits for an offset, and no entry of its section gives one", {
      property: "offset-unset",
    });
  }
  const offset = place && parent!.frame.skip + place.offset;
  if (offset !== undefined && offset !== (rules.offset ?? offset)) {
    const reason = `its offset has no effect: another entry puts it at ${hex(offset)}`;
    pass.options.warn(node.describe(reason, "offset"));
  }
  return { ...built, place, offset: offsetFromElf(entry, pass) };
}

export const section: EntryKind = {
  compresses: true,
  members: childMembers,
  async build(entry, pass) {
    const contents = await buildEach(entry.children, pass);
    const givers = contents.filter(({ places }) => places);
    const children = placeAll(
      entry,
      contents.map((built, i) => withPlace(entry.children[i], built, givers, pass)),
    );
    const stored = await encode(entry.node, joinEntries(entry, children));
    return { ...stored, children, lacks: lacksOf(contents), padByte: entry.frame.padByte };
  },
};

/** The end of `path` that matched `pattern`, so that no input folder's name enters a map. */
function matchedPart(path: string, folder: string): string {
  const prefix = portable(dirname(join(folder, "x")));
  return prefix !== "." && path.startsWith(`${prefix}/`) ? path.slice(prefix.length + 1) : path;
}

export const files: EntryKind = {
  ...section,
  needs: ["pattern"],
  fields: {
    "pattern": { is: "text", help: "The pattern of file names for a files entry." },
    "files-compress": {
      is: ["none", ...COMPRESSORS],
      help: "The compression of each file in a files entry.",
    },
    "files-align": { is: "size", help: "The alignment of each file in a files entry." },
    "require-matches": { is: "flag", help: "It is an error if the pattern matches no file." },
  },
  members(node, options) {
    const pattern = node.requiredString("pattern");
    const found = options.folders.flatMap((folder) =>
      options.files.glob(under(folder, pattern)).map((path) => matchedPart(path, folder))
    );
    if (found.length === 0 && node.has("require-matches")) {
      node.fail(`the pattern "${pattern}" matches no file`, { property: "pattern" });
    }
    const taken = new Map<string, string>();
    for (const path of new Set(found.sort(byBytes))) {
      const name = basename(path);
      if (taken.has(name)) {
        node.fail(`${taken.get(name)} and ${path} would both be named "${name}"`);
      }
      taken.set(name, path);
      node.ensure(name, node.at("pattern")).setAll({
        type: "blob",
        filename: path,
        compress: node.string("files-compress") ?? "none",
        [LEVEL_PROPERTY]: node.has("files-compress") ? node.get(LEVEL_PROPERTY) : undefined,
        align: quantity(node, "files-align") || undefined,
      });
    }
    // A file may well be called hashes.txt.
    return node.list().filter((child) => taken.has(child.name) || !isAnnotation(child))
      .map((node) => ({ node }));
  },
};
