/** Whether the overlays that a configuration lists apply to its base tree, as U-Boot applies them. */
import { attempt, FitsealError, optional, optionalAsync, type Warn } from "../base/errors.ts";
import { GIB, humanSize, MIB } from "../base/numbers.ts";
import { COMPRESSORS, decompress } from "../bytes/compress/mod.ts";
import { isSettled } from "../bytes/deferred.ts";
import type { Source } from "../bytes/source.ts";
import { applyOverlay } from "../fdt/overlay/apply.ts";
import { isOverlay } from "../fdt/overlay/format.ts";
import { readTree } from "../fdt/read.ts";
import type { Node } from "../fdt/tree.ts";
import { imageCompressionOf, namedImage } from "./fit.ts";

const MAX_EXPANDED = 16 * MIB;
/** Of a configuration's bytes of trees, times its overlays, times the FIT's configurations. */
const MAX_WORK = 4 * GIB;

/** An image in a configuration's `fdt`. */
interface ListedTree {
  readonly image: Node;
  readonly size: number;
  /** Undefined where it is encrypted, or cannot be read. */
  readonly root?: Node;
}

interface OverlayObjection {
  readonly reason: string;
  readonly hint?: string;
  /** It is not known whether they apply. */
  readonly unchecked?: boolean;
}

export function overlayObjection(
  configuration: Node,
  trees: readonly ListedTree[],
): OverlayObjection | undefined {
  const [base, ...overlays] = trees;
  if (overlays.length === 0) return undefined;
  const unchecked = (why: string): OverlayObjection => ({
    reason: `its overlays are not checked, since ${why}`,
    unchecked: true,
  });
  if (!base.root) return unchecked(`"${base.image.name}" cannot be read`);
  if (isOverlay(base.root)) {
    // "bootm ADDRESS#base#extra" adds such a configuration to another.
    if (!configuration.has("kernel") && !configuration.has("firmware")) return undefined;
    return {
      reason:
        `its first fdt, "${base.image.name}", is an overlay, and U-Boot takes it for the base tree`,
      hint: "List the base tree first.",
    };
  }
  const size = trees.reduce((sum, { size }) => sum + size, 0);
  if (size * overlays.length * configuration.parent!.children.size > MAX_WORK) {
    return unchecked(`the FIT's are over the limit of ${humanSize(MAX_WORK)} of work`);
  }
  const merged = base.root.copy();
  for (const { image, root } of overlays) {
    if (!root) return unchecked(`"${image.name}" cannot be read`);
    const fault = attempt(() => applyOverlay(merged, root));
    if (!(fault instanceof FitsealError)) continue;
    const what = `the overlay "${image.name}" cannot apply to "${base.image.name}"`;
    return { reason: `${what}: ${fault.reason}`, hint: fault.hint };
  }
}

async function readListed(image: Node, stored: Source | undefined): Promise<ListedTree> {
  if (!stored || !isSettled(stored)) return { image, size: 0 };
  const format = COMPRESSORS.find((name) => name === imageCompressionOf(image));
  const plain = format &&
    await optionalAsync(() => decompress(format, stored, { limit: MAX_EXPANDED }));
  const tree = optional(() => readTree(plain ?? stored, image.name));
  return { image, size: tree?.stored.size ?? 0, root: tree?.root };
}

interface CheckOptions {
  /** By default an image's `data`, as in a description. */
  readonly dataOf?: (image: Node) => Source | undefined;
  /** Makes a fault a warning. */
  readonly warn?: Warn;
}

/** Fails at the first configuration that has an overlay which cannot apply. */
export async function checkOverlays(
  configurations: readonly Node[],
  { dataOf = (image) => image.get("data"), warn }: CheckOptions = {},
): Promise<void> {
  const read = new Map<Node, ListedTree>();
  for (const configuration of configurations) {
    const names = configuration.stringsIfText("fdt") ?? [];
    const trees: ListedTree[] = [];
    for (const name of names.length > 1 ? names : []) {
      const image = namedImage(configuration.root, name);
      if (!image) break;
      if (!read.has(image)) read.set(image, await readListed(image, dataOf(image)));
      trees.push(read.get(image)!);
    }
    const objection = overlayObjection(configuration, trees);
    if (!objection || objection.unchecked) continue;
    const { reason, hint } = objection;
    if (!warn) configuration.fail(reason, { property: "fdt", hint });
    warn(configuration.describe(hint ? `${reason}. ${hint}` : reason, "fdt"));
  }
}
