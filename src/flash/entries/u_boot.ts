/** U-Boot's phases: each as one file, as code, padding and device tree, or as a section of those. */
import { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import type { EntryKind, PackOptions } from "../pack/entry.ts";
import { isSwitchedOn } from "../pack/inputs.ts";
import { elfOf } from "../pack/symbols.ts";
import { blobKind } from "./blob.ts";
import { treeKind } from "./device_tree.ts";
import { childMembers, section } from "./section.ts";

const EARLY_PHASES = ["spl", "tpl", "vpl"];
/** A larger one is a wrong ELF file, not a program for on-chip memory. */
const MAX_BSS = 2n ** 32n;

function bssPad(elf: string): EntryKind {
  return {
    elf,
    build(entry, pass) {
      const size = elfOf(entry, pass).symbols().get("__bss_size")?.address;
      if (size !== undefined && size < MAX_BSS) return { data: Source.fill(Number(size)) };
      return entry.node.fail(`${elf} has no usable symbol __bss_size`);
    },
  };
}

const uBootElf: EntryKind = {
  ...blobKind({ file: "u-boot" }),
  prepare({ node }) {
    if (!node.has("strip")) return;
    node.fail("strip is not supported: its result depends on the toolchain's own strip program", {
      property: "strip",
      hint: 'Strip the file first, and pack it as type "blob".',
    });
  },
};

function expanded(type: string, phase?: string): EntryKind {
  return {
    ...section,
    members(node, options) {
      const padded = phase && isSwitchedOn(`${phase}-bss-pad`, options);
      const added = ["nodtb", ...padded ? ["bss-pad"] : [], "dtb"]
        .map((part) => `${type}-${part}`).filter((name) => !node.child(name));
      const own = node.list();
      for (const name of added) node.ensure(name, node.at());
      const members = childMembers(node);
      // libfdt puts new nodes first, though their entries come last.
      for (const child of options.asBinman ? own : []) {
        child.remove();
        node.add(child);
      }
      return members;
    },
  };
}

function earlyPhase(phase: string): [string, EntryKind][] {
  const type = `u-boot-${phase}`;
  const elf = `${phase}/${type}`;
  return [
    [type, blobKind({ file: `${elf}.bin`, elf })],
    [`${type}-nodtb`, blobKind({ file: `${elf}-nodtb.bin`, elf })],
    [`${type}-elf`, blobKind({ file: elf, elf })],
    [`${type}-bss-pad`, bssPad(elf)],
    [`${type}-dtb`, treeKind(`${elf}.dtb`)],
    [`${type}-expanded`, expanded(type, phase)],
  ];
}

export const U_BOOT_KINDS: Readonly<Record<string, EntryKind>> = {
  "u-boot": blobKind({ file: "u-boot.bin" }),
  "u-boot-nodtb": blobKind({ file: "u-boot-nodtb.bin" }),
  "u-boot-img": blobKind({ file: "u-boot.img" }),
  "u-boot-elf": uBootElf,
  "u-boot-dtb": treeKind("u-boot.dtb"),
  "u-boot-expanded": expanded("u-boot"),
  ...Object.fromEntries(EARLY_PHASES.flatMap(earlyPhase)),
};

/** The expanded form of a type, where it has one and its phase is built with a device tree. */
export function expandedType(node: Node, type: string, options: PackOptions): string {
  const hasTree = type === "u-boot" ||
    EARLY_PHASES.some((phase) =>
      type === `u-boot-${phase}` && isSwitchedOn(`${phase}-dtb`, options)
    );
  return hasTree && options.expand && !node.has("no-expanded") ? `${type}-expanded` : type;
}
