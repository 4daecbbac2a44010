import { openFile } from "../../bytes/file.ts";
import type { Source } from "../../bytes/source.ts";
import { findPart } from "../read/part.ts";
import { openImage } from "../read/read_image.ts";
import { editParts, storedForm } from "./edit.ts";
import type { EditOptions } from "./options.ts";

/** The image at `path` with the file `dataPath` in `entry`. `compressed` data is stored as it is. */
export async function replaceEntry(
  path: string,
  entry: string,
  dataPath: string,
  { compressed, ...options }: EditOptions & { readonly compressed?: boolean },
): Promise<Source> {
  const root = await openImage(openFile(path), path);
  const part = await findPart(root, entry);
  const contents = new Map([[part, await storedForm(part, openFile(dataPath), compressed)]]);
  return await editParts(root, { contents }, options);
}
