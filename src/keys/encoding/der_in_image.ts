/** ASN.1 inside an image: values that hold deferred bytes, and the places of values that are read. */
import * as asn1 from "../../deps/asn1.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { Source } from "../../bytes/source.ts";
import { encode, type Value } from "./der.ts";

/** Gives bytes that stand for `source` in a value, until it is encoded. */
export type Later = (source: Source) => Uint8Array;

export const set = (...value: Value[]): Value => new asn1.Set({ value });

/** The library's RawData is left out when it is inside another value. */
class Encoded extends asn1.Null {
  constructor(private readonly bytes: Uint8Array) {
    super();
  }

  override toBER(_sizeOnly?: boolean, writer?: asn1.ViewWriter): ArrayBuffer {
    const { buffer } = Uint8Array.from(this.bytes);
    writer?.write(buffer);
    return buffer;
  }
}

/** A value that is encoded already. */
export const encoded = (bytes: Uint8Array): Value => new Encoded(bytes);

/**
 * The value that `make` gives, with each deferred source at its place. It is encoded once with
 * zeros for them and once with their numbers, and the two differ exactly there.
 */
export function encodeWithDeferred(make: (later: Later) => Value): Source {
  const holes: Source[] = [];
  const filled = (byteFor: (source: Source) => number): Uint8Array =>
    encode(
      make((source) =>
        isSettled(source) ? source.read() : new Uint8Array(source.size).fill(byteFor(source))
      ),
    );
  const [blank, numbered] = [filled(() => 0), filled((source) => holes.push(source))];
  return holes.reduce((der, source, i) => {
    const offset = numbered.findIndex((byte, at) => byte === i + 1 && blank[at] === 0);
    return der.patch(offset, source);
  }, Source.of(blank));
}

const IN_PLACE = { copyInput: false, parseEmbedded: false };

/** The value at the start of `bytes`. It and all inside it are views of those, and not copies. */
export function decodeInPlace(bytes: Uint8Array | undefined): Value | undefined {
  try {
    const { offset, result } = asn1.fromBER(bytes ?? new Uint8Array(), IN_PLACE);
    return offset > 0 ? result : undefined;
  } catch {
    return undefined;
  }
}

/** The members of a sequence, a set or a tagged value. */
export function inside(value: Value | undefined): (Value | undefined)[] {
  return value instanceof asn1.Constructed ? value.valueBlock.value : [];
}

export function isTagged(value: Value | undefined, tagNumber: number): boolean {
  return value?.idBlock.tagClass === 3 && value.idBlock.tagNumber === tagNumber;
}

/** A value's bytes, with its tag and length. */
export function bytesOf(value: Value): Uint8Array {
  return value.valueBeforeDecodeView;
}

/** A value's bytes after its tag and length. */
export function contentsOf(value: Value): Uint8Array {
  return bytesOf(value).subarray(value.idBlock.blockLength + value.lenBlock.blockLength);
}

/** Where `view` lies in `whole`, of which it is a part. */
export function rangeIn(whole: Uint8Array, view: Uint8Array): { start: number; end: number } {
  const start = view.byteOffset - whole.byteOffset;
  return { start, end: start + view.length };
}

/** Whether all that `source` still waits for lies in `ranges`, so that it hides nothing else. */
export function isSettledOutside(
  source: Source,
  ranges: readonly { start: number; end: number }[],
): boolean {
  return isSettled(
    ranges.reduce((rest, { start, end }) => rest.patch(start, Source.fill(end - start)), source),
  );
}
