/**
 * Two images, part by part. At every level the parts and the gaps between them make up all the
 * bytes, and what no finer comparison explains is reported as bytes. So none goes unaccounted for.
 */
import { optional } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { LEGACY_HEADER_SIZE } from "../../boot-image/legacy.ts";
import { findMismatch, sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { isTree, readTree } from "../../fdt/read.ts";
import type { Node } from "../../fdt/tree.ts";
import { trustFor } from "../../fit/control.ts";
import { allSignatures, externalRange } from "../../fit/fit.ts";
import { verifyFit } from "../../fit/verify.ts";
import { dissect, type Part, walkParts } from "../../flash/anatomy.ts";
import { FDTMAP_HEADER } from "../../flash/fdtmap.ts";
import { headerHolds, type NamedKeys } from "../chain/links.ts";
import { isCoveredBy } from "../chain/stages.ts";
import { trail } from "../place.ts";
import { describeBytes, type Difference, differs, harmless, type Scope } from "./difference.ts";
import { fitRules, hasSignedData, signedNodesOf } from "./fit_rules.ts";
import { compareGap, compareGaps, type Extent, gapsOf } from "./gaps.ts";
import {
  compareData,
  compareLegacyHeaders,
  comparePreLoadHeaders,
  compareVblocks,
} from "./leaves.ts";
import { fieldAt } from "./tree_layout.ts";
import { compareTrees, type TreeRules } from "./trees.ts";

interface DiffOptions {
  /** With keys, a signature that differs but holds is harmless. */
  readonly keys?: NamedKeys;
  /** The first image was built with stand-ins for its AES keys, so ciphertext is left out. */
  readonly withoutSecrets?: boolean;
}

const POSITIONS = ["offset", "size", "image-pos", "contents-size", "uncomp-size"];
const SCANNED = /^(0x[\da-f]+|dtb)$/;

function padBefore({ source, contents, node }: Part): number {
  return source.size === contents.size ? 0 : optional(() => node?.number("pad-before")) ?? 0;
}

/** The bytes that a part's children and format lie in, and where those start. */
function bodyOf(part: Part): { bytes: Source; base: number } {
  if (part.kind === "flash" || part.kind === "section") {
    return { bytes: part.source, base: part.offset };
  }
  return { bytes: part.contents, base: part.offset + padBefore(part) };
}

/** Parts that scanning found are named by offset, and correspond by their order. */
function pairsOf(a: Part, b: Part): [Part | undefined, Part | undefined][] {
  const byOrder = a.children.length === b.children.length &&
    a.children.every(({ name, kind }, i) => SCANNED.test(name) && kind === b.children[i].kind);
  if (byOrder) return a.children.map((child, i) => [child, b.children[i]]);
  const others = Map.groupBy(b.children, ({ name }) => name);
  const pairs = a.children.map((
    child,
  ): [Part, Part | undefined] => [child, others.get(child.name)?.shift()]);
  return [
    ...pairs,
    ...[...others.values()].flat().map((child): [undefined, Part] => [undefined, child]),
  ];
}

class Comparison {
  readonly #headers: Part[];
  readonly #signedImages = new Map<Node, Set<Node>>();

  constructor(first: Part, private readonly second: Part, private readonly options: DiffOptions) {
    const mapped = walkParts(
      first,
      ({ kind }) => kind === "flash" || kind === "section" || kind === "pre-load",
    );
    this.#headers = [...mapped].filter(({ preLoad, vblock }) => preLoad ?? vblock);
  }

  #isSigned(part: Part): boolean {
    const { image, parent } = part;
    if (
      image &&
      hasSignedData(image, this.#signedImages.getOrInsertComputed(image.root, signedNodesOf))
    ) return true;
    return this.#headers.some((header) => isCoveredBy(part, header)) ||
      (!!parent && !parent.preLoad && this.#isSigned(parent));
  }

  #scope(part: Part): Scope {
    return { place: trail(part), signed: this.#isSigned(part) };
  }

  #baseOf(part: Part): number | undefined {
    return part.indirect ? undefined : bodyOf(part).base;
  }

  /** Positions under /binman are harmless where they are the second image's true ones. */
  #controlRules(): TreeRules {
    const map = this.second.fdtmap?.tree.root;
    return {
      judge: (a, b, property) => {
        if (this.options.withoutSecrets && a.parent?.path === "/cipher") return "skip";
        if (!POSITIONS.includes(property) || !/^\/binman(\/|$)/.test(a.path)) return undefined;
        const names = a.path.split("/").slice(2);
        const truths = [names, names.slice(1)].map((path) =>
          map?.find(path.join("/"))?.get(property)
        );
        const value = b.get(property);
        return {
          harmless: !!value && truths.some((truth) => truth && sameContent(truth, value)),
          cause: "layout",
        };
      },
    };
  }

  /** `shifted` tells whether a difference elsewhere in the image can have moved its entries. */
  #compareMaps(a: Part, b: Source, shifted: boolean): Difference[] {
    const blobs = [a.contents, b].map((bytes) => {
      const source = bytes.startsWith(FDTMAP_HEADER)
        ? bytes.slice(FDTMAP_HEADER.length)
        : Source.EMPTY;
      const tree = isTree(source) ? optional(() => readTree(source, "")) : undefined;
      return tree &&
        { tree, source, rest: { start: tree.stored.size, bytes: source.slice(tree.stored.size) } };
    });
    const [own, other] = blobs;
    const scope = this.#scope(a);
    if (!own || !other) return [differs(scope, describeBytes(a.contents, b, this.#baseOf(a)))];
    const judge: TreeRules["judge"] = (node, twin, property) => {
      const follows = POSITIONS.includes(property) ||
        (node.name === "hash" && property === "value");
      const fits = node.get(property)?.size === twin.get(property)?.size;
      return follows
        ? { harmless: shifted && fits, cause: "the map follows the layout" }
        : undefined;
    };
    return [
      ...compareTrees(own, other, scope, { judge }),
      ...compareGap(own.rest, other.rest, scope, undefined),
    ];
  }

  async #compareFits(a: Part, b: Part): Promise<Difference[]> {
    const [own, other] = [a.fit!, b.fit!];
    const { keys, withoutSecrets = false } = this.options;
    const payloads = new Map<string, Difference[]>();
    for (const [image, twin] of pairsOf(a, b)) {
      if (!image || !twin) continue;
      const skipped = withoutSecrets && image.image!.child("cipher");
      payloads.set(image.name, skipped ? [] : await this.compare(image, twin));
    }
    const check = keys && await verifyFit(other, trustFor(other.tree.root, keys));
    const holding = check &&
      new Set(check.signatures.filter((one) => one.holdsFor.length).map(({ node }) => node));
    const signed = signedNodesOf(own.tree.root);
    const scope = this.#scope(a);
    const inTree = compareTrees(
      own,
      other,
      scope,
      fitRules({ other, signed, payloads, holding, withoutSecrets }),
    );
    const failing = allSignatures(other.tree.root)
      .filter((node) =>
        node.has("value") && keys?.has(node.string("key-name-hint") ?? "") && !holding?.has(node)
      )
      .map((node) =>
        differs({ place: trail(a, node), signed: false }, "this signature does not hold")
      );
    const [ownGaps, otherGaps] = [a, b].map(({ fit, children }) => {
      const external = children.filter(({ image, problem }) =>
        !problem && externalRange(fit!, image!)
      );
      const extents = external.map(({ image, source }) => {
        return { key: image!.path, start: externalRange(fit!, image!)!.start, size: source.size };
      });
      return gapsOf(fit!.source, [
        { key: "the tree", start: 0, size: fit!.tree.stored.size },
        ...extents,
      ]);
    });
    return [
      ...[...payloads.values()].flat(),
      ...inTree,
      ...failing,
      ...compareGaps(ownGaps, otherGaps, scope, this.#baseOf(a)),
    ];
  }

  /** The header that a part of this kind starts with, and how the two differ. */
  async #compareHeaders(
    a: Part,
    b: Part,
  ): Promise<{ sizes: [number, number]; found: Difference[] } | undefined> {
    const scope = this.#scope(a);
    const holds = async (): Promise<boolean> =>
      await headerHolds(b, this.options.keys ?? new Map());
    if (a.preLoad && b.preLoad) {
      return {
        sizes: [a.preLoad.header.size, b.preLoad.header.size],
        found: comparePreLoadHeaders(a, b, await holds(), scope),
      };
    }
    if (a.vblock && b.vblock) {
      return {
        sizes: [a.vblock.size, b.vblock.size],
        found: compareVblocks(a, b, await holds(), scope),
      };
    }
    if (a.tree && b.tree) {
      const [own, other] = [a, b].map(({ tree, contents }) => ({ tree: tree!, source: contents }));
      return {
        sizes: [a.tree.stored!.size, b.tree.stored!.size],
        found: compareTrees(own, other, scope, this.#controlRules()),
      };
    }
    if (a.kind !== "legacy") return undefined;
    return {
      sizes: [LEGACY_HEADER_SIZE, LEGACY_HEADER_SIZE],
      found: compareLegacyHeaders(a.contents, b.contents, scope),
    };
  }

  /** A part that moved is harmless only where it still follows on from one that changed size. */
  #compareOffsets(pairs: readonly (readonly [Part, Part])[], a: Part, b: Part): Difference[] {
    let [ownEnd, otherEnd] = [0, 0];
    return pairs.flatMap(([child, twin]) => {
      const [own, other] = [child.offset - bodyOf(a).base, twin.offset - bodyOf(b).base];
      const align = optional(() => child.node?.number("align")) || 1;
      const follows = own - ownEnd === other - otherEnd ||
        (own === alignUp(ownEnd, align) && other === alignUp(otherEnd, align));
      [ownEnd, otherEnd] = [own + child.source.size, other + twin.source.size];
      if (own === other) return [];
      const [scope, what] = [this.#scope(child), `offset ${hex(own)} -> ${hex(other)}`];
      return [
        follows
          ? harmless(scope, what, "the part before it has another size")
          : differs(scope, what),
      ];
    });
  }

  async #compareContainers(a: Part, b: Part): Promise<Difference[]> {
    const header = await this.#compareHeaders(a, b);
    const scope = this.#scope(a);
    const pairs = pairsOf(a, b);
    const both = pairs.filter((pair): pair is [Part, Part] => !!pair[0] && !!pair[1]);
    const found = [...header?.found ?? []];
    for (const [child, twin] of pairs) {
      if (!child || !twin) {
        found.push(differs(scope, `${(child ?? twin)!.name} is ${child ? "gone" : "new"}`));
      } else if (child.kind !== "map") found.push(...await this.compare(child, twin));
    }
    if (a.children.some(({ indirect }) => indirect && !a.indirect)) {
      return [
        ...found,
        differs(scope, `as stored, ${describeBytes(a.contents, b.contents, this.#baseOf(a))}`),
      ];
    }
    const shifted = found.some(({ harmless }) => harmless);
    for (const [child, twin] of both.filter(([{ kind }]) => kind === "map")) {
      if (!sameContent(child.source, twin.source)) {
        found.push(
          ...this.#withPadding(child, twin, this.#compareMaps(child, twin.contents, shifted)),
        );
      }
    }
    const [ownGaps, otherGaps] = [a, b].map((part, side) => {
      const { bytes, base } = bodyOf(part);
      const extents = pairs.flatMap((pair): Extent[] => {
        const child = pair[side];
        return child
          ? [{ key: (pair[0] ?? child).name, start: child.offset - base, size: child.source.size }]
          : [];
      });
      return gapsOf(bytes, [
        ...header ? [{ key: "its own bytes", start: 0, size: header.sizes[side] }] : [],
        ...extents,
      ]);
    });
    return [
      ...found,
      ...this.#compareOffsets(both, a, b),
      ...compareGaps(ownGaps, otherGaps, scope, this.#baseOf(a)),
    ];
  }

  /** Adds the differences of the padding that a map gives an entry around its contents. */
  #withPadding(a: Part, b: Part, found: readonly Difference[]): Difference[] {
    const [own, other] = [a, b].map((part) => {
      const { bytes, base } = bodyOf(part);
      return gapsOf(part.source, [{
        key: "its contents",
        start: base - part.offset,
        size: bytes.size,
      }]);
    });
    return [
      ...found,
      ...compareGaps(own, other, this.#scope(a), a.indirect ? undefined : a.offset),
    ];
  }

  /** Where the second image cannot be read, or its map is wrong, its bytes are laid over the first. */
  async #overlay(a: Part, source: Source): Promise<Difference[]> {
    if (sameContent(a.source, source)) return [];
    const scope = this.#scope(a);
    const inside = a.children.filter(({ indirect, problem }) =>
      indirect === a.indirect && !problem
    );
    const extents = inside.map(({ name, offset, source }) => {
      return { key: name, start: offset - a.offset, size: source.size };
    });
    const found: Difference[] = [];
    for (const [i, { start, size }] of extents.entries()) {
      const [child, bytes] = [inside[i], source.slice(start, start + size)];
      const plain = child.contents.size === size && (child.fit ?? child.tree);
      if (child.kind === "map" && !sameContent(child.source, bytes)) {
        found.push(...this.#compareMaps(child, bytes, false));
      } else {found.push(
          ...await (plain
            ? this.compare(child, dissect(bytes, child.name))
            : this.#overlay(child, bytes)),
        );}
    }
    const tree = a.fit?.tree ?? a.tree;
    if (!tree && extents.length > 0) {
      return [
        ...found,
        ...compareGaps(
          gapsOf(a.source, extents),
          gapsOf(source, extents),
          scope,
          a.indirect ? undefined : a.offset,
        ),
      ];
    }
    for (const { start, bytes } of gapsOf(a.source, extents).values()) {
      const other = source.slice(start, start + bytes.size);
      const first = findMismatch(bytes, other)?.first;
      if (first === undefined) continue;
      const field = tree && start + first - padBefore(a) < tree.stored!.size &&
        fieldAt(tree, start + first - padBefore(a));
      const what = describeBytes(bytes, other, a.indirect ? undefined : a.offset + start);
      found.push(differs(field ? { ...scope, place: trail(a, field) } : scope, what));
    }
    return found;
  }

  /** Whether the maps disagree about entries that have not moved. */
  #onlyMapsDiffer(a: Part, b: Part): boolean {
    if (!a.fdtmap && !a.fmap) return false;
    const maps = [...walkParts(a, ({ kind }) => kind === "flash" || kind === "section")].filter((
      p,
    ) => p.kind === "map");
    const cleared = (source: Source): Source =>
      maps.reduce(
        (bytes, map) => bytes.patch(map.offset - a.offset, Source.fill(map.source.size)),
        source,
      );
    return maps.every(({ indirect }) => !indirect) &&
      sameContent(cleared(a.source), cleared(b.source));
  }

  async #compareUnequal(a: Part, b: Part): Promise<Difference[]> {
    const scope = this.#scope(a);
    const unreadable = a.kind !== b.kind || !!a.problem || !!b.problem;
    const unlike = unreadable || (a.kind === "data" && a.children.length !== b.children.length);
    const why = b.problem && !a.problem ? [differs(scope, `it is damaged: ${b.problem}`)] : [];
    if (a.source.size === b.source.size && (unlike || this.#onlyMapsDiffer(a, b))) {
      return [...await this.#overlay(a, b.source), ...why];
    }
    if (unlike) {
      return [
        ...await compareData(a.source, b.source, scope, a.indirect ? undefined : a.offset),
        ...why,
      ];
    }
    if (sameContent(bodyOf(a).bytes, bodyOf(b).bytes)) return this.#withPadding(a, b, []);
    const isLeaf = ["data", "map"].includes(a.kind) && a.children.length === 0;
    const found = a.fit
      ? await this.#compareFits(a, b)
      : isLeaf
      ? await compareData(a.contents, b.contents, scope, this.#baseOf(a))
      : await this.#compareContainers(a, b);
    return this.#withPadding(a, b, found);
  }

  async compare(a: Part, b: Part): Promise<Difference[]> {
    if (sameContent(a.source, b.source)) return [];
    const found = await this.#compareUnequal(a, b);
    if (found.length > 0 || this.options.withoutSecrets) return found;
    return [
      differs(this.#scope(a), describeBytes(a.source, b.source, a.indirect ? undefined : a.offset)),
    ];
  }
}

/** Empty exactly where the two have the same bytes. Places are those of the first. */
export function diffImages(a: Part, b: Part, options: DiffOptions = {}): Promise<Difference[]> {
  return new Comparison(a, b, options).compare(a, b);
}
