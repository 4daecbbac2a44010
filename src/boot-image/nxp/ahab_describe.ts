/** What an AHAB signature would vouch for, from the bytes that it covers. */
import { fail } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { isSettled, withoutPending } from "../../bytes/deferred.ts";
import type { Source } from "../../bytes/source.ts";
import { DIGEST_SIZES } from "../../crypto/digest.ts";
import { type PublicKey, sameKey } from "../../crypto/public_key.ts";
import { LATER, type MessageContext, type SignedFields } from "../format.ts";
import { isCertificate, readCertificate, revokedRoots, selectionIn } from "./ahab_block.ts";
import { describeKey, readRoots } from "./ahab_keys.ts";
import { fuseHashes } from "./ahab_socs.ts";
import {
  describeRecord,
  hashOf,
  type ImageRecord,
  isMakersHeader,
  readContainers,
  RECORD_FIELD,
  recordOffset,
  type StoredContainer,
} from "./container.ts";

/** A container's size has 16 bits. */
const MAX_MESSAGE = 0xffff;

function imageLines(container: StoredContainer, record: ImageRecord): string[] {
  const { size, load, entry, flags, hash } = record;
  const algorithm = hashOf(container, record);
  const digits = isSettled(hash)
    ? hash.read(0, algorithm && DIGEST_SIZES[algorithm]).toHex()
    : LATER;
  const place = `${describeRecord(record)} to ${hex(load + BigInt(size))}`;
  return [
    `${place}, entry ${hex(entry)}, for core ${flags >> 4 & 15}`,
    ...size > 0 ? [`  ${algorithm ?? "unknown hash"} ${digits}`] : [],
  ];
}

function ofContainer(message: Source, key: PublicKey): SignedFields {
  const [container] = readContainers(message, "the message");
  const block = container?.signatureBlock;
  if (!block || block.offset + block.signature !== message.size) {
    fail("it starts as an AHAB container, and is not what the signature of one covers");
  }
  const { version, flags, records, softwareVersion, fuseVersion } = container;
  const shown = records.reduce(
    (rest, { hash }, i) =>
      rest.patch(recordOffset(container, i) + RECORD_FIELD.hash, withoutPending(hash)),
    message,
  );
  if (!isSettled(shown)) fail("a part of the container's header is hidden");
  const selection = selectionIn(flags);
  const { selected } = selection;
  const [table] = readRoots(shown.read(block.offset + block.keyTable), version, selected);
  const { publicKey, scheme } = table.records[selected];
  if (!publicKey || typeof scheme === "string") fail(`its roots are keys for ${scheme}`);
  const isRoot = sameKey(publicKey, key);
  if (!isRoot && !block.certificate) fail(`this key is not root ${selected + 1}, which it selects`);
  const hashes = fuseHashes(table.bytes, version, scheme)
    .filter(({ socs }) => Object.keys(socs).length > 0);
  return {
    title: "AHAB container",
    purposes: ["ahab"],
    lines: [
      `root ${selected + 1}, ${
        isRoot ? "which is this key" : "which vouches for this key elsewhere"
      }`,
      ...hashes.flatMap(({ hex, socs }) => [
        `for any ${Object.keys(socs).join(", ")} whose fuses hold`,
        `  ${hex}`,
      ]),
      ...revokedRoots(selection).map((root) => `IT REVOKES root ${root}`),
      `software version ${softwareVersion}, fuse version ${fuseVersion}`,
      ...records.flatMap((record) => imageLines(container, record)),
    ],
  };
}

function ofCertificate(message: Source): SignedFields {
  if (!isSettled(message)) fail("a part of the certificate is hidden");
  const { body, key, signsContainers, terms } = readCertificate(message.read());
  if (body.length !== message.size) fail("it is not what the signature of a certificate covers");
  return {
    title: "AHAB certificate",
    purposes: ["ahab"],
    lines: [
      `for the key ${describeKey(key)}`,
      ...signsContainers ? ["that key can then sign ANY container in this root's name"] : [],
      ...terms,
    ],
  };
}

export function describeMessage(
  message: Source,
  { key }: MessageContext,
): SignedFields | undefined {
  if (message.size < 8 || message.size > MAX_MESSAGE) return undefined;
  const start = message.read(0, 8);
  if (isMakersHeader(start)) return ofContainer(message, key);
  return isCertificate(start) ? ofCertificate(message) : undefined;
}
