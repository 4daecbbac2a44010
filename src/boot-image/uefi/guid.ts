/** UEFI's GUIDs, whose first three groups are stored little-endian. */
import { joinBytes, toHex, utf8 } from "../../bytes/encoding.ts";
import { digestBytes } from "../../crypto/digest.ts";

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

/** The GUID that U-Boot derives for an image of a board that states none: RFC 9562's version 5. */
export function imageGuid(namespace: string, compatible: string, image: string): string {
  const name = [...utf8(image)].flatMap((byte) => [byte, 0]);
  const hash = digestBytes("sha1", encodeGuid(namespace), utf8(compatible), Uint8Array.from(name));
  const bytes = hash.subarray(0, GUID_SIZE);
  bytes[6] = bytes[6] & 0x0f | 0x50;
  bytes[8] = bytes[8] & 0x3f | 0x80;
  return decodeGuid(swapped(bytes));
}
