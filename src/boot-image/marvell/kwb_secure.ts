/** Reads and checks the secure header, by the steps that U-Boot's README.armada-secureboot lists. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import { bigEndian, toHex } from "../../bytes/encoding.ts";
import { isBlank, sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import { digest } from "../../crypto/digest.ts";
import { fingerprint, type RsaPublicKey } from "../../crypto/public_key.ts";
import { littleAt } from "../header_fields.ts";
import { romRsaHolds, RSA_SIZE, rsaKeyFrom, rsaNumbers } from "../rom_rsa.ts";
import type { FuseHash, RomSignature } from "../rom_signature.ts";
import { CSK_COUNT, FIELD, KEY_SLOT, SECURE } from "./kwb_layout.ts";

export const SEQUENCE = 0x30;
const INTEGER = 0x02;
const TAG_SIZE = 4;

/** The ROM wants two bytes for every length, and no zero before a number's top bit. */
export function encodeKey(key: RsaPublicKey): Source {
  const tagged = (tag: number, contents: Source): Source =>
    Source.join([Uint8Array.of(tag, 0x82), bigEndian(contents.size, 2), contents]);
  const numbers = rsaNumbers(key).map((number) => tagged(INTEGER, Source.of(number)));
  return tagged(SEQUENCE, Source.join(numbers));
}

/** The key that `slot` starts with. */
export function keyIn(slot: Source): RsaPublicKey | undefined {
  const [modulusAt, exponentAt] = [2 * TAG_SIZE, 3 * TAG_SIZE + RSA_SIZE];
  const end = exponentAt + Math.min(littleAt(slot, exponentAt - 1, 1), 8);
  const key = rsaKeyFrom(slot.slice(modulusAt, modulusAt + RSA_SIZE), slot.slice(exponentAt, end));
  return key && sameContent(encodeKey(key), slot.slice(0, end)) ? key : undefined;
}

/** The keys of the slots that are in use, by their index; undefined for one that holds no key. */
export function csksIn(block: Source): Map<number, RsaPublicKey | undefined> {
  const slots = Array.from({ length: CSK_COUNT }, (_, i) => {
    return [i, block.slice(i * KEY_SLOT, (i + 1) * KEY_SLOT)] as const;
  });
  return new Map(slots.filter(([, slot]) => !isBlank(slot)).map(([i, slot]) => [i, keyIn(slot)]));
}

/**
 * An Armada 38x has seven bytes of the hash in each of fuse lines 26 to 30, as mkimage's own list of
 * commands shows. U-Boot writes a line once its third word, the lock, is given.
 */
export function fuseHashOf(kak: RsaPublicKey): FuseHash {
  const hash = digest("sha256", encodeKey(kak));
  const words = [...Source.of(hash).blocks(7)].flatMap((bytes, i) => {
    const line = Source.of(bytes).padTo(8);
    return [littleAt(line, 0), littleAt(line, 4), 1].map((value, word) => {
      return { bank: 26 + i, word, value };
    });
  });
  return {
    hex: toHex(hash),
    socs: { armada38x: words, armada375: [], armada39x: [], armadaxp: [] },
  };
}

/** What opens JTAG on a closed device. */
export function debugFacts(secure: Source): Record<string, string | undefined> {
  const stated = (offset: number, size = 4): string | undefined =>
    littleAt(secure, offset, size) ? hex(littleAt(secure, offset, size)) : undefined;
  return {
    "jtag-delay": stated(SECURE.jtag, 1),
    "box-id": stated(SECURE.box),
    "flash-id": stated(SECURE.flash),
  };
}

export function secureFacts(secure: Source): Record<string, string | undefined> {
  const kak = keyIn(secure.slice(SECURE.kak));
  return {
    "kak": kak && fuseHashOf(kak).hex,
    "csk-index": [...csksIn(secure.slice(SECURE.csks)).keys()].join(" ") || undefined,
    ...debugFacts(secure),
  };
}

/** A build that leaves signing out keeps the header's room, so that binaries keep their addresses. */
export function isOnlyRoom(secure: Source): boolean {
  return isBlank(withoutPending(secure.slice(SECURE.kak, SECURE.jtag))) &&
    isBlank(withoutPending(secure.slice(SECURE.headerSignature, SECURE.next)));
}

/** What the KAK signs: the slots, and zeros in the signature's own place. */
export function cskMessage(secure: Source): Source {
  return secure.slice(SECURE.csks, SECURE.cskSignature).padTo(SECURE.next - SECURE.csks);
}

/** What a CSK signs beside the data: all the headers, with zeros for their sum and this signature. */
export function headerMessage(header: Source, secureAt: number): Source {
  return header.patch(FIELD.sum, Source.fill(1))
    .patch(secureAt + SECURE.headerSignature, Source.fill(RSA_SIZE));
}

/** `offset` is that of `header` in its file, and `dataAt` that of `data` from there. */
export function signatureOf(
  { header, secureAt, data, dataAt }: {
    header: Source;
    secureAt: number;
    data: Source;
    dataAt: number;
  },
  offset: number,
): RomSignature {
  const secure = header.slice(secureAt);
  const values = [SECURE.cskSignature, SECURE.headerSignature, SECURE.dataSignature]
    .map((start) => secure.slice(start, start + RSA_SIZE));
  const [overKeys, overHeader, overData] = values;
  const kak = keyIn(secure.slice(SECURE.kak)) ?? fail("the KAK is not an RSA-2048 key");
  if (!romRsaHolds(kak, cskMessage(secure), overKeys)) {
    fail("the KAK's signature over the CSKs does not hold");
  }
  const csks = [...csksIn(secure.slice(SECURE.csks))];
  const message = headerMessage(header, secureAt);
  const [index, csk] = csks.find(([, key]) => key && romRsaHolds(key, message, overHeader)) ??
    fail("the header's signature holds for none of its CSKs");
  const covered = [[0, header.size], [dataAt, dataAt + data.size]]
    .map(([start, end]) => ({ start: offset + start, end: offset + end }));
  return {
    scheme: "Marvell",
    fault: romRsaHolds(csk!, data, overData) ? undefined : "the data's signature does not hold",
    root: {
      hashes: [fuseHashOf(kak)],
      keys: [fingerprint(kak)],
      signers: [kak, ...csks.flatMap(([, key]) => key ?? [])].map(fingerprint),
    },
    details: [`KAK ${fingerprint(kak)}, sha256,rsa2048`, `CSK ${index} ${fingerprint(csk!)}`],
    conditions: index > 0 ? [`the fuses disable each CSK below ${index}, and not that one`] : [],
    signed: covered,
    loaded: covered,
    values: values.map((value) => value.read()),
  };
}
