/** The entries of an existing image that hold positions, brought up to date in place. */
import { optional } from "../../base/errors.ts";
import { littleEndian, viewOf } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import { readTree } from "../../fdt/read.ts";
import type { Node, Tree } from "../../fdt/tree.ts";
import { writeTree } from "../../fdt/write.ts";
import { FDTMAP_HEADER, IMAGE_HEADER_SIZE, mappedEntries, writeFdtmap } from "../maps/fdtmap.ts";
import { fmapName, readFmap, writeFmap } from "../maps/fmap.ts";
import { type Entry, imageOf, type Pass } from "../pack/entry.ts";
import { counterpart, recordLayout } from "../pack/record_layout.ts";
import { placeOf, refusePart } from "../read/part.ts";
import { type Kept, keptIn } from "./existing_entry.ts";

/** The pass, with image-pos counted as this image's map counts it. */
function biased(pass: Pass): Pass {
  return {
    options: pass.options,
    description: pass.description,
    images: pass.images,
    build: (entry) => pass.build(entry),
    position(entry) {
      const position = pass.position(entry);
      const { imagePos } = position;
      const moved = imagePos === undefined
        ? imagePos
        : Math.max(imagePos + (entry as Kept).bias, 0);
      return { ...position, imagePos: moved };
    },
  };
}

/** A section whose bytes were replaced whole no longer has the entries that its node lists. */
export function forgetEntries(node: Node): void {
  for (const child of mappedEntries(node)) child.remove();
  node.set("type", "blob");
}

async function update(
  section: Kept,
  copy: Node,
  forgotten: ReadonlySet<Node>,
  pass: Pass,
): Promise<void> {
  const nodeOf = ({ node }: Entry): Node | undefined => counterpart(node, section.node, copy);
  for (const node of keptIn(section).filter(({ node }) => forgotten.has(node)).map(nodeOf)) {
    if (node) forgetEntries(node);
  }
  await recordLayout(section, nodeOf, biased(pass), "update");
}

export async function updatedFdtmap(
  { part, parent }: Kept,
  forgotten: ReadonlySet<Node>,
  pass: Pass,
): Promise<Source> {
  const { contents } = part!;
  if (!contents.startsWith(FDTMAP_HEADER)) {
    refusePart(part!, "the map calls it an fdtmap, and it is none");
  }
  const tree = readTree(contents.slice(FDTMAP_HEADER.length), placeOf(part!));
  await update(parent!, tree.root, forgotten, pass);
  const map = writeFdtmap(tree);
  return map.size <= contents.size ? contents.patch(0, map) : map;
}

/** A control tree that binman wrote this image's positions into. */
export async function updatedControlTree(
  entry: Kept,
  data: Source,
  forgotten: ReadonlySet<Node>,
  pass: Pass,
): Promise<Source> {
  const image = imageOf(entry) as Kept;
  const tree: Tree | undefined = optional(() => readTree(data, ""));
  const binman = tree?.root.child("binman");
  const copy = binman?.has("multiple-images")
    ? binman.child(image.node.string("image-node") ?? "")
    : binman;
  if (!copy?.has("image-pos")) return data;
  await update(image, copy, forgotten, pass);
  const blob = writeTree(tree!);
  return blob.size <= data.size ? data.patch(0, blob) : blob;
}

export function updatedImageHeader(entry: Kept, pass: Pass): Source {
  const { contents } = entry.part!;
  const image = imageOf(entry) as Kept;
  const map = entry.parent!.children.find(({ type }) => type === "fdtmap");
  if (!map || contents.size < IMAGE_HEADER_SIZE) return contents;
  const growth = entry.node.string("location") === "end"
    ? pass.position(image).size - image.old.size
    : 0;
  const value = viewOf(contents.read(4, IMAGE_HEADER_SIZE)).getUint32(0, true);
  return contents.patch(
    4,
    littleEndian(value + pass.position(map).start - map.old.start - growth, 4),
  );
}

export function updatedFmap(entry: Kept, pass: Pass): Source {
  const { contents } = entry.part!;
  const image = imageOf(entry) as Kept;
  const fmap = readFmap(contents, placeOf(entry.part!));
  const key = (name: string, offset: number, size: number): string =>
    JSON.stringify([fmapName(name.replace("@", "")).slice(0, 32), offset, size]);
  const owners = new Map(
    keptIn(image).slice(1).map((other) => {
      return [key(other.name, (other.old.imagePos ?? 0) + other.bias, other.old.size), other];
    }),
  );
  const areas = fmap.areas.map((area) => {
    const owner = owners.get(key(area.name, area.offset, area.size));
    const position = owner && biased(pass).position(owner);
    return position ? { ...area, offset: position.imagePos ?? 0, size: position.size } : area;
  });
  const fresh = writeFmap(
    { ...fmap, size: pass.position(image).size, areas },
    placeOf(entry.part!),
  );
  return contents.patch(0, fresh);
}
