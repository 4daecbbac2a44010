/** The fields of ST's header for STM32MP, as ST's wiki and TF-A's boot_api.h give them. */
import { utf8 } from "../../bytes/encoding.ts";

export const TITLE = "STM32 image";
export const MAGIC = utf8("STM2");
export const FIELD = {
  signature: 4,
  sum: 0x44,
  /** The signature covers all from here to the program's end. */
  version: 0x48,
  minor: 0x49,
  major: 0x4a,
  length: 0x4c,
  entry: 0x50,
  load: 0x58,
  counter: 0x60,
  flags: 0x64,
} as const;

/** `curve` is followed by the key. */
export const V1 = { size: 0x100, curve: 0x68, binaryType: 0xff, unsigned: 1 } as const;
/** Extensions follow the base, and one of them pads the header. */
export const V2 = { size: 0x200, extensionsSize: 0x68, binaryType: 0x6c, base: 0x80 } as const;
export const V2_FLAGS = { signed: 1, encrypted: 2, padded: 2 ** 31 } as const;
export const EXTENSION = { authentication: 0x02005453, padding: 0xffff5453 } as const;
/** Version 2's first extension, from the header's start. The table holds a digest of each key. */
export const AUTHENTICATION = { index: 0x88, count: 0x8c, curve: 0x90, table: 0xd4 } as const;
export const TABLE_KEYS = 8;

export const CURVE = { p256: 1, brainpool: 2 } as const;
/** Of a coordinate, and of a digest. */
export const NUMBER_SIZE = 32;
