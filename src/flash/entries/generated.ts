/** Entries that need no file: `fill`, `text` and `null`. */
import { utf8 } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { byteOf } from "../layout/placement.ts";
import type { EntryKind } from "../pack/entry.ts";
import { argumentOf } from "../pack/inputs.ts";

export const fill: EntryKind = {
  fields: { "fill-byte": { is: "byte", help: "The byte of a fill." } },
  needs: ["size"],
  build({ node, rules }) {
    const padByte = byteOf(node, "fill-byte");
    return { data: Source.fill(rules.size ?? 0, padByte), padByte };
  },
};

export const text: EntryKind = {
  fields: { text: { is: "text", help: "The text of a text entry." } },
  build({ node }, { options }) {
    const label = argumentOf(node, "text-label", options);
    const value = node.string("text") || (label && argumentOf(node, label, options));
    if (value) return { data: Source.of(utf8(value)) };
    return node.fail(label ? `there is no text for the label "${label}"` : "it needs text", {
      hint: `Give it a text property, or a text-label and the argument ${label ?? "LABEL"}=TEXT.`,
    });
  },
};

export const nothing: EntryKind = {
  needs: ["size"],
  build: () => ({ data: Source.EMPTY, transparent: true }),
};
