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

/** The entries that `content` refers to. */
export function contentOf({ node }: Entry, { images }: Pass): Entry[] {
  const entries = images.flatMap(entriesIn);
  const targets = referencedNodes(node, "content");
  if (targets.length === 0) node.fail("its content is empty", { property: "content" });
  return targets.map((target) =>
    entries.find((entry) => entry.node === target) ??
      node.fail(`its content ${target.path} is not an entry`, { property: "content" })
  );
}

export async function collect(entry: Entry, pass: Pass): Promise<Built> {
  const contents = await buildEach(contentOf(entry, pass), pass);
  return { data: Source.join(contents.map(({ data }) => data)), lacks: lacksOf(contents) };
}

export const CONTENT_FIELD: EntryFields = {
  content: { is: "entries", help: "The entries that it copies or signs, by name or path." },
};

export const collection: EntryKind = { needs: ["content"], fields: CONTENT_FIELD, build: collect };
