/** The pre-load header as a boot format. */
import { optional } from "../../base/errors.ts";
import { bothBases, hex } from "../../base/numbers.ts";
import { isSettled } from "../../bytes/deferred.ts";
import { toHex, wordAt } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import { isTree } from "../../fdt/read.ts";
import {
  type BootFormat,
  type BootImage,
  LATER,
  type SignedFields,
  type SignedHeader,
} from "../format.ts";
import {
  DIGEST_OFFSET,
  findPreLoadScheme,
  isPreLoad,
  PRE_LOAD_FIELDS_SIZE,
  type PreLoad,
  readPreLoad,
  verifyPreLoad,
  writePreLoad,
} from "./pre_load.ts";
import { embedPreLoadKey, readPreLoadKey } from "./pre_load_key.ts";

const IMAGE_SIZE_FIELD = { start: 12, end: 16 } as const;
const MAX_SIGNATURE = 1024;

function signedHeader(preLoad: PreLoad): SignedHeader {
  const { header, version, imageSize, signatureOffset: middle } = preLoad;
  const starts = middle > MAX_SIGNATURE ? [] : [PRE_LOAD_FIELDS_SIZE, middle];
  return {
    coveredSize: imageSize,
    precedes: true,
    values: () =>
      starts.flatMap((start) =>
        optional(() => header.read(start, start + middle - PRE_LOAD_FIELDS_SIZE)) ?? []
      ),
    schemeOf: (key) => findPreLoadScheme(preLoad, key),
    fault: (covered, key) => verifyPreLoad(preLoad, covered, key!.publicKey, key!.scheme),
    renew: (data, order, keys) =>
      writePreLoad(data, { ...order, version, headerSize: header.size }, keys),
  };
}

function read(source: Source, name: string): BootImage | undefined {
  if (!isPreLoad(source)) return undefined;
  const preLoad = readPreLoad(source, name);
  const { header, imageSize, signatureOffset } = preLoad;
  const size = header.size + imageSize;
  // After the fields come two signatures of one size, and then only padding.
  const end = Math.min(2 * signatureOffset - PRE_LOAD_FIELDS_SIZE, header.size);
  const own = {
    headerSize: header.size,
    facts: { version: hex(preLoad.version) },
    derived: [IMAGE_SIZE_FIELD, { start: DIGEST_OFFSET, end }],
    signed: signedHeader(preLoad),
  };
  if (size > source.size) {
    const problem = `the pre-load header covers ${bothBases(imageSize)} bytes, ` +
      `but ${bothBases(source.size - header.size)} follow it`;
    return { ...own, size: header.size, parts: [], problem };
  }
  const covered = source.slice(header.size, size);
  const certain = isTree(covered);
  const parts = [{ name: certain ? "fit" : "data", offset: header.size, source: covered }];
  return { ...own, size, parts, certain };
}

function describeMessage(message: Source): SignedFields | undefined {
  if (message.size !== PRE_LOAD_FIELDS_SIZE || !isPreLoad(message)) return undefined;
  const fields = message.read(0, DIGEST_OFFSET);
  const [version, headerSize, imageSize] = [4, 8, 12].map((offset) => wordAt(fields, offset));
  const link = message.slice(DIGEST_OFFSET);
  return {
    title: "pre-load header",
    purposes: ["pre-load"],
    lines: [
      `version ${hex(version)}`,
      `header size ${headerSize}, image size ${imageSize}`,
      `SHA-256 of the image's signature ${isSettled(link) ? toHex(link.read()) : LATER}`,
    ],
  };
}

export const format: BootFormat = {
  title: "pre-load header",
  loader: "U-Boot",
  since: "2022.07",
  holdsStages: true,
  keyProperty: "key-name",
  treeKey: { read: readPreLoadKey, embed: embedPreLoadKey },
  payloadPurpose: "pre-load",
  read,
  describeMessage,
};
