/** The flattened format's constants: Devicetree Specification, chapter 5. */

export const FDT_MAGIC: Uint8Array = Uint8Array.of(0xd0, 0x0d, 0xfe, 0xed);
export const HEADER_SIZE = 40;
export const FDT_VERSION = 17;

export const Tag = { begin: 1, end: 2, property: 3, nop: 4, finish: 9 } as const;

/** The bytes that take a field of `size` to a word boundary. */
export function paddingAfter(size: number): number {
  return (4 - size % 4) % 4;
}
