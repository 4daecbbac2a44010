/** `pre-load`: U-Boot's signed header for the entries that follow it. */
import { askedAt } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { preLoadScheme, writePreLoad } from "../../boot-image/u-boot/pre_load.ts";
import type { Scheme } from "../../crypto/scheme.ts";
import type { Node } from "../../fdt/tree.ts";
import { keyInFile } from "../layout/key_names.ts";
import { quantity } from "../layout/placement.ts";
import {
  type Entry,
  type EntryKind,
  imageOf,
  type Pass,
  refuseToSignLacking,
} from "../pack/entry.ts";
import { argumentOf } from "../pack/inputs.ts";
import { collect, contentOf } from "./collection.ts";

function schemeOf(node: Node): Scheme {
  return askedAt(
    node.at("algo-name"),
    () => preLoadScheme(node.requiredString("algo-name"), node.string("padding-name"), node.path),
  );
}

/** U-Boot checks the bytes right after the header, whatever the description meant. */
export function checkFollowed(entry: Entry, content: readonly Entry[], pass: Pass): void {
  // A header in an image of its own is joined to its data by someone else.
  if (content.some((other) => imageOf(other) !== imageOf(entry))) return;
  const header = pass.position(entry);
  let end = header.start + header.contentsSize;
  for (const other of content) {
    const { start, contentsSize } = pass.position(other);
    if (start !== end && contentsSize > 0) {
      entry.node.fail(
        `U-Boot would check the bytes at ${hex(end)}, but ${other.node.path} is at ${hex(start)}`,
        {
          property: "content",
          hint: "Its content must follow it with no gap. Put padded entries in one section.",
        },
      );
    }
    end += contentsSize;
  }
}

export const preLoad: EntryKind = {
  needs: ["content", "algo-name", "key-name", "header-size", "version"],
  async build(entry, pass) {
    const { node } = entry;
    const { options } = pass;
    const scheme = schemeOf(node);
    const { data, lacks = [] } = await collect(entry, pass);
    refuseToSignLacking(entry, lacks);
    const folder = argumentOf(node, "pre-load-key-path", options);
    const key = keyInFile(node.requiredString("key-name"), folder, node.at("key-name"));
    const [version, headerSize] = [quantity(node, "version")!, quantity(node, "header-size")!];
    if (version >= 2 ** 32) node.fail("version must be one cell", { property: "version" });
    const order = { keyName: key.name, scheme, version, headerSize, label: node.path, at: key.at };
    return { data: writePreLoad(data, order, await options.keys(key)) };
  },
  check: (entry, pass) => checkFollowed(entry, contentOf(entry, pass), pass),
};
