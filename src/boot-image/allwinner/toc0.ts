/** What an Allwinner ROM loads once its secure boot fuse is burnt: SPL, with a chain of signatures. */
import { attempt, fail, FitsealError } from "../../base/errors.ts";
import { bothBases, hex } from "../../base/numbers.ts";
import { namesOf } from "../../base/suggest.ts";
import { withoutPending } from "../../bytes/deferred.ts";
import type { Range } from "../../bytes/ranges.ts";
import { isFilledWith } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import { digest } from "../../crypto/digest.ts";
import { fingerprint, sameKey } from "../../crypto/public_key.ts";
import { holdsAt } from "../checksums.ts";
import type { BootFormat, BootImage } from "../format.ts";
import { fieldRange, littleAt, VENDOR_SEAL, wholeImage } from "../header_fields.ts";
import { listedWord } from "../listing.ts";
import { RSA_SIZE } from "../rom_rsa.ts";
import type { RomSignature } from "../rom_signature.ts";
import { SECTOR, SUM_AT, sumOf } from "./sum.ts";
import { buildToc0 } from "./toc0_build.ts";
import {
  CERTIFICATE,
  describeToc0Message,
  digestIn,
  type KeyPair,
  readCertificate,
  readKeyItem,
  rotpkHash,
} from "./toc0_items.ts";
import { ITEM, ITEM_IDS, MAIN, MARKS, TITLE } from "./toc0_layout.ts";

const MAX_ITEMS = 64;
/** Those on which U-Boot's TOC0 is reported to boot. No document of Allwinner's gives their words. */
const SOCS = { a50: [], a64: [], h5: [], h6: [], h616: [] } as const;

interface Item extends Range {
  readonly kind?: keyof typeof ITEM_IDS;
  readonly load: number;
  readonly source: Source;
}

interface Items {
  readonly key?: Item;
  readonly certificate: Item;
  readonly firmware: Item;
}

function readItems(image: Source, at: string): Item[] {
  const count = littleAt(image, MAIN.count);
  const headerSize = MAIN.size + count * ITEM.size;
  if (count > MAX_ITEMS) fail(`the ${TITLE} has over the limit of ${MAX_ITEMS} items`, { at });
  if (headerSize > image.size) fail(`the ${TITLE} is too short for its ${count} items`, { at });
  return Array.from({ length: count }, (_, i) => {
    const header = image.slice(MAIN.size + i * ITEM.size);
    const start = littleAt(header, ITEM.offset);
    const end = start + littleAt(header, ITEM.length);
    const kind = namesOf(ITEM_IDS).find((name) => ITEM_IDS[name] === littleAt(header, ITEM.id));
    if (end > image.size || (kind && start < headerSize)) {
      fail(`item ${i + 1} does not lie between the ${TITLE}'s headers and its end`, { at });
    }
    if (kind && !header.startsWith(MARKS.itemEnd, ITEM.end)) {
      fail(`the header of item ${i + 1} lacks its end mark`, { at });
    }
    return { kind, start, end, load: littleAt(header, ITEM.load), source: image.slice(start, end) };
  });
}

/** Nothing says which of two a ROM would take. */
function knownItems(all: readonly Item[], at: string): Items {
  const [key, certificate, firmware] = (["Key", "Certificate", "Firmware"] as const).map((name) => {
    const found = all.filter(({ kind }) => kind === name);
    if (found.length === 1 || (found.length === 0 && name === "Key")) return found[0];
    fail(`the ${TITLE} has ${found.length} ${name.toLowerCase()} items, and must have one`, { at });
  });
  return { key, certificate, firmware };
}

/** Most ROMs pass over the key item and an H6 obeys it, so both ways must hold. */
function checkedKeys({ key, certificate, firmware }: Items): KeyPair {
  const own = readCertificate(certificate.source);
  const keys = key ? readKeyItem(key.source) : { root: own, firmware: own };
  if (!sameKey(keys.firmware, own)) fail("the key item does not name the certificate's key");
  if (digestIn(certificate.source).startsWith(digest("sha256", firmware.source))) return keys;
  fail("the firmware does not match its hash in the certificate");
}

