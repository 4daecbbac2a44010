/** `u-boot-env`: lines of NAME=VALUE in the form of a redundant environment. */
import { Buffer } from "node:buffer";
import { bothBases } from "../../base/numbers.ts";
import { environmentImage } from "../../boot-image/environment.ts";
import type { Source } from "../../bytes/source.ts";
import { MAX_TEXT_SIZE } from "../../bytes/text.ts";
import { byteOf } from "../layout/placement.ts";
import type { EntryKind } from "../pack/entry.ts";
import { readBlob } from "./blob.ts";

/** Values are bytes, in no particular encoding. */
function variablesIn(text: Source): string[] {
  // U-Boot would stop reading at an empty line, and lose the variables after it.
  return Buffer.from(text.read()).toString("latin1").split(/\r\n|\r|\n/).filter(Boolean);
}

export const environment: EntryKind = {
  fields: { "fill-byte": { is: "byte", help: "The byte after an environment's variables." } },
  needs: ["size"],
  takesFile: true,
  async build(entry, pass) {
    const { node, rules, type } = entry;
    if (rules.extend) node.fail("an environment's CRC covers a fixed size, so it cannot extend");
    const { data: text } = await readBlob(entry, node.string("filename") ?? type, false, pass);
    if (text.size > MAX_TEXT_SIZE) {
      node.fail(`its file of ${bothBases(text.size)} bytes is too large`);
    }
    const storage = { size: rules.size ?? 0, fill: byteOf(node, "fill-byte"), redundant: true };
    const refuse = (needed: number): never =>
      node.fail(
        `its variables need ${bothBases(needed)} bytes, but its size is ${bothBases(storage.size)}`,
        { property: "size" },
      );
    return { data: environmentImage(variablesIn(text), storage, refuse) };
  },
};
