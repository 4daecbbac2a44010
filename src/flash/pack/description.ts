/** A device tree in binman's vocabulary, read into entries. */
import { fail } from "../../base/errors.ts";
import { choices, nearest } from "../../base/suggest.ts";
import { Source } from "../../bytes/source.ts";
import { fewestCells, type Node, type Tree } from "../../fdt/tree.ts";
import { storedKind } from "../entries/stored.ts";
import { ENTRY_KINDS } from "../entries/table.ts";
import { expandedType } from "../entries/u_boot.ts";
import { UNSUPPORTED_TYPES } from "../entries/unsupported.ts";
import {
  compressionOf,
  LEVEL_PROPERTY,
  readFrame,
  readRules,
  type Rules,
  typeOf,
} from "../layout/placement.ts";
import { applyTemplates, contentProperties, referencedNodes } from "../layout/templates.ts";
import type { Entry, EntryKind, Member, PackOptions } from "./entry.ts";
import { hashAlgoOf } from "./record_layout.ts";

/** A node that U-Boot keeps in every phase needs its parents kept too. */
const INHERITED_UPWARDS = ["bootph-all", "bootph-some-ram"];

interface Draft extends Entry {
  rules: Rules;
  readonly children: Draft[];
}

function kindOf(node: Node, type: string): EntryKind {
  if (Object.hasOwn(ENTRY_KINDS, type)) return ENTRY_KINDS[type];
  const reason = Object.hasOwn(UNSUPPORTED_TYPES, type) ? `: ${UNSUPPORTED_TYPES[type]}` : "";
  const near = !reason && nearest(type, Object.keys(ENTRY_KINDS));
  node.fail(`the entry type "${type}" is not supported${reason}`, {
    property: "type",
    hint: `${near ? `Did you mean "${near}"? ` : ""}docs/entry-types.md lists the types; ` +
      'what another tool has built can go in as type "blob".',
  });
}

function checkNode(node: Node, type: string, kind: EntryKind, { warn }: PackOptions): void {
  const absent = (kind.needs ?? []).filter((property) => !node.has(property));
  if (absent.length > 0) node.fail(`this ${type} entry needs ${absent.join(" and ")}`);
  if (node.has("end-at-4gb") && (!node.has("size") || node.has("skip-at-start"))) {
    node.fail("end-at-4gb needs size, and takes the place of skip-at-start");
  }
  if (compressionOf(node) && !kind.compresses) {
    warn(node.describe(`compress has no effect on this ${type} entry`, "compress"));
    node.delete("compress");
  }
  if (compressionOf(node) && node.has("level")) {
    warn(node.describe(`level has no effect here; write ${LEVEL_PROPERTY}`, "level"));
  }
}

function readEntry(
  member: Member,
  name: string,
  parent: Draft | undefined,
  options: PackOptions,
): Draft {
  const { node } = member;
  const plain = member.type ?? typeOf(node);
  const stored = options.given?.get(node)?.stored;
  const type = member.whole || stored ? plain : expandedType(node, plain, options);
  const kind = stored ? storedKind(node, type, stored) : member.kind ?? kindOf(node, type);
  checkNode(node, type, kind, options);
  const rules = readRules(node, parent?.frame.alignDefault);
  const entry: Draft = {
    node,
    name,
    type,
    kind,
    rules,
    frame: readFrame(node),
    parent,
    children: [],
  };
  const prefix = node.string("name-prefix") ?? "";
  for (const child of kind.members?.(node, options) ?? []) {
    entry.children.push(readEntry(child, prefix + child.node.name, entry, options));
  }
  return entry;
}

/** `repackable` images say which offsets and sizes were fixed, since a map gives all of them. */
function prepare(entry: Draft, repackable: boolean, options: PackOptions): void {
  const { node } = entry;
  if (options.update) hashAlgoOf(entry);
  for (const property of options.update && repackable ? ["offset", "size"] : []) {
    if (node.has(property)) node.set(`orig-${property}`, fewestCells(node.number(property)!));
  }
  entry.rules = entry.kind.prepare?.(entry, options) ?? entry.rules;
  for (const child of entry.children) prepare(child, repackable, options);
}

function inheritUpwards(root: Node): void {
  for (const node of root.walk().toReversed()) {
    for (const property of INHERITED_UPWARDS.filter((name) => node.has(name))) {
      if (!node.parent?.has(property)) node.parent?.set(property, Source.EMPTY);
    }
  }
}

export function binmanNode({ root }: Tree): Node {
  return root.child("binman") ?? fail("there is no /binman node", { at: root.at() });
}

export function imageNodes(binman: Node): Map<string, Node> {
  if (!binman.has("multiple-images")) return new Map([["image", binman]]);
  const nodes = binman.list().filter(({ name }) => !name.startsWith("template"));
  return new Map(nodes.map((node) => [node.name, node]));
}

export function imageNames(description: Tree): string[] {
  return [...imageNodes(binmanNode(description)).keys()];
}

/** Whether `image` refers to an entry of `other`, or reads a file that `other` is written to. */
function dependsOn(image: Node, other: Node, otherIsEarlier: boolean): boolean {
  const own = image.walk();
  const targets = new Set(
    own.flatMap((node) => contentProperties(node).flatMap((name) => referencedNodes(node, name))),
  );
  if (other.walk().some((node) => targets.has(node))) return true;
  const written = other.walk().filter((node) => node.children.size > 0)
    .map((node) => node.string("filename") ?? (node === other ? `${node.name}.bin` : undefined))
    .concat(other.string("symlink"));
  return otherIsEarlier &&
    own.some((node) => node.has("filename") && written.includes(node.string("filename")));
}

/** Reads the selected images, and those that they need. This changes the description. */
export function readImages(description: Tree, options: PackOptions): Entry[] {
  const binman = binmanNode(description);
  applyTemplates(binman);
  inheritUpwards(description.root);
  const nodes = imageNodes(binman);
  const needed = new Set((options.select ?? [...nodes.keys()]).map((name) =>
    nodes.get(name) ??
      fail(`the description has no image "${name}"`, { hint: choices(name, nodes.keys()) })
  ));
  const all = [...nodes.values()];
  for (const image of needed) {
    for (const [i, other] of all.entries()) {
      if (!needed.has(other) && dependsOn(image, other, i < all.indexOf(image))) needed.add(other);
    }
  }
  return [...nodes].filter(([, node]) => needed.has(node)).map(([name, node]) => {
    const image = readEntry({ node, type: "section" }, name, undefined, options);
    prepare(image, node.has("allow-repack") || !!options.exact, options);
    return image;
  });
}
