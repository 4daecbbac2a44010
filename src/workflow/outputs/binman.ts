/** `binman:` outputs: one file of those that a binman description gives. */
import { dirname } from "node:path";
import { fail } from "../../base/errors.ts";
import { choices } from "../../base/suggest.ts";
import type { Source } from "../../bytes/source.ts";
import { loadTree } from "../../fdt/dts/parse.ts";
import type { Node, Tree } from "../../fdt/tree.ts";
import { binmanNode, imageNames, imageNodes } from "../../flash/pack/description.ts";
import { packImages } from "../../flash/pack/pack.ts";
import type { Field } from "../../yaml/document.ts";
import type { BinmanOutput } from "../schema/binman.ts";
import type { OutputContext, StepIo } from "../steps/context.ts";
import { filesWithStandIns } from "./payload.ts";

function chosenImage(description: Tree, wanted: string | undefined, field: Field): string {
  const names = imageNames(description);
  if (wanted === undefined ? names.length === 1 : names.includes(wanted)) return wanted ?? names[0];
  fail(wanted ? `the description has no image "${wanted}"` : 'say which image with "image"', {
    at: field.get("image").at,
    hint: choices(wanted ?? "", names),
  });
}

async function storedEntries(
  image: Node,
  spec: BinmanOutput,
  field: Field,
  io: StepIo,
): Promise<Map<Node, { stored: Source }>> {
  const given = new Map<Node, { stored: Source }>();
  for (const [path, input, where] of field.entriesOf(spec.stored ?? {})) {
    const node = image.find(path);
    if (!node || node === image) {
      const paths = image.walk().slice(1).map((entry) => entry.path.slice(image.path.length + 1));
      fail(`the image has no entry "${path}"`, { at: where.keyAt, hint: choices(path, paths) });
    }
    given.set(node, { stored: await io.input(input, where) });
  }
  return given;
}

export function makeBinman(
  spec: BinmanOutput,
  { field, timestamp, step }: OutputContext,
): Promise<Source> {
  const settings = [...field.members].filter(([key]) => key !== "verify");
  return step({
    kind: "pack",
    parameters: { ...Object.fromEntries(settings), timestamp },
    async run(io): Promise<Source> {
      const files = await filesWithStandIns(spec.binman, spec.inputs, field.get("inputs"), io);
      const folders = [dirname(spec.binman), ...spec.include ?? []];
      const reading = { files, includePaths: folders, show: io.show, warn: io.warn };
      const description = loadTree(spec.binman, reading, field.get("binman").at);
      const chosen = chosenImage(description, spec.image, field);
      const node = imageNodes(binmanNode(description)).get(chosen)!;
      const [image] = await packImages(description, {
        files,
        folders,
        args: new Map(Object.entries(spec.args ?? {})),
        given: await storedEntries(node, spec, field.get("stored"), io),
        select: [chosen],
        keys: () => io.keys,
        timestamp,
        warn: io.warn,
        update: spec.update ?? true,
        expand: spec.expand ?? true,
        separateControlTree: Object.hasOwn(spec.inputs ?? {}, "u-boot.dtb"),
      });
      if (spec.copy === undefined) return image.file.source;
      return image.copies.find(({ name }) => name === spec.copy)?.source ??
        fail(`nothing in the image "${image.name}" has the filename "${spec.copy}"`, {
          at: field.get("copy").at,
          hint: choices(spec.copy, image.copies.map(({ name }) => name)),
        });
    },
  });
}
