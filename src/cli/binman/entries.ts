/** An image's entries as binman names and selects them. */
import { openFile } from "../../bytes/file.ts";
import { matchesPattern } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { quantity, typeOf } from "../../flash/layout/placement.ts";
import { placedEntries } from "../../flash/maps/fdtmap.ts";
import type { MapRow } from "../../flash/maps/map_text.ts";
import { fileFor } from "../../flash/read/file_names.ts";
import { checkWhole, type Part, refusePart } from "../../flash/read/part.ts";
import { openImage } from "../../flash/read/read_image.ts";

interface Row extends MapRow {
  readonly node: Node;
  readonly type: string;
  /** Without a FIT's "images". It is empty for the image itself. */
  readonly path: string;
  /** Its file, where an image is unpacked into a folder. */
  readonly file: string;
  readonly holdsOthers: boolean;
}

/** Opens an image that has a whole map. */
export async function openMapped(path: string, source: Source = openFile(path)): Promise<Part> {
  const root = await openImage(source, path);
  checkWhole(root);
  if (root.fdtmap ?? root.fmap) return root;
  refusePart(
    root,
    "it has no fdtmap",
    "fitseal ls, extract, replace and sign also work without one.",
  );
}

function rowsBelow(node: Node, name: string, path: string, depth: number): Row[] {
  const inner = placedEntries(node);
  const [imagePos, offset, size] = ["image-pos", "offset", "size"].map((key) =>
    quantity(node, key)
  );
  const type = !node.parent || node.parent.name === "images" ? "section" : typeOf(node);
  const holdsOthers = inner.length > 0;
  const file = fileFor(node.path.split("/").filter(Boolean), holdsOthers);
  const prefix = node.string("name-prefix") ?? "";
  return [
    { node, name, path, depth, type, imagePos, offset, size, file, holdsOthers },
    ...inner.flatMap((child) =>
      rowsBelow(child, prefix + child.name, path ? `${path}/${child.name}` : child.name, depth + 1)
    ),
  ];
}

/** The entries that match a pattern, with all that is in them. With no pattern, all entries. */
export function selectRows(root: Part, patterns: readonly string[]): Row[] {
  const map = root.fdtmap ??
    refusePart(root, "it has an FMAP, and no fdtmap", "Use fitseal ls or extract.");
  const rows = rowsBelow(map.tree.root, "image", "", 0);
  if (patterns.length === 0) return rows;
  const tops = rows.filter(({ path }) => patterns.some((pattern) => matchesPattern(path, pattern)));
  if (tops.length === 0) refusePart(root, `no entry matches ${patterns.join(" or ")}`);
  return rows.filter((row) =>
    tops.some((top) => row === top || !top.path || row.path.startsWith(`${top.path}/`))
  );
}
