/** Signs each of the maker's containers in a file, in its place. */
import { fail } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import { isSettled, withoutPending } from "../../bytes/deferred.ts";
import { littleEndian } from "../../bytes/encoding.ts";
import { isBlank } from "../../bytes/search.ts";
import { BLOCK, Source } from "../../bytes/source.ts";
import type { Keyring } from "../../keys/keyring.ts";
import type { BuildContext, BuildOrder } from "../format.ts";
import { checkFits, littleAt, onlyFile, withFields } from "../header_fields.ts";
import {
  ALIGNMENT,
  BLOCK_VERSIONS,
  selectionFlags,
  signatureSize,
  writeCertificateBody,
  writeSignature,
} from "./ahab_block.ts";
import { writeRoots } from "./ahab_keys.ts";
import { type NamedKey, type Signers, signersFor } from "./ahab_signers.ts";
import { AHAB_SOCS } from "./ahab_socs.ts";
import {
  CONTAINER_TAG,
  containersEnd,
  describeRecord,
  hashFault,
  isDamagedContainer,
  nextHeader,
  OWNER,
  ownerOf,
  readContainers,
  SIGNATURE_HEADER_SIZE,
  SIGNATURE_TAG,
  type StoredContainer,
  tagged,
} from "./container.ts";

const SECTOR = 512;
const KEY_IDENTIFIER = 12;

/** Containers that share an area of headers. Their offsets count in `source`, from `base`. */
interface Group {
  readonly base: number;
  readonly source: Source;
  readonly containers: readonly StoredContainer[];
}

/** The first sector from `from` on that has a container's tag. */
function nextTag(file: Source, from: number): number | undefined {
  let start = alignUp(from, SECTOR);
  for (const block of file.slice(Math.min(start, file.size)).blocks(BLOCK)) {
    for (let at = 0; at < block.length; at += SECTOR) {
      if (block[at + 3] === CONTAINER_TAG) return start + at;
    }
    start += block.length;
  }
}

/** What lies inside an image is that image's data. */
function* groupsIn(file: Source, at: string): Generator<Group> {
  const known = withoutPending(file);
  for (let base = nextTag(known, 0); base !== undefined;) {
    const containers = readContainers(file.slice(base), at);
    const found = containers.some(({ signatureBlock }) => signatureBlock);
    const next = found ? [base + nextHeader(containers.at(-1)!)] : [];
    const damaged = [base, ...next].find((offset) => isDamagedContainer(known, offset));
    if (damaged !== undefined) {
      fail(`the container at ${hex(damaged)} is damaged or cut off`, { at });
    }
    const end = base + (found ? containersEnd(containers) : 1);
    if (found) yield { base, source: file.slice(base, end), containers };
    base = nextTag(known, end);
  }
}

/** A signature over a stale hash would hold, and the image would not boot. */
function checkImages(container: StoredContainer, source: Source, name: string, at: string): void {
  const images = container.records.filter(({ size }) => size > 0);
  if (images.length === 0) fail(`${name} holds no image`, { at });
  for (const record of images) {
    const data = source.slice(record.offset, record.offset + record.size);
    const fault = isSettled(data) && isSettled(record.hash) && hashFault(container, record, data);
    if (fault) fail(`the ${describeRecord(record)} in ${name} ${fault}`, { at });
  }
}

/** A header of `size` bytes must stay clear of what follows, and lead the ROM to the next one. */
function checkRoom(group: Group, index: number, size: number, name: string, at: string): void {
  const { containers, source } = group;
  const [container, next] = [containers[index], containers.at(index + 1)];
  const images = containers.flatMap(({ records }) => records).filter(({ size }) => size > 0);
  const end = Math.min(next?.offset ?? Infinity, ...images.map(({ offset }) => offset));
  const room = `the next ${next ? "header" : "image"} leaves it`;
  checkFits(`with its signature, ${name}`, size, room, end - container.offset, at);
  if (next && nextHeader({ ...container, size }) !== next.offset) {
    fail(`with this signature, ${name} would end too far from the next header`, {
      at,
      hint: "Sign the unsigned image.",
    });
  }
  const taken = [container.size, Math.max(size, container.size)].map((n) => container.offset + n);
  if (!isBlank(source.slice(taken[0], taken[1]))) {
    fail(`there is data after ${name}, where its signature belongs`, { at });
  }
}

