/** `renesas-rcar4-sa0`: a section that starts with the header from which an R-Car Gen4 ROM loads it. */
import { alignUp, hex, KIB } from "../../base/numbers.ts";
import { address32, checkFits, withFields } from "../../boot-image/header_fields.ts";
import { Source } from "../../bytes/source.ts";
import type { EntryKind } from "../pack/entry.ts";
import { childMembers, section } from "./section.ts";

const ADDRESS = "renesas,loader-address";
const HEADER_SIZE = 256 * KIB;
/** The rest of the header is erased flash. */
const FIELD = { bootParameter: 0, flags: 0x300c, address: 0x3154, words: 0x3264 } as const;
const BLOCK = 4 * KIB;
const MAX_LOADED = 944 * KIB;

export const renesasSa0: EntryKind = {
  needs: [ADDRESS],
  wraps: true,
  fields: { [ADDRESS]: { is: "address", help: "Where the R-Car ROM loads the entries inside." } },
  members: childMembers,
  async build(entry, pass) {
    const { node, frame } = entry;
    const built = await section.build(entry, pass);
    const covered = built.children!.find(({ offset, size }) =>
      size > 0 && offset - frame.skip < HEADER_SIZE
    );
    covered?.entry.node.fail(`it lies under the header, which takes ${hex(HEADER_SIZE)} bytes`, {
      property: "offset",
      hint: `Give the first entry the offset ${hex(frame.skip + HEADER_SIZE)}.`,
    });
    const loaded = built.data.padTo(HEADER_SIZE).slice(HEADER_SIZE);
    const at = `${node.at()}: ${node.path}`;
    checkFits("the loader", loaded.size, "the ROM loads", MAX_LOADED, at);
    const header = withFields(Source.fill(HEADER_SIZE, 0xff), {
      [FIELD.bootParameter]: 0,
      [FIELD.flags]: 0,
      [FIELD.address]: address32(node.bigint(ADDRESS)!, "loader address", at),
      [FIELD.words]: alignUp(loaded.size, BLOCK) / 4,
    });
    return { ...built, data: Source.join([header, loaded]) };
  },
};
