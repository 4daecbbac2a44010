/** Reads a configuration's signed bytes back into the part of the FIT that they cover. */
import { fail } from "../base/errors.ts";
import { isSettled, pendingIn } from "../bytes/deferred.ts";
import { sameContent } from "../bytes/search.ts";
import { FillStore, Source } from "../bytes/source.ts";
import { DeferredDigest } from "../crypto/digest.ts";
import { Tag } from "../fdt/format.ts";
import { MAX_TAGS, readStructure, TagReader } from "../fdt/read.ts";
import { StringTable } from "../fdt/strings.ts";
import type { Node } from "../fdt/tree.ts";
import { configurationsOf, IMAGE_ROLES, referencesOf } from "../fit/fit.ts";
import { configurationMessage, signedNodes } from "../fit/regions.ts";
import { configurationObjection, treeObjection } from "../fit/signable.ts";

const MAX_MESSAGE = 16 << 20;

function refuse(reason: string): never {
  fail(reason);
}

/** The tags end where the string table starts, and only reading them tells where that is. */
function tagsEnd(message: Source): number {
  const tags = new TagReader(message, 0, message.size, { nameAt: () => "" }, refuse);
  for (let count = 0; count < MAX_TAGS; count++) {
    const tag = tags.word();
    if (tag === Tag.finish) return tags.at;
    if (tag === Tag.begin) tags.nodeName();
    if (tag === Tag.property) tags.property();
  }
  refuse("it has too many tags");
}

/** The bytes, with one filler byte for each that is still to come. */
export function masked(source: Source, filler: number): Source {
  const pending = new Set<unknown>(pendingIn(source));
  return Source.join(source.spans.map(({ store, offset, length }) => {
    return Source.over(pending.has(store) ? FillStore.of(filler) : store, length, offset);
  }));
}

/** Only a whole digest may be open, and only as a hash: anything else could hide any value. */
function checkOpenValues(root: Node): void {
  for (const node of root.walk()) {
    for (const [name, { value }] of node.properties) {
      if (isSettled(value)) continue;
      const [{ store, length }, ...rest] = value.spans;
      const isHash = name === "value" && node.name.startsWith("hash") && rest.length === 0 &&
        store instanceof DeferredDigest && store.size === length &&
        store.name === node.string("algo");
      if (!isHash) refuse(`the value of ${name} in ${node.path} is hidden`);
    }
  }
}

/** The one configuration. Fails unless the message is exactly what U-Boot would hash for it. */
export function readConfigurationMessage(message: Source): Node {
  if (message.size > MAX_MESSAGE) refuse(`it is over the limit of ${MAX_MESSAGE >> 20} MiB`);
  const end = tagsEnd(message);
  const strings = new StringTable(message.read(end));
  const { root } = readStructure(new TagReader(message, 0, end, strings, refuse), "", refuse);
  const tree = { root, strings, reservations: [], bootCpu: 0 };
  checkOpenValues(root);
  const [configuration, other] = configurationsOf(root);
  if (!configuration || other) refuse("it does not cover exactly one configuration");
  for (const { property, name } of referencesOf(configuration)) {
    if (!name || !Object.hasOwn(IMAGE_ROLES, property) || root.child("images")?.child(name)) {
      continue;
    }
    refuse(`its ${property} "${name}" is named but not covered`);
  }
  const objection = treeObjection(root) ?? configurationObjection(tree, configuration);
  if (objection) refuse(`${objection.node.path}: ${objection.reason}`);
  const again = configurationMessage(tree, signedNodes(configuration), strings.bytes.length);
  if (!sameContent(masked(again, 0), masked(message, 0))) {
    refuse("it covers more than the configuration and its images");
  }
  return configuration;
}
