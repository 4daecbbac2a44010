/** Intel's Firmware Interface Table, which has nothing to do with U-Boot's FIT, and its pointer. */
import { hex } from "../../../base/numbers.ts";
import { littleWords } from "../../../boot-image/header_fields.ts";
import { littleEndian, utf8 } from "../../../bytes/encoding.ts";
import { Source } from "../../../bytes/source.ts";
import type { Entry, EntryKind } from "../../pack/entry.ts";

const TABLE_ALIGNMENT = 16;
/** Where the processor looks for the table's address. */
const POINTER_ADDRESS = 0xffffffc0;
const VERSION = 0x100;
/** The type of the header's row, with the bit that says that it has a checksum. */
const HEADER_TYPE = 0x80;
const HEADER_CHECKSUM = 0x7d;

/** A table whose only row is its header. */
export const interfaceTable: EntryKind = {
  prepare: ({ rules }) => ({ ...rules, align: TABLE_ALIGNMENT }),
  build: () => ({
    data: Source.join([
      utf8("_FIT_   "),
      littleWords(1),
      littleEndian(VERSION, 2),
      Uint8Array.of(HEADER_TYPE, HEADER_CHECKSUM),
    ]),
  }),
};

function tableBeside({ node, parent }: Entry): Entry {
  return parent!.children.find(({ type }) => type === "intel-fit") ??
    node.fail("it needs an intel-fit in the same section");
}

export const interfaceTablePointer: EntryKind = {
  prepare({ node, rules, parent }) {
    if (rules.offset === undefined && parent!.frame.skip === 0) {
      node.fail(`it goes at ${hex(POINTER_ADDRESS)}, so its section needs end-at-4gb`);
    }
    return { ...rules, offset: rules.offset ?? POINTER_ADDRESS };
  },
  build(entry, pass) {
    const table = tableBeside(entry);
    const { imagePos = 0 } = pass.position(table);
    return { data: Source.of(littleEndian(imagePos + table.rules.padBefore, 8)) };
  },
};
