/**
 * Intel's microcode is needed before U-Boot can read a device tree, so the program gets its address
 * and size. A single update stays in the tree; several move out of it, into `u-boot-ucode`.
 */
import { hex } from "../../../base/numbers.ts";
import { littleWords } from "../../../boot-image/header_fields.ts";
import { Source } from "../../../bytes/source.ts";
import { readTree } from "../../../fdt/read.ts";
import type { Node } from "../../../fdt/tree.ts";
import { encode, isEncoded } from "../../layout/compression.ts";
import type { Entry, EntryKind, Pass } from "../../pack/entry.ts";
import { elfOf, withSymbols } from "../../pack/symbols.ts";
import { readBlob } from "../blob.ts";
import { builtTree, loadTree } from "../device_tree.ts";

const POINTER_SYMBOL = "_dt_ucode_base_size";
/** An address and a size. */
const POINTER_SIZE = 8;
/** A property's tag, size and name come before its value. */
const VALUE_OFFSET = 12;

/** The types of tree that hold microcode, and their files. The first that a section has is used. */
const TREES: Readonly<Record<string, string>> = {
  "u-boot-dtb-with-ucode": "u-boot.dtb",
  "u-boot-tpl-dtb-with-ucode": "tpl/u-boot-tpl.dtb",
};

function sibling({ parent }: Entry, type: string): Entry | undefined {
  return parent!.children.find((other) => other.type === type);
}

function treeBeside(entry: Entry): Entry | undefined {
  return Object.keys(TREES).map((type) => sibling(entry, type)).find(Boolean);
}

/** Where a program keeps its pointer. With `optional-ucode` it need have none. */
function pointerAddress(entry: Entry, pass: Pass): number | undefined {
  const { node } = entry;
  const optional = node.has("optional-ucode");
  const given = pass.options.given?.get(node);
  if (optional && given?.filename && !given["elf-filename"]) return undefined;
  const address = elfOf(entry, pass).symbols().get(POINTER_SYMBOL)?.address;
  if (address || optional) return address ? Number(address) : undefined;
  node.fail(`its ELF file has no symbol ${POINTER_SYMBOL}`, {
    hint: "Set optional-ucode if the board needs no microcode this early.",
  });
}

/** Whether a program in the same section has a pointer to fill. */
function isWanted({ parent }: Entry, pass: Pass): boolean {
  return parent!.children.some((other) =>
    other.type.endsWith("-with-ucode-ptr") && pointerAddress(other, pass) !== undefined
  );
}

function updatesIn(root: Node, { node }: Entry): Node[] {
  return root.child("microcode")?.list() ?? node.fail("its device tree has no /microcode node");
}

function treeWithMicrocode(file: string): EntryKind {
  return {
    compresses: true,
    takesFile: true,
    changesTree: {
      file,
      change(root, entry, pass) {
        const updates = isWanted(entry, pass) ? updatesIn(root, entry) : [];
        if (updates.length > 1) { for (const update of updates) update.delete("data"); }
      },
    },
    build: async (entry, pass) => await encode(entry.node, await builtTree(entry, file, pass)),
  };
}

const joinedUpdates: EntryKind = {
  build(entry, pass) {
    const tree = treeBeside(entry);
    if (!tree || !isWanted(entry, pass)) return { data: Source.EMPTY };
    const updates = updatesIn(loadTree(tree, TREES[tree.type], pass).root, tree);
    const moved = updates.length > 1 ? updates : [];
    return { data: Source.join(moved.flatMap((update) => update.get("data") ?? [])) };
  },
};

/** The address of an entry's contents. */
function addressOf(entry: Entry, pass: Pass): number {
  const { imagePos } = pass.position(entry);
  if (imagePos !== undefined && !isEncoded(entry.node)) return imagePos + entry.rules.padBefore;
  entry.node.fail("it cannot be compressed: the processor reads it in place");
}

/** The address and size of the microcode that a program is to load. */
async function microcodeFor(program: Entry, pass: Pass): Promise<[number, number]> {
  const lacking = (type: string): never =>
    program.node.fail(`it needs a ${type} entry in the same section`);
  const joined = sibling(program, "u-boot-ucode") ?? lacking("u-boot-ucode");
  const tree = treeBeside(program) ?? lacking("u-boot-dtb-with-ucode");
  const { size } = (await pass.build(joined)).data;
  if (size > 0) return [addressOf(joined, pass), size];
  const start = addressOf(tree, pass);
  const { root } = readTree((await pass.build(tree)).data, tree.node.path);
  const data = updatesIn(root, tree)[0]?.properties.get("data");
  if (!data?.value.size) return tree.node.fail("no update in its /microcode node has data");
  return [start + data.stored!.offset + VALUE_OFFSET, data.value.size];
}

/** Where the pointer is in the program; undefined where that is outside it. */
function pointerOffset(
  entry: Entry,
  address: number,
  size: number,
  pass: Pass,
): number | undefined {
  const offset = address - addressOf(entry, pass);
  return offset >= 0 && offset + POINTER_SIZE <= size ? offset : undefined;
}

function programWithPointer(elf: string, hasSymbols: boolean): EntryKind {
  return {
    takesFile: true,
    elf,
    fields: {
      "optional-ucode": { is: "flag", help: "The program need not have a microcode pointer." },
    },
    async build(entry, pass) {
      const file = await readBlob(entry, `${elf}-nodtb.bin`, false, pass);
      const filled = hasSymbols || entry.node.has("write-symbols");
      const data = filled ? withSymbols(entry, file.data, pass) : file.data;
      const address = pointerAddress(entry, pass);
      if (address === undefined) return { ...file, data };
      const pointer = littleWords(...await microcodeFor(entry, pass));
      // Only the last round knows where the program is, so `check` reports a pointer outside it.
      const offset = pointerOffset(entry, address, data.size, pass);
      return { ...file, data: offset === undefined ? data : data.patch(offset, pointer) };
    },
    check(entry, pass) {
      const address = pointerAddress(entry, pass);
      const { contentsSize } = pass.position(entry);
      if (address === undefined) return;
      if (pointerOffset(entry, address, contentsSize, pass) !== undefined) return;
      const start = addressOf(entry, pass);
      const range = `${hex(start)} to ${hex(start + contentsSize)}`;
      entry.node.fail(`${POINTER_SYMBOL} is at ${hex(address)}, outside the program at ${range}`, {
        property: "offset",
        hint: "Its offset must be the address that it was linked for, in an image with end-at-4gb.",
      });
    },
  };
}

export const MICROCODE_KINDS: Readonly<Record<string, EntryKind>> = {
  ...Object.fromEntries(
    Object.entries(TREES).map(([type, file]) => [type, treeWithMicrocode(file)]),
  ),
  "u-boot-ucode": joinedUpdates,
  "u-boot-with-ucode-ptr": programWithPointer("u-boot", false),
  "u-boot-spl-with-ucode-ptr": programWithPointer("spl/u-boot-spl", true),
  "u-boot-tpl-with-ucode-ptr": programWithPointer("tpl/u-boot-tpl", true),
};
