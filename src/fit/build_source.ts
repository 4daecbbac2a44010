/** An unsigned FIT from an `.its` file on disk. */
import { diskFiles } from "../bytes/files.ts";
import type { Source } from "../bytes/source.ts";
import { loadTree } from "../fdt/dts/parse.ts";
import { buildFit } from "./build.ts";
import { awaitsEncryption } from "./cipher.ts";
import { configurationsOf, imagesOf } from "./fit.ts";
import { checkOverlays } from "./overlays.ts";

type Options = Parameters<typeof buildFit>[1] & { readonly include?: readonly string[] };

export async function buildFromSource(
  path: string,
  { include, ...options }: Options,
): Promise<Source> {
  const { warn } = options;
  const tree = loadTree(path, { files: diskFiles(), includePaths: include, warn });
  for (const image of imagesOf(tree.root).filter(awaitsEncryption)) {
    warn(image.describe('it stays plain text until "fitseal sign" encrypts it'));
  }
  await checkOverlays(configurationsOf(tree.root), { warn });
  return await buildFit(tree, options);
}