function signatureOf(items: Items, offset: number): RomSignature {
  const { key, certificate, firmware } = items;
  const inFile = ({ start, end }: Range): Range => ({ start: offset + start, end: offset + end });
  const signers = key ? [key, certificate] : [certificate];
  const found = {
    scheme: "TOC0",
    signed: [...signers, firmware].map(inFile),
    loaded: [inFile(firmware)],
    values: signers.map(({ source }) => source.read(Math.max(source.size - RSA_SIZE, 0))),
  };
  const keys = attempt(() => checkedKeys(items));
  if (keys instanceof FitsealError) return { ...found, fault: keys.reason, details: [] };
  const [root, own] = [fingerprint(keys.root), fingerprint(keys.firmware)];
  return {
    ...found,
    root: {
      hashes: [{ hex: rotpkHash(keys.root), socs: root === own ? SOCS : { h6: SOCS.h6 } }],
      keys: [root],
      signers: [...new Set([root, own])],
    },
    details: [
      `root key ${root}, sha256,rsa2048`,
      ...root === own ? [] : [`firmware key ${own}`],
      `${firmware.source.size} bytes at ${hex(firmware.load)}`,
    ],
    conditions: [
      "nobody can change the load address, which a TOC0 never signs",
      ...root === own ? [] : ["the ROM obeys the key item, as an H6's does"],
    ],
  };
}

function listing(size: number, items: readonly Item[], load: number): string[] {
  const row = (start: number, end: number, name: string): string =>
    ` ${listedWord(start)}:${listedWord(end - start)} ${name}`;
  const last = items.at(-1)!.end;
  return [
    "Allwinner TOC0 Image",
    `Size: ${size} bytes`,
    `Contents: ${items.length} items`,
    row(0, MAIN.size + items.length * ITEM.size, "Headers"),
    ...items.map(({ start, end, kind }) => row(start, end, kind ?? "(unknown)")),
    ...last < size ? [row(last, size, "Padding")] : [],
    `Load address: 0x${listedWord(load)}`,
  ];
}

function read(source: Source, at: string): BootImage | undefined {
  if (source.size < MAIN.size || !source.startsWith(MARKS.start)) return undefined;
  const size = littleAt(source, MAIN.length);
  if (size === 0 || size % SECTOR) {
    fail(`the TOC0 header's length, ${bothBases(size)}, is not a count of whole sectors`, { at });
  }
  if (!source.startsWith(MARKS.end, MAIN.end)) fail("the TOC0 header lacks its end mark", { at });
  const image = wholeImage(source, size, TITLE, at);
  const all = readItems(image, at);
  const items = knownItems(all, at);
  const { key, certificate, firmware } = items;
  const signed = !isFilledWith(withoutPending(certificate.source), 0);
  // Allwinner's own tool lays its certificates out in other ways, which differ between SoCs.
  const checked = signed && certificate.source.size === CERTIFICATE.size;
  const keys = key && attempt(() => readKeyItem(key.source));
  return {
    size,
    headerSize: firmware.start,
    parts: [{ name: "spl", offset: firmware.start, source: firmware.source }],
    facts: {
      load: hex(firmware.load),
      rotpk: keys && !(keys instanceof FitsealError) ? rotpkHash(keys.root) : undefined,
    },
    derived: [
      fieldRange(SUM_AT),
      fieldRange(MAIN.length),
      fieldRange(MAIN.size + all.indexOf(firmware) * ITEM.size + ITEM.length),
      ...checked ? [{ start: certificate.start + CERTIFICATE.digest, end: certificate.end }] : [],
    ],
    certain: true,
    seal: checked ? "a signature for its boot ROM" : signed ? VENDOR_SEAL : undefined,
    checksumFault: () =>
      holdsAt(image, SUM_AT, sumOf(image)) ? undefined : `the ${TITLE} does not match its checksum`,
    listing: () => listing(size, all, firmware.load),
    rebuild: () =>
      fail(`the ${TITLE} is signed for its boot ROM, and an edit would spoil that`, {
        at,
        hint: 'Extract "spl", edit that, and make a new image of it.',
      }),
    romSignatures: ({ offset }) => checked ? [signatureOf(items, offset)] : [],
  };
}

export const format: BootFormat = {
  title: TITLE,
  loader: "ROM",
  read,
  describeMessage: describeToc0Message,
  builder: {
    build: buildToc0,
    needsKeys: () => true,
    readsFiles: true,
    help: "The signed image that an Allwinner ROM loads once its secure boot fuse is burnt.",
    fields: {
      "load": { sets: "load", required: true, help: "Where the ROM loads SPL, and starts it." },
      "key": { sets: "key", required: true, help: "The key that signs the firmware." },
      "root-key": {
        sets: "name",
        help: "For an H6: the key in the fuses, if it is not the one that signs SPL.",
      },
      "key-item": {
        sets: "secondName",
        help: "For an H6: a file with the key item that the root key signed earlier.",
      },
    },
  },
};
