/** What all parts of one comparison share: which bytes are signed, and where parts lie. */
import { optional } from "../../base/errors.ts";
import type { Source } from "../../bytes/source.ts";
import type { NamedKeys } from "../../chain/anchors.ts";
import type { Node } from "../../fdt/tree.ts";
import { isCoveredBy, isSignedHeader, type Part, walkParts } from "../../flash/read/part.ts";
import { romCovers, romSignaturesIn } from "../../flash/read/rom_signatures.ts";
import { trail } from "../../flash/read/trail.ts";
import type { Difference, Scope } from "./difference.ts";
import { hasSignedData, signedNodesOf } from "./fit_rules.ts";
import { compareGaps, gapsOf } from "./gaps.ts";

export interface DiffOptions {
  /** With keys, a signature that differs but holds is harmless. */
  readonly keys?: NamedKeys;
  /** The first image was built with stand-ins for its AES keys, so ciphertext is left out. */
  readonly withoutSecrets?: boolean;
}

export interface Comparison extends DiffOptions {
  /** The whole second image. */
  readonly second: Part;
  /** Of a part of the first image. */
  scopeOf(part: Part): Scope;
  compare(a: Part, b: Part): Promise<Difference[]>;
}

export async function scopesIn(first: Part): Promise<Comparison["scopeOf"]> {
  const byRom = await romSignaturesIn(first);
  const headers = [...walkParts(first)].filter(isSignedHeader);
  const signedNodes = new Map<Node, Set<Node>>();
  const isSigned = (part: Part): boolean => {
    const { image, parent } = part;
    const inFit = image &&
      hasSignedData(image, signedNodes.getOrInsertComputed(image.root, signedNodesOf));
    const sealed = part.bootImage?.sealsHeader || !!parent?.bootImage?.seal;
    return inFit || sealed || headers.some((header) => isCoveredBy(part, header)) ||
      byRom.some((one) => one.part === part || romCovers(one, part)) ||
      (!!parent && isSigned(parent));
  };
  return (part) => ({ place: trail(part), signed: isSigned(part) });
}

/** The bytes that a part's children and its format lie in, and how far into the part they start. */
export function bodyOf({ kind, source, contents, node }: Part): { bytes: Source; start: number } {
  if (kind === "flash" || kind === "section" || source.size === contents.size) {
    return { bytes: source, start: 0 };
  }
  return { bytes: contents, start: optional(() => node?.number("pad-before")) ?? 0 };
}

/** The offset in the file of a place in a part, unless the file holds that part in another form. */
export function fileOffset(part: Part, within = 0): number | undefined {
  return part.indirect ? undefined : part.offset + within;
}

export function bodyOffset(part: Part): number | undefined {
  return fileOffset(part, bodyOf(part).start);
}

/** The differences in the padding that a map gives an entry around its contents. */
export function comparePadding(a: Part, b: Part, scope: Scope): Difference[] {
  const [own, other] = [a, b].map((part) => {
    const { bytes, start } = bodyOf(part);
    return gapsOf(part.source, [{ key: "its contents", start, size: bytes.size }]);
  });
  return compareGaps(own, other, scope, fileOffset(a));
}

type Pair = readonly [Part | undefined, Part | undefined];

/** Children by their names. Those that scanning found are named by offset, and go by their order. */
export function pairsOf(a: Part, b: Part): Pair[] {
  const byOrder = a.children.length === b.children.length &&
    a.children.every(({ name, kind }, i) =>
      /^(0x[\da-f]+|dtb)$/.test(name) && kind === b.children[i].kind
    );
  if (byOrder) return a.children.map((child, i) => [child, b.children[i]]);
  const others = Map.groupBy(b.children, ({ name }) => name);
  const pairs = a.children.map((child): Pair => [child, others.get(child.name)?.shift()]);
  return pairs.concat([...others.values()].flat().map((child): Pair => [undefined, child]));
}
