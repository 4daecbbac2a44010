/** What the writer and the reader of a TOC0 agree on: a main header, and one for each item. */
import { joinBytes, littleEndian, utf8 } from "../../bytes/encoding.ts";

export const TITLE = "TOC0 image";
export const MAIN = { count: 24, length: 28, end: 44, size: 48 } as const;
export const ITEM = { id: 0, offset: 4, length: 8, load: 20, end: 28, size: 32 } as const;

/** By the names that `mkimage -l` gives them. The ROM passes over any other item. */
export const ITEM_IDS = { Certificate: 0x10101, Firmware: 0x10202, Key: 0x10303 } as const;

export const MARKS = {
  start: joinBytes(utf8("TOC0.GLH"), littleEndian(0x89119800, 4)),
  end: utf8("MIE;"),
  itemEnd: utf8("IIE;"),
} as const;
