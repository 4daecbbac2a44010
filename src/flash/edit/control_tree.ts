import { fail } from "../../base/errors.ts";
import type { Source } from "../../bytes/source.ts";
import type { PlacedTree } from "../../fdt/appended.ts";
import { openControl } from "../../fit/control.ts";

/**
 * A control tree to change. One that merely ends a packed image is refused, since the sizes, hashes
 * and signatures around it would no longer hold.
 */
export async function openOwnControl(source: Source, name: string): Promise<PlacedTree> {
  const control = openControl(source, name);
  if (control.offset === 0) return control;
  const { kind, children } = (await import("../read/read_image.ts")).dissect(source, name);
  const isAppended = kind === "data" &&
    children.some(({ kind, offset }) => kind === "tree" && offset === control.offset);
  if (isAppended) return control;
  fail("its device tree is packed inside an image, which changing the tree would spoil", {
    at: name,
    hint: "Change the tree before it is packed, or take it out and put it back with " +
      "fitseal extract and fitseal replace.",
  });
}
