/** The root hashes that a FIT may hold for a file system that is stored apart from it. */
import { MIB } from "../base/numbers.ts";
import { isSettled } from "../bytes/deferred.ts";
import { fromUtf8, toHex } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import type { Node } from "../fdt/tree.ts";
import { DATA_PROPERTIES, imageTypeOf, isImage } from "../fit/fit.ts";
import { signedNodes } from "../fit/regions.ts";
import { trail } from "../flash/read/trail.ts";
import { type Table, tablesIn } from "../verity/geometry.ts";
import type { FitUse } from "./chain.ts";
import { protectedImages } from "./signatures.ts";

const MAX_TEXT = MIB;
const DIGITS = /(?<![\da-f])[\da-f]{32,128}(?![\da-f])/gi;

/** Something in a FIT that has the form of a digest. */
export interface RootHash {
  readonly use: FitUse;
  readonly place: string;
  /** In lower-case hexadecimal. */
  readonly root: string;
  /** Whether the board refuses a FIT in which it is changed. */
  readonly signed: boolean;
  /** Where it is part of a table line. */
  readonly table?: Table;
}

/** Tells the nodes whose properties are under a signature that the board demands. */
export function signedIn({ check, header, rom }: FitUse): (node: Node) => boolean {
  if (header === "holds" || rom === "all") return () => true;
  const demanded = check.signatures.filter(({ node, holdsFor }) =>
    !isImage(node.parent!) && holdsFor.some(({ required }) => required === "conf")
  );
  const nodes = new Set(demanded.flatMap(({ node }) => signedNodes(node.parent!)));
  return (node) => nodes.has(node);
}

function foundIn(value: Source | undefined): Pick<RootHash, "root" | "table">[] {
  if (!value || value.size < 16 || value.size > MAX_TEXT || !isSettled(value)) return [];
  const bytes = value.read();
  const text = fromUtf8(bytes);
  const isText = /^[\s -~]*\0$/.test(text);
  return [
    ...tablesIn(text).map((table) => ({ root: toHex(table.root), table })),
    ...[...text.matchAll(DIGITS)].map(([digits]) => ({ root: digits.toLowerCase() })),
    ...bytes.length <= 64 && !isText ? [{ root: toHex(bytes) }] : [],
  ];
}

/** In its properties, its scripts, and the command lines in its device trees. */
export function rootHashesIn(use: FitUse): RootHash[] {
  const { part, fit: { tree: { root } }, check } = use;
  const isSigned = signedIn(use);
  const covered = protectedImages(root, check, true);
  const inProperties = root.walk()
    .filter(({ name, parent }) =>
      !(/^(hash|signature|cipher)/.test(name) && parent?.parent?.parent)
    )
    .flatMap((node) =>
      [...node.properties].filter(([name]) => !DATA_PROPERTIES.includes(name))
        .flatMap(([name, { value }]) => {
          const about = { use, place: `${trail(part, node)} ${name}`, signed: isSigned(node) };
          return foundIn(value).map((found) => ({ ...found, ...about }));
        })
    );
  const inImages = part.children.flatMap((child) => {
    const { image, contents, tree } = child;
    if (!image) return [];
    const isScript = imageTypeOf(image) === "script";
    const about = { use, place: trail(child), signed: isSigned(image) || covered.has(image) };
    return foundIn(isScript ? contents : tree?.root.child("chosen")?.get("bootargs"))
      .map((found) => ({ ...found, ...about }));
  });
  return [...inProperties, ...inImages];
}
