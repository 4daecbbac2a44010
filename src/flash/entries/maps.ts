/** Entries that describe the image: `fdtmap`, the `image-header` that points at it, and `fmap`. */
import { Source } from "../../bytes/source.ts";
import { newTree, Node } from "../../fdt/tree.ts";
import { IMAGE_HEADER_SIZE, writeFdtmap, writeImageHeader } from "../maps/fdtmap.ts";
import { type Area, fmapName, PRESERVE, writeFmap } from "../maps/fmap.ts";
import {
  type Entry,
  type EntryKind,
  imageOf,
  isPattern,
  type Pass,
  shownChildren,
} from "../pack/entry.ts";
import { counterpart, recordLayout } from "../pack/record_layout.ts";

export const fdtmap: EntryKind = {
  async build({ node, parent }, pass) {
    const section = parent!;
    const copy = section.node.copy();
    const root = new Node("", copy.origin).set("image-node", section.node.name);
    for (const [name, property] of copy.properties) root.properties.set(name, property);
    for (const child of copy.list()) root.add(child);
    if (pass.options.update) {
      await recordLayout(section, ({ node }) => counterpart(node, section.node, root), pass);
    } else {
      pass.options.warn(node.describe("without -u the map has no positions, and is of no use"));
    }
    return { data: writeFdtmap(newTree(root)) };
  },
};

export const imageHeader: EntryKind = {
  fields: { location: { is: ["start", "end"], help: "Where an image-header is." } },
  prepare(entry) {
    const { node, rules } = entry;
    const { children, frame } = entry.parent!;
    if (rules.offset) return rules;
    const location = node.string("location");
    if (location !== "start" && location !== "end") {
      node.fail('it needs an offset, or the location "start" or "end"', { property: "location" });
    }
    if (children.at(location === "start" ? 0 : -1) !== entry && !frame.sort) {
      const place = location === "start" ? "first" : "last";
      node.fail(`to be at the ${location} it must be the ${place} entry`, { property: "location" });
    }
    if (location === "start") return { ...rules, offset: frame.skip };
    const { size } = imageOf(entry).rules;
    return { ...rules, offset: size && frame.skip + size - IMAGE_HEADER_SIZE };
  },
  build(entry, pass) {
    const map = entry.parent!.children.find(({ type }) => type === "fdtmap") ??
      entry.node.fail("it needs an fdtmap in the same section");
    const image = imageOf(entry);
    const size = entry.node.string("location") === "end" ? pass.position(image).size : 0;
    // binman takes the map's address for its offset. Below 4 GiB, that counts the size off twice.
    const twice = pass.options.asBinman && image.node.has("end-at-4gb");
    const offset = pass.position(map).start - (twice ? 2 * size : size);
    return { data: Source.of(writeImageHeader(offset)) };
  },
};

/** The area for each entry of an image, sections before what is in them. */
function areasIn(section: Entry, pass: Pass): Area[] {
  return shownChildren(section).filter((entry) => !isPattern(entry)).flatMap((entry) => {
    const { imagePos = 0, size } = pass.position(entry);
    const name = fmapName(
      shownChildren(entry).length > 0 ? entry.name.replace("@", "") : entry.name,
    );
    const flags = entry.node.has("preserve") ? PRESERVE : 0;
    return [{ name, offset: imagePos, size, flags }, ...areasIn(entry, pass)];
  });
}

export const fmap: EntryKind = {
  build(entry, pass) {
    const image = imageOf(entry);
    const map = { name: fmapName(entry.name), base: 0n, size: pass.position(image).size };
    return { data: writeFmap({ ...map, areas: areasIn(image, pass) }, entry.node.at()) };
  },
};
