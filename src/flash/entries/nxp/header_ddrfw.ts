/** `nxp-header-ddrfw`: the sizes of the DDR firmware files inside it, and then those files. */
import { littleWords } from "../../../boot-image/header_fields.ts";
import { Source } from "../../../bytes/source.ts";
import { type EntryKind, lacksOf } from "../../pack/entry.ts";
import { assumedPlaces } from "../mkimage.ts";
import { buildEach, childMembers } from "../section.ts";

export const nxpHeaderDdrfw: EntryKind = {
  wraps: true,
  members: childMembers,
  async build({ node, children, frame: { padByte } }, pass) {
    const contents = await buildEach(children, pass);
    const files = contents.map(({ data }) => data);
    if (files.some(({ size }) => size >= 2 ** 32)) node.fail("a file in it has 4 GiB or more");
    return {
      data: Source.join([littleWords(...files.map(({ size }) => size)), ...files]),
      // binman's maps do not count the sizes before them.
      children: assumedPlaces(children, contents, 0),
      lacks: lacksOf(contents),
      padByte,
    };
  },
};
