/** `u-boot-env`: lines of NAME=VALUE in the form of a redundant environment. */
import { Buffer } from "node:buffer";
import { bothBases } from "../../base/numbers.ts";
import { Source } from "../../bytes/source.ts";
import { MAX_TEXT_SIZE } from "../../bytes/text.ts";
import { digest } from "../../crypto/digest.ts";
import { byteOf } from "../layout/placement.ts";
import type { EntryKind } from "../pack/entry.ts";
import { readBlob } from "./blob.ts";

/** The CRC, then the flag that marks this copy as the active one. */
const HEADER_SIZE = 5;
const ACTIVE = Uint8Array.of(1);

/** Each line and then the list end with NUL. Values are bytes, in no particular encoding. */
function variablesIn(text: Source): Source {
  const lines = Buffer.from(text.read()).toString("latin1").split(/\r\n|\r|\n/);
  // U-Boot would stop reading at an empty line, and lose the variables after it.
  const list = lines.filter(Boolean).map((line) => `${line}\0`).join("");
  return Source.of(new Uint8Array(Buffer.from(`${list}\0`, "latin1")));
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
    const [variables, size] = [variablesIn(text), rules.size ?? 0];
    if (HEADER_SIZE + variables.size > size) {
      const needed = bothBases(HEADER_SIZE + variables.size);
      node.fail(`its variables need ${needed} bytes, but its size is ${bothBases(size)}`, {
        property: "size",
      });
    }
    const body = variables.padTo(size - HEADER_SIZE, byteOf(node, "fill-byte"));
    return { data: Source.join([digest("crc32", body).toReversed(), ACTIVE, body]) };
  },
};
