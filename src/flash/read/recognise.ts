/** Formats that are known by their first bytes. */
import { attempt, FitsealError, optional } from "../../base/errors.ts";
import { formatsLike, loadFormat } from "../../boot-image/table.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { Source } from "../../bytes/source.ts";
import { isTree, readTree } from "../../fdt/read.ts";
import type { Node } from "../../fdt/tree.ts";
import {
  type Fit,
  fitEnd,
  holdsPayloads,
  imagesOf,
  payloadOf,
  payloadRange,
} from "../../fit/fit.ts";
import { type Budget, type Find, problemOf, type Reading } from "./reading.ts";

function imageFind(fit: Fit, image: Node): Find {
  const { name } = image;
  const source = attempt(() => payloadOf(fit, image));
  if (source instanceof FitsealError) {
    return { name, image, offset: 0, source: Source.EMPTY, problem: problemOf(source, image.path) };
  }
  return { name, image, offset: payloadRange(fit, image)!.start, source };
}

function treeOrFit(source: Source, { name, charge }: Budget): Reading {
  const tree = readTree(source, name);
  const images = imagesOf(tree.root);
  const payloads = images.reduce((sum, image) => sum + (image.get("data")?.size ?? 0), 0);
  charge(tree.stored.size - payloads);
  // A control tree can have an /images node of its own.
  const isFit = tree.root.child("images") && !tree.root.has("compatible") ||
    holdsPayloads(tree.root);
  if (!isFit) return { kind: "tree", tree, size: tree.stored.size };
  const fit = { tree, source };
  const size = Math.min(optional(() => fitEnd(fit)) ?? Infinity, source.size);
  return { kind: "fit", fit, size, inside: () => images.map((image) => imageFind(fit, image)) };
}

/** `source` as an image of one boot format. With `expected`, a map says that it is one. */
export async function readAs(
  kind: string,
  source: Source,
  { name }: Budget,
  expected = false,
): Promise<Reading | undefined> {
  const format = await loadFormat(kind);
  const bootImage = attempt(() => format.read(source, name, expected));
  if (bootImage instanceof FitsealError) return { kind, problem: problemOf(bootImage) };
  if (!bootImage) return undefined;
  const { size, parts, problem, signed } = bootImage;
  return {
    ...{ kind, format, bootImage, problem },
    size: problem ? undefined : size,
    covered: signed?.precedes ? parts[0]?.source : undefined,
    inside: () =>
      parts.map(({ indirect, opaque, ...part }) => ({
        ...part,
        restarts: indirect,
        reading: opaque ? { kind: "data" } : undefined,
      })),
  };
}

/** The tree, FIT or boot image that `source` starts with, if it starts with one. */
export async function recognise(source: Source, budget: Budget): Promise<Reading | undefined> {
  const known = withoutPending(source);
  if (isTree(known)) {
    const reading = attempt(() => treeOrFit(source, budget));
    return reading instanceof FitsealError
      ? { kind: "tree", problem: problemOf(reading) }
      : reading;
  }
  let damaged: Reading | undefined;
  for (const kind of formatsLike(known)) {
    const reading = await readAs(kind, source, budget);
    if (reading?.bootImage) return reading;
    damaged ??= reading;
  }
  return damaged;
}
