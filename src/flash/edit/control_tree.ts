/** A control tree to change: a file of its own, or the last thing in a program or boot image. */
import { fail, type Warn } from "../../base/errors.ts";
import type { Source } from "../../bytes/source.ts";
import { writeOwnTree } from "../../fdt/appended.ts";
import { isTree } from "../../fdt/read.ts";
import type { Node } from "../../fdt/tree.ts";
import { openControl } from "../../fit/control.ts";
import { APPENDED, isSignedHeader, type Part, walkParts } from "../read/part.ts";

// The cast hides a module from Deno's look ahead, which would read all that it imports.
const loadReadImage = (): Promise<typeof import("../read/read_image.ts")> =>
  import("../read/read_image.ts" as string);
const loadEdit = (): Promise<typeof import("./edit.ts")> => import("./edit.ts" as string);

interface OwnControl {
  readonly root: Node;
  /** The file with the tree as it is now, and every header around it made true again. */
  write(warn: Warn): Promise<Source>;
}

/** The tree that a board would run with, where nothing but padding and trailers follows it. */
function lastTreeIn(file: Part): Part | undefined {
  const last = [...walkParts(file, ({ fit }) => !fit)].findLast(({ tree, fit }) => tree ?? fit);
  return last?.tree && (last.name === APPENDED || last.parent?.bootImage) ? last : undefined;
}

/** Only a header that has no signature can be made true again here. */
function isEditable({ parent }: Part): boolean {
  if (!parent) return true;
  return (parent.kind === "data" || !!parent.bootImage && !isSignedHeader(parent)) &&
    isEditable(parent);
}

export async function openOwnControl(source: Source, name: string): Promise<OwnControl> {
  if (isTree(source)) {
    const control = openControl(source, name);
    return { root: control.tree.root, write: () => Promise.resolve(writeOwnTree(source, control)) };
  }
  const file = await (await loadReadImage()).readImage(source, name);
  const part = lastTreeIn(file);
  // This fails where there is no tree at all.
  const control = openControl(part?.contents ?? source, name);
  if (!part || !isEditable(part)) {
    fail("its device tree is packed inside an image, which changing the tree would spoil", {
      at: name,
      hint: "Change the tree before it is packed, or take it out and put it back with " +
        "fitseal extract and fitseal replace.",
    });
  }
  return {
    root: control.tree.root,
    async write(warn): Promise<Source> {
      const contents = new Map([[part, writeOwnTree(part.contents, control)]]);
      return await (await loadEdit())
        .editParts(file, { contents }, {
          timestamp: 0,
          warn,
        });
    },
  };
}
