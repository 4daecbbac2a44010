/** UEFI's update capsules: sections 8.5.3 and 23.3 of its specification, version 2.10. */
import { fail } from "../../base/errors.ts";
import { bothBases } from "../../base/numbers.ts";
import { isSettled, withoutPending } from "../../bytes/deferred.ts";
import { joinBytes, littleEndian, viewOf } from "../../bytes/encoding.ts";
import { Source } from "../../bytes/source.ts";
import { littleAt } from "../header_fields.ts";
import { decodeGuid, encodeGuid, GUID_SIZE } from "./guid.ts";

/** The last two tell a board with two banks to keep an update, or to go back. */
export const KINDS = {
  firmware: "6dcbd5ed-e82d-4c44-bda1-7194199ad92a",
  accept: "0c996046-bcc0-4d04-85ec-e1fcedf1c6f8",
  revert: "acd58b4b-c0e8-475f-99b5-6b3f7e07aaf0",
} as const;

const HEADER = { ownSize: 16, flags: 20, size: 24, end: 28 } as const;
const PERSIST_ACROSS_RESET = 0x10000;
/** The list of items, which an offset for each one follows. */
const LIST = { version: 0, drivers: 4, images: 6, end: 8 } as const;
const ITEM = { guid: 4, index: 20, size: 24, vendorSize: 28, instance: 32, support: 40 } as const;
/** By the version of an item's header. */
const ITEM_SIZES: Readonly<Record<number, number>> = { 1: 32, 2: 40, 3: 48 };
export const SUPPORTS_AUTHENTICATION = 1;

/** A count of 8 bytes, and then a WIN_CERTIFICATE_UEFI_GUID, whose length includes its header. */
const AUTHENTICATION = { length: 8, kind: 12, end: 32 } as const;
export const PKCS7 = {
  revision: 0x0200,
  type: 0x0ef1,
  guid: "4aafd29d-68df-49ee-8aa9-347d375665a7",
  headerSize: AUTHENTICATION.end - AUTHENTICATION.length,
} as const;
const PKCS7_KIND = joinBytes(
  littleEndian(PKCS7.revision, 2),
  littleEndian(PKCS7.type, 2),
  encodeGuid(PKCS7.guid),
);

/** EDK II's header for a payload's version, which U-Boot reads too. */
export const VERSION_MAGIC = 0x3153534d;
const VERSION_MARK = littleEndian(VERSION_MAGIC, 4);
const VERSION = { ownSize: 4, version: 8, lowest: 12, end: 16 } as const;

const COUNT_SIZE = AUTHENTICATION.length;
const MAX_ITEMS = 64;

export interface CapsuleOrder {
  readonly guid: string;
  readonly index: number;
  readonly instance: bigint;
  readonly oemFlags: number;
  /** Without one the payload gets no header. */
  readonly version?: number;
  /** `sign` gives a detached PKCS#7 signature. */
  readonly signing?: { readonly count: bigint; sign(message: Source): Source };
  readonly at?: string;
}

export interface CapsuleImage {
  readonly guid: string;
  readonly index: number;
  readonly instance: bigint;
  readonly version?: number;
  /** What else the header of that version says. */
  readonly versionHeader?: { readonly size: number; readonly lowest: number };
  /** What else its own header says. */
  readonly header: {
    readonly version: number;
    readonly size: number;
    readonly vendorSize: number;
    readonly support: bigint;
  };
  /** Where the capsule states the image's size. */
  readonly sizeField: number;
  /** Of the payload, which follows all headers. */
  readonly offset: number;
  readonly payload: Source;
  readonly signature?: {
    readonly count: bigint;
    readonly offset: number;
    readonly pkcs7: Source;
    readonly message: Source;
  };
}

export interface Capsule {
  readonly kind: keyof typeof KINDS;
  readonly headerSize: number;
  readonly flags: number;
  readonly size: number;
  /** What the list of images says, where there is one. */
  readonly list?: { readonly version: number; readonly drivers: number };
  readonly images: readonly CapsuleImage[];
  /** The image that it accepts. */
  readonly accepted?: string;
}

