/** `fit`: a FIT whose images are sections. */
import type { Source } from "../../bytes/source.ts";
import { newTree, type Node } from "../../fdt/tree.ts";
import { buildFit } from "../../fit/build.ts";
import { allSignatures, imagesOf, payloadRange, readFit } from "../../fit/fit.ts";
import { keyOrigins, signFit } from "../../fit/sign.ts";
import type { Keyring } from "../../keys/keyring.ts";
import { keyNameIn } from "../layout/key_names.ts";
import { alignment, quantity } from "../layout/placement.ts";
import {
  type Built,
  type Entry,
  type EntryKind,
  isPattern,
  type KeyWanted,
  lacksOf,
  type Pass,
  type Placed,
  refuseToSignLacking,
} from "../pack/entry.ts";
import { argumentOf } from "../pack/inputs.ts";
import { describeFit } from "./fit_description.ts";
import { buildEach } from "./section.ts";

/** A cipher node without a key's name only describes data that was encrypted beforehand. */
function ownCiphers(root: Node): Node[] {
  return imagesOf(root).flatMap((image) => image.child("cipher") ?? [])
    .filter((cipher) => cipher.has("key-name-hint"));
}

function engineOf(node: Node): KeyWanted["engine"] {
  const name = node.string("fit,engine");
  return name ? { name, uri: node.string("fit,engine-keydir") ?? "" } : undefined;
}

/** The keys of one FIT, each from the folder where it is. Undefined where it names none. */
async function keysOf(
  { node }: Entry,
  root: Node,
  { options }: Pass,
): Promise<Keyring | undefined> {
  const folder = argumentOf(node, "keydir", options) || undefined;
  const rings = new Map<string, Keyring>();
  for (const user of [...allSignatures(root), ...ownCiphers(root)]) {
    const name = keyNameIn(user);
    const endings = user.name === "cipher" ? [".bin"] : [".key", ".pem", ".crt"];
    const engine = user.name === "cipher" ? undefined : engineOf(node);
    const keys = await options.keys({
      name,
      folder,
      endings,
      engine,
      at: user.at("key-name-hint"),
    });
    for (const each of [name, user.string("iv-name-hint") ?? name]) rings.set(each, keys);
  }
  if (rings.size === 0) return undefined;
  return {
    lookup: (name) => rings.get(name)?.lookup(name),
    publicKey: (name, at) => rings.get(name)!.publicKey(name, at),
    carried: (name, at) => rings.get(name)!.carried(name, at),
    signature: (order) => rings.get(order.keyName)!.signature(order),
    secret: (name, size, at) => rings.get(name)!.secret(name, size, at),
  };
}

/** Where the images that are entries ended up in the finished FIT. */
function placesIn(data: Source, entry: Entry, contents: readonly Built[]): Placed[] {
  const fit = readFit(data, entry.node.path);
  return entry.children.flatMap((child, i) => {
    if (isPattern(child)) return [];
    const { start, end } = payloadRange(fit, fit.tree.root.find(`images/${child.node.name}`)!)!;
    return [{ entry: child, built: contents[i], offset: start, size: end - start }];
  });
}

export const fit: EntryKind = {
  members: (node) => imagesOf(node).map((node) => ({ node, type: "section" })),
  async build(entry, pass) {
    const { node } = entry;
    const { timestamp, warn } = pass.options;
    const contents = await buildEach(entry.children, pass);
    const lacks = lacksOf(contents);
    const root = describeFit(entry, contents, pass.options);
    const secured = node.has("fit,sign") || node.has("fit,encrypt");
    if (secured && allSignatures(root).length > 0) refuseToSignLacking(entry, lacks);
    const keys = secured ? await keysOf(entry, root, pass) : undefined;
    if (secured && !keys) {
      warn(node.describe("it has no signature or cipher node, so it is not signed"));
    }
    const position = quantity(node, "fit,external-offset");
    const external = position === undefined
      ? undefined
      : { position: position || undefined, align: alignment(node, "fit,align") };
    const origins = keyOrigins(root);
    const skipEncryption = ownCiphers(root).length === 0;
    let data = buildFit(newTree(root), {
      timestamp,
      warn,
      external,
      refuse: "broken",
      ignoreSignatures: !secured,
    });
    if (keys) {
      data = await signFit(data, node.path, { keys, timestamp, warn, origins, skipEncryption });
    }
    return { data, children: placesIn(data, entry, contents), lacks, padByte: entry.frame.padByte };
  },
};
