/** Payloads and headers: what has no parts below it. */
import { FitsealError, optional } from "../../base/errors.ts";
import { hex, MIB } from "../../base/numbers.ts";
import { LEGACY_HEADER_SIZE, legacyFault, readLegacy } from "../../boot-image/u-boot/legacy.ts";
import { PRE_LOAD_FIELDS_SIZE } from "../../boot-image/u-boot/pre_load.ts";
import { COMPRESSORS, decompress, detectCompression } from "../../bytes/compress/mod.ts";
import { findMismatch, sameContent } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import type { Part } from "../../flash/read/part.ts";
import { describeBytes, type Difference, differs, harmless, type Scope } from "./difference.ts";

/** Data is expanded only to name a cause, which is not worth more time than this takes. */
const MOST_EXPANDED = 256 * MIB;
const GZIP_TIME = { start: 4, end: 8 } as const;
const PRE_LOAD_SIZE_FIELD = { start: 12, end: 16 } as const;
const PRE_LOAD_DIGEST = 32;

async function causeOf(a: Source, b: Source): Promise<string | undefined> {
  const format = COMPRESSORS.find((name) =>
    name === detectCompression(a) && name === detectCompression(b)
  );
  if (!format) return undefined;
  const mismatch = a.size === b.size && findMismatch(a, b);
  if (
    format === "gzip" && mismatch && mismatch.first >= GZIP_TIME.start &&
    mismatch.last < GZIP_TIME.end
  ) {
    return "the time in a gzip header; compress with gzip -n";
  }
  try {
    const options = { limit: MOST_EXPANDED };
    const same = sameContent(
      await decompress(format, a, options),
      await decompress(format, b, options),
    );
    const why = format === "gzip" ? "; a gzip header holds a name and a time" : "";
    return same ? `the same data, compressed in another way${why}` : undefined;
  } catch (error) {
    if (!(error instanceof FitsealError)) throw error;
  }
}

export async function compareData(
  a: Source,
  b: Source,
  scope: Scope,
  base?: number,
): Promise<Difference[]> {
  return [differs(scope, describeBytes(a, b, base), await causeOf(a, b))];
}

export function compareLegacyHeaders(a: Source, b: Source, scope: Scope): Difference[] {
  const [own, other] = [a, b].map((source) => optional(() => readLegacy(source, "")));
  const [ownBytes, otherBytes] = [a, b].map((source) => source.slice(0, LEGACY_HEADER_SIZE));
  if (!own || !other || sameContent(ownBytes, otherBytes)) return [];
  const fault = legacyFault(b, other);
  const fields = (["load", "entry", "os", "arch", "type", "compression", "name"] as const)
    .filter((field) => own[field] !== other[field]).map((field) => {
      const [from, to] = [own[field], other[field]].map((v) =>
        typeof v === "string" ? `"${v}"` : hex(v)
      );
      return differs(scope, `${field} ${from} -> ${to}`);
    });
  const nameBytes = describeBytes(ownBytes.slice(32), otherBytes.slice(32));
  if (own.name === other.name && nameBytes) {
    fields.push(differs(scope, `after the name, ${nameBytes}`));
  }
  if (fault) fields.push(differs(scope, `header: ${describeBytes(ownBytes, otherBytes)}`, fault));
  if (own.timestamp === other.timestamp) return fields;
  const what = `timestamp ${own.timestamp} -> ${other.timestamp}`;
  return [...fields, harmless(scope, what, "a timestamp; set SOURCE_DATE_EPOCH")];
}

/** `holds` tells whether the second header's signatures are good for what it covers. */
export function comparePreLoadHeaders(
  a: Part,
  b: Part,
  holds: boolean,
  scope: Scope,
): Difference[] {
  const [own, other] = [a.preLoad!, b.preLoad!];
  if (sameContent(own.header, other.header)) return [];
  // After the fields come two signatures of one size, and then only padding.
  const end = Math.min(
    2 * own.signatureOffset - PRE_LOAD_FIELDS_SIZE,
    own.header.size,
    other.header.size,
  );
  const fixed = ({ header }: typeof own): Source[] => [
    header.slice(0, PRE_LOAD_SIZE_FIELD.start),
    header.slice(PRE_LOAD_SIZE_FIELD.end, PRE_LOAD_DIGEST),
    header.slice(Math.max(end, 0)),
  ];
  const onlySignatures = fixed(own).every((bytes, i) => sameContent(bytes, fixed(other)[i]));
  const what = own.version === other.version
    ? `pre-load header: ${describeBytes(own.header, other.header)}`
    : `pre-load header: version ${hex(own.version)} -> ${hex(other.version)}`;
  const cause = onlySignatures
    ? "its signatures: a random salt, other signed bytes, or another key"
    : undefined;
  return [{
    ...differs({ ...scope, signed: true }, what, cause),
    harmless: onlySignatures && holds,
  }];
}

export function compareVblocks(a: Part, b: Part, holds: boolean, scope: Scope): Difference[] {
  const [own, other] = [a, b].map(({ contents, vblock }) => contents.slice(0, vblock!.size));
  if (sameContent(own, other)) return [];
  const factsOf = ({ vblock }: Part): string => {
    const { keyBlock, kernelKey, version, flags, size } = vblock!;
    return [keyBlock.bytes.toHex(), kernelKey.packed.toHex(), version, flags, size].join();
  };
  const onlySignatures = factsOf(a) === factsOf(b);
  const cause = onlySignatures ? "its signatures: other signed bytes" : undefined;
  const difference = differs(
    { ...scope, signed: true },
    `vblock: ${describeBytes(own, other)}`,
    cause,
  );
  return [{ ...difference, harmless: onlySignatures && holds }];
}
