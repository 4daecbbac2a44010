/** The packer: from a description in binman's vocabulary to images. */
import { isAbsolute } from "node:path";
import type { Source } from "../../bytes/source.ts";
import type { Tree } from "../../fdt/tree.ts";
import { type MapRow, mapText } from "../maps/map_text.ts";
import { readImages } from "./description.ts";
import type { Entry, Lack, PackOptions, Placed } from "./entry.ts";
import { outputNameOf } from "./inputs.ts";
import { type Layout, layOut } from "./passes.ts";
import { paddedBytes } from "./place.ts";

export type { KeyWanted, PackOptions } from "./entry.ts";

interface PackedFile {
  /** Relative to the output folder, and inside it. */
  readonly name: string;
  /** Signatures in it are still deferred. */
  readonly source: Source;
}

export interface PackedImage {
  readonly name: string;
  readonly file: PackedFile;
  /** Copies of the containers in it that have a `filename`. */
  readonly copies: readonly PackedFile[];
  /** A second name for the file. */
  readonly symlink: string | undefined;
  /** The layout, as in binman's .map files. */
  readonly map: string;
  /** Whether it lacks a blob that it needs, and so cannot work. */
  readonly broken: boolean;
}

function checkedName({ node }: Entry, property: string, name: string): string {
  if (!isAbsolute(name) && !name.split(/[\\/]/).includes("..")) return name;
  return node.fail(`the ${property} "${name}" would not be inside the output folder`, { property });
}

function copiesIn({ built }: Placed): PackedFile[] {
  return (built.children ?? []).flatMap((child) => {
    const name = outputNameOf(child.entry);
    const own = name
      ? [{ name: checkedName(child.entry, "filename", name), source: child.built.data }]
      : [];
    return [...copiesIn(child), ...own];
  });
}

function rowsOf(
  { entry, built, offset, size }: Placed,
  positions: Layout["positions"],
  depth = 0,
): MapRow[] {
  const inner = (built.children ?? []).flatMap((child) => rowsOf(child, positions, depth + 1));
  return [
    { depth, name: entry.name, imagePos: positions.get(entry)?.imagePos, offset, size },
    ...inner,
  ];
}

function describeLack({ entry, file, optional }: Lack): string {
  const effect = optional ? "the image does without it" : "the image will not work";
  return entry.node.describe(`the blob "${file}" is missing; ${effect}`);
}

/** Packs the selected images. The description is used up. */
export async function packImages(description: Tree, options: PackOptions): Promise<PackedImage[]> {
  const entries = readImages(description, options);
  const { images, positions } = await layOut(description, entries, options);
  const selected = images.filter(({ entry }) => options.select?.includes(entry.name) ?? true);
  const lacks = selected.flatMap(({ built }) => built.lacks ?? []);
  for (const message of new Set(lacks.map(describeLack))) options.warn(message);
  return selected.map((placed) => {
    const { entry, built } = placed;
    const symlink = entry.node.string("symlink");
    return {
      name: entry.name,
      file: {
        name: checkedName(entry, "filename", outputNameOf(entry)!),
        source: paddedBytes(placed, entry.frame.padByte),
      },
      copies: copiesIn(placed),
      symlink: symlink && checkedName(entry, "symlink", symlink),
      map: mapText(rowsOf(placed, positions)),
      broken: built.lacks?.some(({ optional }) => !optional) ?? false,
    };
  });
}
