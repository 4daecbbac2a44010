/** `atf-fip`: a Firmware Image Package of the entries inside it. */
import { choices, namesOf, rowOf } from "../../base/suggest.ts";
import {
  FIP_TYPES,
  fipName,
  readFip,
  UUID_SIZE,
  writeFip,
} from "../../boot-image/trusted-firmware/fip.ts";
import { toHex } from "../../bytes/encoding.ts";
import type { Node } from "../../fdt/tree.ts";
import { alignment } from "../layout/placement.ts";
import { type EntryKind, lacksOf } from "../pack/entry.ts";
import { buildEach, childMembers } from "./section.ts";

export function uuidOf(node: Node): string {
  if (Object.hasOwn(FIP_TYPES, node.name)) return FIP_TYPES[node.name];
  const uuid = node.get("fip-uuid");
  if (uuid) {
    const digits = uuid.size === UUID_SIZE ? toHex(uuid.read()) : "";
    if (/[^0]/.test(digits)) return digits;
    node.fail(`fip-uuid must be ${UUID_SIZE} bytes, not all zero`, { property: "fip-uuid" });
  }
  const type = node.string("fip-type") ??
    node.fail("it needs fip-type or fip-uuid, since its name is no FIP type", {
      hint: choices(node.name, namesOf(FIP_TYPES)),
    });
  return rowOf(FIP_TYPES, type, "FIP type", node.at("fip-type"));
}

export const atfFip: EntryKind = {
  members: (node) =>
    childMembers(node).map(({ node }) => {
      const plain = Object.hasOwn(FIP_TYPES, node.name) && !node.has("type");
      return { node, type: plain ? "blob-ext" : undefined, whole: true };
    }),
  async build(entry, pass) {
    const { node, children } = entry;
    const align = alignment(node, "fip-align");
    const uuids = children.map(({ node }) => uuidOf(node));
    const repeated = uuids.findIndex((uuid, i) => uuids.indexOf(uuid) < i);
    if (repeated >= 0) {
      children[repeated].node.fail(
        `a loader would find only the first ${fipName(uuids[repeated])}`,
      );
    }
    const contents = await buildEach(children, pass);
    const files = children.map(({ node }, i) => {
      return { uuid: uuids[i], flags: node.bigint("fip-flags") ?? 0n, data: contents[i].data };
    });
    const data = writeFip(files, { flags: node.bigint("fip-hdr-flags"), align });
    const placed = readFip(data, node.at()).files.map(({ offset, data }, i) => {
      return { entry: children[i], built: contents[i], offset, size: data.size };
    });
    return { data, children: placed, lacks: lacksOf(contents), padByte: entry.frame.padByte };
  },
};
