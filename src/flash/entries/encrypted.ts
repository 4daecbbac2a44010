/** `encrypted`: says how data that is already encrypted is decrypted. It has no bytes itself. */
import { secretOf } from "../../bytes/secret.ts";
import { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import type { EntryKind, PackOptions } from "../pack/entry.ts";
import { openInput } from "../pack/inputs.ts";

const MAX_KEY_SIZE = 1024;

function smallFile(node: Node, property: string, options: PackOptions): Uint8Array | undefined {
  if (!node.has(property) && !options.given?.get(node)?.[property]) return undefined;
  const source = openInput(node, property, node.string(property) ?? "", options);
  if (source.size <= MAX_KEY_SIZE) return source.read();
  node.fail(`${property} names a file of ${source.size} bytes, and the limit is ${MAX_KEY_SIZE}`, {
    property,
  });
}

export const encrypted: EntryKind = {
  fields: {
    "algo": { is: "text", help: "The cipher of encrypted data." },
    "iv-filename": { is: "input", help: "The IV of encrypted data." },
    "key-filename": {
      is: "input",
      help: "The key of encrypted data, which then is in the image's map.",
    },
    "key-source": { is: "text", help: "Where the board finds the key of encrypted data." },
  },
  needs: ["algo"],
  prepare({ node }, options) {
    const iv = smallFile(node, "iv-filename", options) ?? node.fail("it needs iv-filename");
    const key = smallFile(node, "key-filename", options);
    if (!key && !node.has("key-source")) node.fail("it needs key-filename or key-source");
    if (node.parent!.child("cipher")) node.fail(`${node.parent!.path} already has a cipher node`);
    node.parent!.ensure("cipher", node.at()).setAll({
      "algo": node.get("algo"),
      iv,
      "key": key && secretOf(key),
      "key-source": node.get("key-source"),
    });
  },
  build: () => ({ data: Source.EMPTY }),
};
