/** `atf-fip`: a Firmware Image Package of the entries inside it. */
import {
  FIP_TYPES,
  fipName,
  readFip,
  uuidOf,
  writeFip,
} from "../../boot-image/trusted-firmware/fip.ts";
import { alignment } from "../layout/placement.ts";
import { type EntryKind, lacksOf } from "../pack/entry.ts";
import { buildEach, childMembers } from "./section.ts";

export const atfFip: EntryKind = {
  wraps: true,
  fields: {
    "fip-align": { is: "size", help: "The alignment of each file in a FIP." },
    "fip-hdr-flags": { is: "address", help: "The flags in a FIP's header." },
  },
  memberFields: {
    "fip-type": { is: "text", help: "What a file in a FIP is, as fiptool names it." },
    "fip-uuid": { is: "uuid", help: "Its UUID, where fiptool has no name for it." },
    "fip-flags": { is: "address", help: "Its flags in the FIP." },
  },
  isFileName: (name) => Object.hasOwn(FIP_TYPES, name),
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
