/** `pre-load`: U-Boot's signed header for the entries that follow it. */
import { askedAt } from "../../base/errors.ts";
import { preLoadScheme, writePreLoad } from "../../boot-image/u-boot/pre_load.ts";
import { defaultAlgo, PADDINGS, type Scheme } from "../../crypto/scheme.ts";
import type { Node } from "../../fdt/tree.ts";
import { keyInFile } from "../layout/key_names.ts";
import { quantity } from "../layout/placement.ts";
import { type EntryKind, refuseToSignLacking } from "../pack/entry.ts";
import { argumentOf } from "../pack/inputs.ts";
import { checkFollowed } from "../pack/place.ts";
import { collect, CONTENT_FIELD, contentOf } from "./collection.ts";

const USUAL_HEADER_SIZE = 4096;

function schemeOf(node: Node): Scheme {
  return askedAt(
    node.at("algo-name"),
    () => preLoadScheme(node.requiredString("algo-name"), node.string("padding-name"), node.path),
  );
}

export const preLoad: EntryKind = {
  fields: {
    ...CONTENT_FIELD,
    "key-name": { is: "text", help: "The key that signs a pre-load header." },
    "algo-name": {
      is: "text",
      help: "The header's algorithm; by default SHA-256 with the key's kind.",
    },
    "padding-name": { is: PADDINGS, help: "The header's RSA padding; by default pkcs-1.5." },
    "header-size": { is: "size", help: "The header's size; by default 4096." },
    "version": { is: "cell", help: "The version in a pre-load header; by default 1." },
  },
  defaults(node, keys) {
    if (!node.has("version")) node.set("version", 1);
    const key = node.string("key-name");
    if (!key) return;
    if (!node.has("header-size")) node.set("header-size", USUAL_HEADER_SIZE);
    if (!node.has("algo-name")) {
      node.set("algo-name", defaultAlgo(keys.publicKey(key, node.at("key-name")).kind));
    }
  },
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
