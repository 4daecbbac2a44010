/** How the release that `init --like` drafted differs from the image that it is to replace. */
import { trail } from "../flash/read/trail.ts";
import type { Likeness } from "../workflow/init/from_image.ts";
import { diffImages } from "./diff/diff.ts";
import type { Difference } from "./diff/difference.ts";

/** Nodes that have new names are left out: all would differ, and that has been said. */
export async function lossesOf({ trial, renamed }: Likeness): Promise<Difference[]> {
  if (!trial) return [];
  const { shipped, made, rehearsal: { plan: { graph, outputs } } } = trial;
  const names = outputs.flatMap(({ dependencies }) => dependencies.names("signing key"));
  const keys = new Map(names.map((name) => [name, graph.options.keys.publicKey(name)]));
  const isRenamed = (place: string): boolean =>
    renamed.some((part) => place.startsWith(`${trail(part)} > /`));
  return (await diffImages(shipped, made, { keys }))
    .filter(({ harmless, place }) => !harmless && !isRenamed(place));
}
