/** `collection`: the contents of other entries, in this image or in another. */
import { Source } from "../../bytes/source.ts";
import { referencedNodes } from "../layout/templates.ts";
import {
  type Built,
  entriesIn,
  type Entry,
  type EntryFields,
  type EntryKind,
  lacksOf,
  type Pass,
} from "../pack/entry.ts";
import { buildEach } from "./section.ts";

/** The entries that `property` refers to. */
export function contentOf({ node }: Entry, { images }: Pass, property = "content"): Entry[] {
  const entries = images.flatMap(entriesIn);
  const targets = referencedNodes(node, property);
  if (targets.length === 0) node.fail(`its ${property} is empty`, { property });
  return targets.map((target) =>
    entries.find((entry) => entry.node === target) ??
      node.fail(`its ${property} ${target.path} is not an entry`, { property })
  );
}

export async function collect(entry: Entry, pass: Pass, property?: string): Promise<Built> {
  const contents = await buildEach(contentOf(entry, pass, property), pass);
  return { data: Source.join(contents.map(({ data }) => data)), lacks: lacksOf(contents) };
}

export const CONTENT_FIELD: EntryFields = {
  content: { is: "entries", help: "The entries that it copies or signs, by name or path." },
};

export const collection: EntryKind = { needs: ["content"], fields: CONTENT_FIELD, build: collect };
