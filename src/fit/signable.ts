/** What U-Boot demands of a FIT before it trusts a signature. Signing and verifying share it. */
import { MIB } from "../base/numbers.ts";
import { utf8 } from "../bytes/encoding.ts";
import type { Node, Tree } from "../fdt/tree.ts";
import { hashesOf, IMAGE_ROLES, referencedImages } from "./fit.ts";
import { limitExceeded, signedNodes } from "./regions.ts";

const MAX_PATH = 200;
const MAX_DEPTH = 32;

/** The default of CONFIG_FIT_SIGNATURE_MAX_SIZE. */
export const USUAL_MAX_TREE_SIZE = 256 * MIB;

/** Hashes in which a second payload with the same value can be made, or must be feared. */
const WEAK_HASHES: readonly string[] = ["crc16-ccitt", "crc32", "md5", "sha1"];

interface Objection {
  readonly node: Node;
  readonly reason: string;
  readonly hint?: string;
}

export function treeObjection(root: Node): Objection | undefined {
  for (const node of root.walk()) {
    const { path } = node;
    if (node.name.includes("@")) {
      const hint = `Rename it to "${node.name.replaceAll("@", "-")}".`;
      return { node, reason: 'U-Boot refuses "@" in a node name of a signed FIT', hint };
    }
    if (utf8(path).length + (node.parent === root ? 2 : 1) >= MAX_PATH) {
      return { node, reason: `its path is too long for U-Boot's buffer of ${MAX_PATH} bytes` };
    }
    if (path.split("/").length > MAX_DEPTH) {
      return { node, reason: `U-Boot cannot verify nodes nested ${MAX_DEPTH} deep` };
    }
  }
}

/** The hash nodes that a board checks: it skips one with `uboot-ignore`. */
export function enforcedHashes(image: Node): Node[] {
  return hashesOf(image).filter((hash) => {
    return hash.get("uboot-ignore")?.size !== 4 || hash.number("uboot-ignore") === 0;
  });
}

export function hasOnlyWeakHashes(image: Node): boolean {
  return enforcedHashes(image).every((hash) => WEAK_HASHES.includes(hash.string("algo") ?? ""));
}

/** U-Boot would load by a name that it reads there, and the signature would not cover that image. */
function uncoveredRole(configuration: Node): string | undefined {
  const images = configuration.root.child("images");
  for (const role of Object.keys(IMAGE_ROLES).filter((role) => configuration.get(role)?.size)) {
    const names = configuration.stringsIfText(role);
    if (!names) return `its ${role} is not a list of names`;
    const absent = names.find((name) => name && !images?.child(name));
    if (absent) return `its ${role} names "${absent}", and there is no such image`;
  }
}

export function configurationObjection(tree: Tree, configuration: Node): Objection | undefined {
  const uncovered = uncoveredRole(configuration);
  if (uncovered) return { node: configuration, reason: uncovered };
  const images = referencedImages(configuration);
  if (images.length === 0) return { node: configuration, reason: "it names no image" };
  const bare = images.find((image) => enforcedHashes(image).length === 0);
  if (bare) {
    const lacks = hashesOf(bare).length ? "only hashes with uboot-ignore" : "no hash node";
    return {
      node: bare,
      reason: `it has ${lacks}, so the signature of ${configuration.name} cannot cover its data`,
      hint: 'Give it one: hash-1 { algo = "sha256"; };',
    };
  }
  const reason = limitExceeded(tree, signedNodes(configuration));
  return reason ? { node: configuration, reason } : undefined;
}
