/** UEFI's GUIDs, whose first three groups are stored little-endian. */
import { joinBytes, toHex } from "../../bytes/encoding.ts";

export const GUID_SIZE = 16;

function swapped(bytes: Uint8Array): Uint8Array {
  const group = (start: number, end: number): Uint8Array => bytes.subarray(start, end).toReversed();
  return joinBytes(group(0, 4), group(4, 6), group(6, 8), bytes.subarray(8));
}

export function isGuid(text: string): boolean {
  return /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text);
}

export function encodeGuid(text: string): Uint8Array {
  return swapped(Uint8Array.fromHex(text.replaceAll("-", "")));
}

export function decodeGuid(bytes: Uint8Array): string {
  return toHex(swapped(bytes)).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}
