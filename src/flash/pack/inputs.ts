/** Finding the files and arguments that entries ask for. */
import { isAbsolute, normalize } from "node:path";
import { hex } from "../../base/numbers.ts";
import { portable, under } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import type { Entry, PackOptions, Pass } from "./entry.ts";

/** An entry argument, or else the node's property of that name. */
export function argumentOf(node: Node, name: string, { args }: PackOptions): string | undefined {
  return args?.get(name) ?? node.string(name);
}

/** Whether an argument is set, as a Makefile passes a Kconfig option. */
export function isSwitchedOn(name: string, { args }: PackOptions): boolean {
  return !["", "n", "0"].includes(args?.get(name) ?? "");
}

/** A property's number, for a field that holds no more than `most`. */
export function numberUpTo(node: Node, property: string, most = 0xffffffff): number | undefined {
  const value = node.number(property);
  if (value === undefined || value <= most) return value;
  node.fail(`${property} is ${hex(value)}, and can be at most ${hex(most)}`, { property });
}

type Search = Pick<PackOptions, "files" | "folders">;

export function findInput(name: string, { files, folders }: Search): string | undefined {
  return folders.map((folder) => under(folder, name)).find((path) => files.exists(path));
}

export function refuseMissing(
  node: Node,
  name: string,
  { folders }: Search,
  property?: string,
): never {
  const where = isAbsolute(name) ? "" : ` in ${folders.join(", ")}`;
  node.fail(`there is no file "${name}"${where}`, { property });
}

/** The file that `property` names, or the data that is given in its place. */
export function openInput(
  node: Node,
  property: string,
  name: string,
  options: PackOptions,
): Source {
  return options.given?.get(node)?.[property] ?? options.files.open(
    findInput(name, options) ?? refuseMissing(node, name, options, property),
    node.at(property),
  );
}

/** The file that an image is written to, or that a container is copied to. */
export function outputNameOf({ node, name, kind, parent }: Entry): string | undefined {
  const isCopied = kind.members && !kind.takesFile;
  const file = isCopied && node.string("filename") || (parent ? undefined : `${name}.bin`);
  return file && portable(normalize(file));
}

/**
 * The image or container before `reader` that is written to the file `name`. Descriptions pass
 * data on in this way, and a file of that name on disk would be from an earlier build.
 */
export function producerOf(reader: Entry, name: string, { images }: Pass): Entry | undefined {
  const wanted = portable(normalize(name));
  let found: Entry | undefined;
  const reaches = (entry: Entry): boolean => {
    if (entry === reader || entry.children.some(reaches)) return true;
    const link = entry.parent ? undefined : entry.node.string("symlink");
    if (outputNameOf(entry) === wanted || link === wanted) found = entry;
    return false;
  };
  images.some(reaches);
  return found;
}
