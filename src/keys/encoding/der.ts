/** ASN.1 values in short. The library is large, so only dynamically imported modules use this. */
import * as asn1 from "../../deps/asn1.ts";

export type Value = asn1.AsnType;

export const sequence = (...value: Value[]): Value => new asn1.Sequence({ value });
export const oid = (value: string): Value => new asn1.ObjectIdentifier({ value });
export const integer = (value: number | bigint): Value => asn1.Integer.fromBigInt(value);
export const octets = (valueHex: Uint8Array): Value => new asn1.OctetString({ valueHex });
export const nothing = (): Value => new asn1.Null();

export function tagged(tagNumber: number, ...value: Value[]): Value {
  return new asn1.Constructed({ idBlock: { tagClass: 3, tagNumber }, value });
}

export function encode(value: Value): Uint8Array {
  return new Uint8Array(value.toBER());
}

/** Undefined for bytes that are not one whole value. The accessors below pass that on. */
export function decode(der: Uint8Array): Value | undefined {
  try {
    const { offset, result } = asn1.fromBER(new Uint8Array(der));
    return offset === der.length ? result : undefined;
  } catch {
    return undefined;
  }
}

export function membersOf(value: Value | undefined): (Value | undefined)[] {
  return value instanceof asn1.Sequence ? value.valueBlock.value : [];
}

export function oidOf(value: Value | undefined): string | undefined {
  return value instanceof asn1.ObjectIdentifier ? value.getValue() : undefined;
}

export function numberOf(value: Value | undefined): number | undefined {
  return value instanceof asn1.Integer ? Number(value.toBigInt()) : undefined;
}

export function octetsOf(value: Value | undefined): Uint8Array | undefined {
  return value instanceof asn1.OctetString ? new Uint8Array(value.getValue()) : undefined;
}
