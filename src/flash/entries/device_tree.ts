/** The control device trees of U-Boot and its early phases, which can describe the image. */
import { oneOf } from "../../base/suggest.ts";
import type { Source } from "../../bytes/source.ts";
import { isTree } from "../../fdt/read.ts";
import type { Node, Tree } from "../../fdt/tree.ts";
import { writeTree } from "../../fdt/write.ts";
import { embedKey, openControl, REQUIRED_FOR } from "../../fit/control.ts";
import { encode } from "../layout/compression.ts";
import { keyNameIn } from "../layout/key_names.ts";
import { entriesIn, type Entry, type EntryKind, imageOf, type Pass } from "../pack/entry.ts";
import { openInput } from "../pack/inputs.ts";
import { recordLayout } from "../pack/record_layout.ts";

const U_BOOT_TREE = "u-boot.dtb";
const SPL_TREE = "spl/u-boot-spl.dtb";
const WITH_KEY = "u-boot-spl-pubkey-dtb";

/** The tree in `file` as it is before any entry changes it. */
export function loadTree({ node }: Entry, file: string, { description, options }: Pass): Tree {
  const described = file === U_BOOT_TREE && !options.separateControlTree;
  const source = described ? writeTree(description) : openInput(node, "filename", file, options);
  const name = `${node.at()}: ${node.path}`;
  if (!isTree(source)) node.fail("its file is not a device tree");
  return openControl(source, name).tree;
}

/** An entry's node in another tree. The parts of an expanded entry are added where it is. */
function nodeIn(root: Node, { node, parent }: Entry): Node | undefined {
  if (!parent?.type.endsWith("-expanded")) return root.find(node.path);
  return root.find(parent.node.path)?.ensure(node.name);
}

/** As in binman, a key stays in SPL's tree for the rest of its image, and for later images. */
async function addKeys(root: Node, reader: Entry, { images, options }: Pass): Promise<void> {
  const sofar = images.slice(0, images.indexOf(imageOf(reader)) + 1);
  for (const { node } of sofar.flatMap(entriesIn).filter(({ type }) => type === WITH_KEY)) {
    const [name, at] = [keyNameIn(node), node.at("key-name-hint")];
    const keys = await options.keys({ name, endings: [".crt"], at });
    const role = node.string("required");
    embedKey(root, {
      name,
      publicKey: keys.publicKey(name, at),
      algo: node.string("algo"),
      required: role === undefined ? role : oneOf(role, REQUIRED_FOR, "role", node.at("required")),
      at,
    });
  }
}

/** As in binman, a tree knows its own image and the earlier ones, and of the rest what is declared. */
async function recordImages({ root, strings }: Tree, reader: Entry, pass: Pass): Promise<void> {
  if (!root.child("binman")) return;
  for (const name of ["offset", "size", "image-pos"]) strings.offsetOf(name);
  const own = pass.images.indexOf(imageOf(reader));
  for (const [i, image] of pass.images.entries()) {
    await recordLayout(image, (entry) => nodeIn(root, entry), pass, i > own ? "blank" : "add");
  }
}

/** The tree in `file`, with all that the images put into it. */
export async function builtTree(entry: Entry, file: string, pass: Pass): Promise<Source> {
  const tree = loadTree(entry, file, pass);
  if (file === SPL_TREE) await addKeys(tree.root, entry, pass);
  for (const other of pass.images.flatMap(entriesIn)) {
    const { changesTree } = other.kind;
    if (changesTree?.file === file) changesTree.change(tree.root, other, pass);
  }
  // The /binman node of a tree that a release file supplies describes some other layout.
  if (pass.options.update && !pass.options.exact) await recordImages(tree, entry, pass);
  return writeTree(tree, (needed) => needed);
}

export function treeKind(file: string): EntryKind {
  return {
    compresses: true,
    takesFile: true,
    async build(entry, pass) {
      const { node } = entry;
      if (node.string("compress") === "zstd" && !node.has("prepend")) {
        node.fail('U-Boot needs prepend = "length" to expand a tree that zstd compressed');
      }
      const given = pass.options.given?.get(node)?.filename;
      if (given && entry.type !== WITH_KEY) return await encode(node, given);
      return await encode(node, await builtTree(entry, file, pass));
    },
  };
}

export const splTreeWithKey: EntryKind = {
  ...treeKind(SPL_TREE),
  needs: ["key-name-hint"],
  fields: {
    "key-name-hint": { is: "text", help: "The key to put in SPL's device tree." },
    "algo": { is: "text", help: "The algorithm of the key in SPL's device tree." },
    "required": { is: REQUIRED_FOR, help: "What SPL demands that this key has signed." },
  },
};
