/** Inputs that are device trees: blobs or source, and the overlays to apply to them. */
import { askedAt, fail } from "../../base/errors.ts";
import type { Source } from "../../bytes/source.ts";
import { fragmentsOf, SYMBOLS } from "../../fdt/overlay/format.ts";
import { isTree, readTree } from "../../fdt/read.ts";
import type { Node, Tree } from "../../fdt/tree.ts";
import { writeTree } from "../../fdt/write.ts";
import type { Field } from "../../yaml/document.ts";
import type { Input, TreeSpec } from "../schema/common.ts";
import type { StepIo } from "../steps/context.ts";

function nameOf({ file, output }: Input, io: StepIo): string {
  return output ?? io.show(file!);
}

/** Undefined for an input that is not source, which is told by its ending. */
async function compiled(
  { file }: Input,
  source: Source,
  spec: TreeSpec,
  io: StepIo,
): Promise<Tree | undefined> {
  if (!file || !/\.dtso?$/.test(file) || isTree(source)) return undefined;
  const { parseDts } = await import("../../fdt/dts/parse.ts");
  const { files, show, warn } = io;
  const symbols = spec.symbols ?? !!spec.overlays?.length;
  return parseDts(file, source, { files, show, warn, symbols });
}

/** An input that should be a device tree, before its overlays. Source is compiled. */
export async function treeInput(
  input: Input,
  spec: TreeSpec,
  field: Field,
  io: StepIo,
): Promise<Source> {
  const source = await io.input(input, field);
  const tree = await compiled(input, source, spec, io);
  if (tree) return writeTree(tree);
  const name = nameOf(input, io);
  const wanted = spec.symbols && !spec.overlays?.length;
  if (wanted && !(isTree(source) && readTree(source, name).root.child(SYMBOLS))) {
    fail(`${name} is not source, so "symbols" cannot give it /${SYMBOLS}`, {
      at: field.at,
      hint: "Name its .dts here, or compile it with dtc -@.",
    });
  }
  return source;
}

/** Changes `root`, the tree of `base`. `field` is the mapping that has `overlays`. */
export async function applyOverlays(
  root: Node,
  base: Input,
  spec: TreeSpec,
  field: Field,
  io: StepIo,
): Promise<void> {
  for (const [input, where] of field.get("overlays").itemsOf(spec.overlays ?? [])) {
    const { applyOverlay } = await import("../../fdt/overlay/apply.ts");
    const [source, name] = [await io.input(input, where), nameOf(input, io)];
    const overlay = await compiled(input, source, spec, io) ??
      askedAt(where.at, () => readTree(source, name));
    if (fragmentsOf(overlay.root).length === 0) {
      fail(`${name} is not an overlay: it has no fragment, and would change nothing`, {
        at: where.at,
        hint: 'After "/dts-v1/; /plugin/;", write "&label { ... };" or "&{/path} { ... };".',
      });
    }
    const place = `${where.at}: cannot apply ${name} to ${nameOf(base, io)}`;
    askedAt(place, () => applyOverlay(root, overlay.root));
  }
}
