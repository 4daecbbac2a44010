/** What `ls` says of a file, as data. */
import { optional } from "../../base/errors.ts";
import { counted, hex } from "../../base/numbers.ts";
import { isBlank } from "../../bytes/search.ts";
import type { Node } from "../../fdt/tree.ts";
import { configurationsOf, hashesOf, signaturesOf } from "../../fit/fit.ts";
import { compressionOf } from "../layout/placement.ts";
import type { Part, PartKind } from "./part.ts";

/** Short facts by name, in the order that they are shown. */
type Facts = Readonly<Record<string, string | undefined>>;

/** A file, or one thing in it. */
export interface Listed {
  /** In its map, FIT or header. One that was found by searching has its offset. */
  readonly name: string;
  /** The names from the file down, joined by "/". */
  readonly path: string;
  /** "flash", "section", "map", "fit", "tree", "data", or the name of a boot format. */
  readonly kind: PartKind;
  /** Its type in a map or a FIT. */
  readonly type?: string;
  /** Absent for what the file holds only compressed or spread out. */
  readonly offset?: number;
  /** In bytes. */
  readonly size: number;
  /** The size without padding, where a map tells that there is some. */
  readonly contentsSize?: number;
  /** What its header or node says, by name. */
  readonly facts: Facts;
  /** Why it cannot be read. */
  readonly problem?: string;
  /** Those of a FIT. */
  readonly configurations?: readonly ListedConfiguration[];
  /** In file order. */
  readonly children: readonly Listed[];
}

interface ListedSignature {
  readonly key?: string;
  readonly algo?: string;
  /** Whether it has a value. Listing does not check it. */
  readonly made: boolean;
}

interface ListedConfiguration {
  readonly name: string;
  readonly isDefault: boolean;
  readonly images: Readonly<Record<string, readonly string[]>>;
  readonly signatures: readonly ListedSignature[];
}

/** A stretch of a file: one of its outermost parts, or what lies between them. */
export interface Stretch {
  readonly offset: number;
  readonly size: number;
  /** `unknown` is data that nothing describes. */
  readonly use: "part" | "free" | "unknown";
  readonly name?: string;
}

function signaturesIn(owner: Node): ListedSignature[] {
  return signaturesOf(owner).map((node) => {
    return {
      key: node.string("key-name-hint"),
      algo: node.string("algo"),
      made: node.has("value"),
    };
  });
}

export function describeSignatures(signatures: readonly ListedSignature[]): string | undefined {
  const each = signatures.map(({ key, algo, made }) =>
    `${key ?? "?"} (${algo ?? "?"}${made ? "" : ", not signed"})`
  );
  return each.join(", ") || undefined;
}

function imageFacts(image: Node): Facts {
  const address = (name: string): string | undefined => {
    const value = optional(() => image.bigint(name));
    return value === undefined ? undefined : hex(value);
  };
  const compression = image.string("compression");
  return {
    arch: image.string("arch"),
    os: image.string("os"),
    compression: compression === "none" ? undefined : compression,
    load: address("load"),
    entry: address("entry"),
    cipher: image.child("cipher")?.string("algo"),
    hash: hashesOf(image).map((hash) => hash.string("algo")).join(",") || undefined,
    signature: describeSignatures(signaturesIn(image)),
  };
}

function factsOf(part: Part): Facts {
  const { image, node, fit, tree, bootImage, fdtmap, fmap } = part;
  const keys = tree?.root.child("signature")?.list() ?? [];
  return {
    ...bootImage?.facts,
    ...image ? imageFacts(image) : {},
    ...fit && { description: fit.tree.root.string("description") },
    ...tree && {
      model: tree.root.string("model"),
      trusts: keys.map((key) => key.string("key-name-hint") ?? key.name).join(", ") || undefined,
    },
    covers: bootImage?.signed && counted(bootImage.signed.coveredSize, "byte"),
    map: fdtmap ? "fdtmap" : fmap && "FMAP",
    repack: fdtmap && (fdtmap.tree.root.has("allow-repack") ? "allowed" : "not allowed"),
    compress: node && compressionOf(node),
  };
}

function configurationsIn(root: Node): ListedConfiguration[] {
  const isImage = (name: string): boolean => !!root.child("images")!.child(name);
  return configurationsOf(root).map((node) => ({
    name: node.name,
    isDefault: node.parent!.string("default") === node.name,
    images: Object.fromEntries(
      [...node.properties.keys()].filter((role) => role !== "description")
        .map((role) => [role, node.stringsIfText(role)?.filter(isImage) ?? []] as const)
        .filter(([, names]) => names.length > 0),
    ),
    signatures: signaturesIn(node),
  }));
}

export function listPart(part: Part): Listed {
  const { name, path, kind, source, contents, problem, fit } = part;
  return {
    ...{ name, path, kind },
    type: part.image?.string("type") ?? part.entryType,
    offset: part.indirect ? undefined : part.offset,
    size: source.size,
    contentsSize: contents.size === source.size ? undefined : contents.size,
    facts: factsOf(part),
    problem,
    configurations: fit && configurationsIn(fit.tree.root),
    children: part.children.map(listPart),
  };
}

/** A whole file from end to end. Sections are opened, so that their free space shows. */
export function stretchesOf(root: Part): Stretch[] {
  const outermost = (part: Part): Part[] =>
    part.children.flatMap((child) =>
      child.kind === "section" && child.children.some(({ indirect }) => !indirect)
        ? outermost(child)
        : child
    );
  const stretches: Stretch[] = [];
  let end = 0;
  const gapTo = (next: number): void => {
    if (next <= end) return;
    const use = isBlank(root.source.slice(end, next)) ? "free" : "unknown";
    stretches.push({ offset: end, size: next - end, use });
  };
  for (const { path, contentsOffset: offset, contents: { size } } of outermost(root)) {
    if (size === 0) continue;
    gapTo(offset);
    stretches.push({ offset, size, use: "part", name: path });
    end = Math.max(end, offset + size);
  }
  gapTo(root.source.size);
  return stretches;
}
