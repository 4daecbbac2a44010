import type { Warn } from "../base/errors.ts";
import type { Source } from "../bytes/source.ts";
import type { Tree } from "../fdt/tree.ts";
import { type Sizing, writeTree } from "../fdt/write.ts";
import { checkDescription, type Gravity, type LoadSizes } from "./check.ts";
import { allSignatures, imagesOf } from "./fit.ts";
import { fillHashes } from "./hash.ts";
import { type ExternalLayout, writeExternal } from "./layout.ts";
import { checkSignable } from "./signature_node.ts";
import { completeVerity } from "./verity.ts";

export interface BuildOptions {
  readonly timestamp: number;
  readonly warn: Warn;
  readonly external?: ExternalLayout;
  /** Free space in a FIT with embedded data. */
  readonly sizing?: Sizing;
  readonly loadSizes?: LoadSizes;
  /** The least grave fault that is an error. By default, what mkimage's users could not boot. */
  readonly refuse?: Exclude<Gravity, "odd">;
  /** Leaves signature nodes unchecked, for a FIT whose signing is someone else's business. */
  readonly ignoreSignatures?: boolean;
}

/**
 * An unsigned FIT from a description whose images have `data`: checked, stamped and hashed.
 * Encryption is part of signing, since both need keys. The description is used up.
 */
export function buildFit(description: Tree, options: BuildOptions): Source {
  const { root } = description;
  const { timestamp, warn, external, refuse = "unbootable" } = options;
  checkDescription(root, refuse, warn, options.loadSizes);
  completeVerity(root, external, warn);
  if (!options.ignoreSignatures) checkSignable(description, allSignatures(root));
  root.set("timestamp", timestamp);
  for (const image of imagesOf(root)) fillHashes(image, image.get("data")!);
  return external
    ? writeExternal(description, external, warn)
    : writeTree(description, options.sizing);
}