/** The container's new header. Only the key blob of an old signature block stays. */
function signedHeader(
  container: StoredContainer,
  source: Source,
  { roots, selection, subordinate }: Signers,
  sign: (key: NamedKey, message: Source, what: string) => Source,
): Source {
  const { offset, size, version } = container;
  const [old, root] = [container.signatureBlock!, roots[selection.selected]];
  const { kind } = root.scheme;
  const table = Source.of(writeRoots(roots, version, selection.selected)).alignTo(ALIGNMENT);
  const body = subordinate && writeCertificateBody(subordinate, kind, version);
  const certificate = body
    ? Source.join([body, writeSignature(sign(root, body, "the certificate of "))]).alignTo(
      ALIGNMENT,
    )
    : Source.EMPTY;
  const blob = old.blob ? source.slice(old.offset + old.blob, offset + size) : Source.EMPTY;
  const signatureAt = SIGNATURE_HEADER_SIZE + table.size;
  const certificateAt = signatureAt + alignUp(signatureSize(kind), ALIGNMENT);
  const blobAt = certificateAt + certificate.size;
  const places = [body ? certificateAt : 0, SIGNATURE_HEADER_SIZE, signatureAt, old.blob && blobAt];
  const message = Source.join([
    withFields(source.slice(offset, old.offset), {
      1: littleEndian(old.offset - offset + blobAt + blob.size, 2),
      4: littleEndian(OWNER.maker | selectionFlags(selection), 2),
    }),
    tagged(BLOCK_VERSIONS[version], blobAt + blob.size, SIGNATURE_TAG),
    ...places.map((place) => littleEndian(place, 2)),
    littleEndian(old.blob && littleAt(source, old.offset + KEY_IDENTIFIER), 4),
    table,
  ]);
  const signature = writeSignature(sign(subordinate ?? root, message, "")).alignTo(ALIGNMENT);
  return Source.join([message, signature, certificate, blob]);
}

function signFile(file: Source, order: BuildOrder, keys: Keyring, context: BuildContext): Source {
  const [at, { soc }] = [context.at ?? "ahab", order];
  const signers = signersFor(order, keys, context);
  let signed = file;
  for (const group of groupsIn(file, at)) {
    const { base, source, containers } = group;
    for (const [index, container] of containers.entries()) {
      if (ownerOf(container) === OWNER.nxp) continue;
      const { offset, size, version, signatureBlock } = container;
      const name = `the container at ${hex(base + offset)}`;
      if (!signatureBlock) fail(`${name} has no signature block`, { at });
      if (soc !== undefined && AHAB_SOCS[soc].version !== version) {
        fail(`${name} is of version ${version}, which the ${soc} does not take`, { at });
      }
      checkImages(container, source, name, at);
      const header = signedHeader(container, source, signers, (key, message, what) => {
        const { name: keyName, scheme } = key;
        return keys.signature({
          keyName,
          scheme,
          message,
          purpose: "ahab",
          label: what + name,
          at,
        });
      });
      checkRoom(group, index, header.size, name, at);
      signed = signed.patch(base + offset, header.padTo(size));
    }
  }
  if (signed !== file) return signed;
  fail("it holds no i.MX container to sign", {
    at,
    hint: "Give what imx8image builds. NXP's own containers are signed already.",
  });
}

export function signContainers(order: BuildOrder, context: BuildContext): Source {
  const file = onlyFile(order.data, "AHAB signature", context.at);
  return context.keys ? signFile(file, order, context.keys, context) : file;
}
