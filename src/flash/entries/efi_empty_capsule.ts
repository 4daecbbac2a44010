/** `efi-empty-capsule`: tells a board with two banks to accept an update, or to revert it. */
import { oneOf } from "../../base/suggest.ts";
import type { EntryKind } from "../pack/entry.ts";
import { GUID_FIELD, imageGuidOf } from "./efi_capsule.ts";

const TYPES = ["accept", "revert"] as const;

export const efiEmptyCapsule: EntryKind = {
  needs: ["capsule-type"],
  fields: {
    ...GUID_FIELD,
    "capsule-type": { is: TYPES, help: "What an empty capsule asks of the board." },
  },
  // With no entries, but as in binman its `filename` names a copy to write.
  members: () => [],
  async build({ node }) {
    const { writeEmptyCapsule } = await import("../../boot-image/uefi/capsule.ts");
    const type = oneOf(
      node.requiredString("capsule-type"),
      TYPES,
      "capsule-type",
      node.at("capsule-type"),
    );
    return { data: writeEmptyCapsule(type === "accept" ? imageGuidOf(node) : undefined) };
  },
};
