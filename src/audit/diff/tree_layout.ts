/** How two device trees differ in what is not their content, and whether that could hide data. */
import { hex } from "../../base/numbers.ts";
import { fromUtf8, sameBytes, toHex, utf8 } from "../../bytes/encoding.ts";
import { isFilledWith, sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { HEADER_SIZE } from "../../fdt/format.ts";
import type { Node, Property, StoredBlob, Tree } from "../../fdt/tree.ts";
import { DATA_PROPERTIES, imagesOf } from "../../fit/fit.ts";
import { describeBytes, type Difference, differs, harmless, type Scope } from "./difference.ts";
import { HIDDEN } from "./gaps.ts";

/** A tree with the bytes that it was read from. */
export interface Blob {
  readonly tree: Tree;
  readonly source: Source;
}

const PROPERTY_HEADER = 12;

function storedOf({ tree }: Blob): StoredBlob {
  return tree.stored!;
}

/**
 * libfdt makes room for a property by moving what follows, and does not clear the padding. That
 * then repeats the bytes one property's length further on, so it can hold nothing of its own.
 */
function isLeftByLibfdt({ source }: Blob, { value, stored }: Property): boolean {
  const start = stored!.offset + PROPERTY_HEADER + value.size;
  return source.startsWith(
    stored!.padding,
    start + PROPERTY_HEADER + value.size + stored!.padding.length,
  );
}

function hiddenInPadding(a: Blob, b: Blob, scope: Scope): Difference[] {
  const isNew = (padding: Uint8Array, old?: Uint8Array): boolean =>
    padding.some(Boolean) && !(old && sameBytes(old, padding));
  return b.tree.root.walk().flatMap((node) => {
    const twin = a.tree.root.find(node.path);
    const found = (after: string, padding: Uint8Array): Difference =>
      differs(
        { ...scope, place: `${scope.place} > ${node.path}` },
        `the padding after ${after} holds ${toHex(padding)}`,
        HIDDEN,
      );
    const ofName = isNew(node.stored!.padding, twin?.stored?.padding)
      ? [found("its name", node.stored!.padding)]
      : [];
    return ofName.concat([...node.properties].flatMap(([name, property]) => {
      const { padding } = property.stored!;
      const hidden = isNew(padding, twin?.properties.get(name)?.stored?.padding) &&
        !isLeftByLibfdt(b, property);
      return hidden ? [found(name, padding)] : [];
    }));
  });
}

/** Editing leaves the names of removed properties behind; any other unused text is foreign. */
function hiddenInStrings(a: Blob, b: Blob, scope: Scope): Difference[] {
  const namesOf = ({ tree }: Blob): string[] => fromUtf8(tree.strings.bytes).split("\0");
  const used = b.tree.root.walk().flatMap((node) => [...node.properties.keys()]);
  const known = new Set([...namesOf(a), ...used, ...DATA_PROPERTIES]);
  const foreign = namesOf(b).filter((name) => !known.has(name));
  if (foreign.length === 0) return [];
  const size = foreign.reduce((sum, name) => sum + utf8(name).length, 0);
  return [differs(scope, `the string table holds ${size} bytes that no property uses`, HIDDEN)];
}

function hiddenInFreeSpace(a: Blob, b: Blob, scope: Scope): Difference[] {
  const freeOf = (blob: Blob): Source =>
    Source.join([...storedOf(blob).blocks.map(({ gapBefore }) => gapBefore), storedOf(blob).tail]);
  const [own, other] = [freeOf(a), freeOf(b)];
  if (isFilledWith(other, 0) || sameContent(own, other)) return [];
  const what = describeBytes(Source.fill(other.size), other);
  const external = imagesOf(b.tree.root).some((image) => image.has("data-size"));
  const cause = external ? `${HIDDEN}; mkimage 2023.01 leaves payload bytes there with -E` : HIDDEN;
  return [differs(scope, `the tree's free space is not empty: ${what}`, cause)];
}

/** libfdt has written 2 where dtc writes 16, and readers take both. */
function oldestReaderOf(blob: Blob): number {
  const { compatibleVersion } = storedOf(blob);
  return compatibleVersion === 2 ? 16 : compatibleVersion;
}

function layoutChanges(a: Blob, b: Blob): string[] {
  const nodesOf = ({ tree }: Blob): Node[] => tree.root.walk();
  const order = (node: Node, other: Node | undefined): string =>
    [...node.properties.keys()].filter((name) => other?.has(name)).join("\0");
  const reordered = nodesOf(a).some((node) => {
    const twin = b.tree.root.find(node.path);
    return twin && order(node, twin) !== order(twin, node);
  });
  const tagsOf = (blob: Blob) =>
    nodesOf(blob).flatMap((
      node,
    ) => [node.stored!, ...[...node.properties.values()].map((p) => p.stored!)]);
  const facts: Record<string, (blob: Blob) => unknown> = {
    "the oldest compatible version": (blob) => storedOf(blob).compatibleVersion,
    "NOP tags": (blob) => tagsOf(blob).reduce((sum, tag) => sum + tag.nopsBefore, 0),
    "stale padding": (blob) =>
      tagsOf(blob).map(({ padding }) => toHex(padding).replace(/^0*$/, "")).join(""),
    "the string table": ({ tree }) => toHex(tree.strings.bytes),
    "free space": (blob) =>
      storedOf(blob).blocks.reduce((sum, b) => sum + b.gapBefore.size, storedOf(blob).tail.size),
  };
  const changed = Object.keys(facts).filter((name) => facts[name](a) !== facts[name](b));
  return [...reordered ? ["the order of properties"] : [], ...changed];
}

export function compareLayouts(a: Blob, b: Blob, scope: Scope): Difference[] {
  const header: Record<string, (blob: Blob) => string> = {
    "the boot CPU": ({ tree }) => String(tree.bootCpu),
    "the format version": (blob) => `${storedOf(blob).version}/${oldestReaderOf(blob)}`,
    "memory reservations": ({ tree }) =>
      `[${tree.reservations.map(({ address, size }) => `${hex(address)}+${hex(size)}`).join(" ")}]`,
  };
  const hidden: Record<string, Difference[]> = {
    "stale padding": hiddenInPadding(a, b, scope),
    "the string table": hiddenInStrings(a, b, scope),
    "free space": hiddenInFreeSpace(a, b, scope),
  };
  const changes = layoutChanges(a, b).filter((name) => !hidden[name]?.length);
  return [
    ...Object.entries(header).filter(([, of]) => of(a) !== of(b))
      .map(([name, of]) => differs(scope, `${name} ${of(a)} -> ${of(b)}`)),
    ...Object.values(hidden).flat(),
    ...changes.length > 0 ? [harmless(scope, `tree layout: ${changes.join(", ")}`, "layout")] : [],
  ];
}

/** What of a tree stands at an offset of its blob. */
export function fieldAt(
  tree: Tree,
  offset: number,
): { label: string; node?: Node; property?: string } {
  const block = tree.stored!.blocks.find((b) => offset >= b.offset && offset < b.offset + b.size);
  if (block?.name === "strings") return { label: "its string table", node: tree.root };
  if (block?.name !== "structure") {
    return {
      label: block
        ? "its memory reservations"
        : offset < HEADER_SIZE
        ? "its header"
        : "its free space",
    };
  }
  const node = tree.root.walk().findLast(({ stored }) =>
    stored!.offset <= offset && offset < stored!.end
  );
  const [property] = [...node?.properties ?? []].find(([, { stored, value }]) => {
    const end = stored!.offset + PROPERTY_HEADER + value.size + stored!.padding.length;
    return offset >= stored!.offset && offset < end;
  }) ?? [];
  return {
    label: [node?.path ?? "its end", property].filter(Boolean).join(" "),
    node: node ?? tree.root,
    property,
  };
}