export const CAPSULE_SIZE_FIELD: number = HEADER.size;

const word = (value: number): Uint8Array => littleEndian(value, 4);

/** A size as a capsule stores it. */
export function sizeField(size: number, at?: string): Uint8Array {
  if (size < 2 ** 32) return word(size);
  fail(`the capsule takes ${bothBases(size)} bytes, and its header can state under 4 GiB`, { at });
}

function withHeader(kind: Capsule["kind"], flags: number, body: Source, at?: string): Source {
  const size = sizeField(HEADER.end + body.size, at);
  return Source.join([encodeGuid(KINDS[kind]), word(HEADER.end), word(flags), size, body]);
}

function authenticated(
  image: Source,
  { count, sign }: NonNullable<CapsuleOrder["signing"]>,
): Source {
  const counter = littleEndian(count, COUNT_SIZE);
  const pkcs7 = sign(Source.join([image, counter]));
  return Source.join([counter, word(PKCS7.headerSize + pkcs7.size), PKCS7_KIND, pkcs7, image]);
}

/** A capsule of one image. The payload is its last bytes. */
export function writeCapsule(payload: Source, order: CapsuleOrder): Source {
  const { version, signing, at } = order;
  const versioned = version === undefined
    ? payload
    : Source.join([VERSION_MARK, word(VERSION.end), word(version), word(0), payload]);
  const image = signing ? authenticated(versioned, signing) : versioned;
  const list = [word(1), littleEndian(0, 2), littleEndian(1, 2), littleEndian(LIST.end + 8, 8)];
  const item = Source.fill(ITEM_SIZES[3]).patch(0, word(3))
    .patch(ITEM.guid, encodeGuid(order.guid)).patch(ITEM.index, Uint8Array.of(order.index))
    .patch(ITEM.size, sizeField(image.size, at))
    .patch(ITEM.instance, littleEndian(order.instance, 8))
    .patch(ITEM.support, littleEndian(signing ? SUPPORTS_AUTHENTICATION : 0, 8));
  const flags = PERSIST_ACROSS_RESET | order.oemFlags;
  return withHeader("firmware", flags, Source.join([...list, item, image]), at);
}

/** With a GUID it accepts the update of that image. Without one it reverts every update. */
export function writeEmptyCapsule(accepted: string | undefined): Source {
  return accepted === undefined
    ? withHeader("revert", 0, Source.EMPTY)
    : withHeader("accept", 0, Source.of(encodeGuid(accepted)));
}

/** What `writeCapsule` has signed. Undefined where the version or the count cannot be told. */
export function readSignedContent(
  content: Source,
): { payload: Source; version?: number; count: bigint } | undefined {
  if (content.size < COUNT_SIZE) return undefined;
  const [image, counter] = [
    content.slice(0, content.size - COUNT_SIZE),
    content.slice(content.size - COUNT_SIZE),
  ];
  const first = (size: number): Source => image.slice(0, Math.min(image.size, size));
  if (!isSettled(counter) || !isSettled(first(VERSION_MARK.length))) return undefined;
  const count = viewOf(counter.read()).getBigUint64(0, true);
  if (!image.startsWith(VERSION_MARK)) return { payload: image, count };
  const start = first(VERSION.end);
  if (!isSettled(start)) return undefined;
  if (start.size < VERSION.end || littleAt(start, VERSION.ownSize) !== VERSION.end) {
    return undefined;
  }
  return { payload: image.slice(VERSION.end), version: littleAt(start, VERSION.version), count };
}

/** `size` bytes at `offset`, which must lie before `end`. */
type Take = (what: string, offset: number, size: number, end?: number) => Uint8Array;

function readImage(source: Source, start: number, take: Take, at: string): CapsuleImage {
  const headerVersion = viewOf(take("an image's header", start, 4)).getUint32(0, true);
  const headerSize = ITEM_SIZES[headerVersion] ??
    fail(`the capsule has an image header of version ${headerVersion}`, { at });
  const header = take("an image's header", start, headerSize);
  const view = viewOf(header);
  let offset = start + headerSize;
  const [size, vendorSize] = [ITEM.size, ITEM.vendorSize].map((at) => view.getUint32(at, true));
  const long = (at: number): bigint => at < headerSize ? view.getBigUint64(at, true) : 0n;
  const end = offset + size;
  take("an image", end + vendorSize, 0);
  const image = (): Source => withoutPending(source.slice(offset, end));
  let signature: CapsuleImage["signature"];
  // Older headers lack the flag that announces a signature.
  if (image().startsWith(PKCS7_KIND, AUTHENTICATION.kind)) {
    const fields = take("a signature", offset, AUTHENTICATION.end, end);
    const first = offset + AUTHENTICATION.end;
    offset += AUTHENTICATION.length + viewOf(fields).getUint32(AUTHENTICATION.length, true);
    if (offset < first || offset > end) fail("the capsule's signature has a wrong length", { at });
    signature = {
      count: viewOf(fields).getBigUint64(0, true),
      offset: first,
      pkcs7: source.slice(first, offset),
      message: Source.join([source.slice(offset, end), fields.subarray(0, 8)]),
    };
  }
  let versioned: Pick<CapsuleImage, "version" | "versionHeader"> = {};
  if (image().size >= VERSION.end && image().startsWith(VERSION_MARK)) {
    const fields = viewOf(take("a version header", offset, VERSION.end, end));
    const [size, version, lowest] = [VERSION.ownSize, VERSION.version, VERSION.lowest]
      .map((offset) => fields.getUint32(offset, true));
    versioned = { version, versionHeader: { size, lowest } };
    offset += size;
    take("a version header", offset, 0, end);
  }
  return {
    guid: decodeGuid(header.subarray(ITEM.guid, ITEM.index)),
    index: header[ITEM.index],
    instance: long(ITEM.instance),
    header: { version: headerVersion, size, vendorSize, support: long(ITEM.support) },
    ...{ ...versioned, signature, offset },
    sizeField: start + ITEM.size,
    payload: source.slice(offset, end),
  };
}

/** Undefined where `source` does not start with a capsule of a kind that U-Boot takes. */
export function readCapsule(source: Source, at: string): Capsule | undefined {
  const known = withoutPending(source);
  const kind = (["firmware", "accept", "revert"] as const)
    .find((kind) => known.startsWith(encodeGuid(KINDS[kind])));
  if (!kind) return undefined;
  let size = source.size;
  const take: Take = (what, offset, length, end = size) => {
    if (offset + length <= end) return known.read(offset, offset + length);
    const sizes = `ends at ${bothBases(offset + length)}, past ${bothBases(end)}`;
    fail(`the capsule is cut off or damaged: ${what} ${sizes}`, { at });
  };
  const header = viewOf(take("its header", 0, HEADER.end));
  const [start, flags, stated] = [HEADER.ownSize, HEADER.flags, HEADER.size]
    .map((offset) => header.getUint32(offset, true));
  take("its data", stated, 0);
  size = stated;
  if (start < HEADER.end) fail(`the capsule's header states a size of ${start} bytes`, { at });
  take("its header", start, 0);
  const empty = { kind, headerSize: start, flags, size, images: [] };
  if (kind === "revert") return empty;
  if (kind === "accept") {
    return { ...empty, accepted: decodeGuid(take("its GUID", start, GUID_SIZE)) };
  }
  const list = viewOf(take("its list", start, LIST.end));
  const [drivers, count] = [LIST.drivers, LIST.images].map((at) => list.getUint16(at, true));
  if (count > MAX_ITEMS) fail(`the capsule has more than ${MAX_ITEMS} images`, { at });
  const offsets = viewOf(take("its list", start + LIST.end + 8 * drivers, 8 * count));
  let last = start + LIST.end + 8 * (drivers + count);
  const images = Array.from({ length: count }, (_, i) => {
    const offset = start + Number(offsets.getBigUint64(8 * i, true));
    if (offset < last) fail("the capsule's images overlap", { at });
    const image = readImage(source, offset, take, at);
    last = image.offset + image.payload.size;
    return image;
  });
  return { ...empty, images, list: { version: list.getUint32(LIST.version, true), drivers } };
}
