/** Checks the signatures of containers as the ROM would. */
import { attemptAsync, fail, FitsealError } from "../../base/errors.ts";
import { alignUp, hex } from "../../base/numbers.ts";
import type { Range } from "../../bytes/ranges.ts";
import type { Source } from "../../bytes/source.ts";
import { digestBytes } from "../../crypto/digest.ts";
import { saltFault, verifyDigest } from "../../crypto/signature.ts";
import { fieldRange } from "../header_fields.ts";
import type { RomRoot, RomSignature, Surroundings } from "../rom_signature.ts";
import {
  BLOCK_VERSIONS,
  readCertificate,
  readSignature,
  revokedRoots,
  selectionIn,
} from "./ahab_block.ts";
import {
  describeKey,
  hashedIdentities,
  identityOf,
  type KeyRecord,
  readRoots,
  sized,
} from "./ahab_keys.ts";
import { fuseHashes } from "./ahab_socs.ts";
import {
  containersEnd,
  describeRecord,
  hashFault,
  type ImageRecord,
  isDamagedContainer,
  isSigned,
  nextHeader,
  OWNER,
  ownerOf,
  SIGNATURE_HEADER_SIZE,
  SPACING,
  type StoredContainer,
} from "./container.ts";
import { TYPE } from "./imx8image_cores.ts";

const SCHEME = "AHAB";
/** The core and type of SECO's or the EdgeLock Enclave's firmware, and of V2X firmware and patches. */
const NXP_IMAGES = [0x66, 0x9b, 0x9d, 0xac, 0xad];
/** The Cortex-A55, A35 or A53, and A72. */
const APPLICATION_CORES = [2, 4, 5];
const DRAM = 0x80000000n;
/** SPL looks for its container after the ROM's last image, at the next multiple of one of these. */
const NEXT_STAGE_ALIGNMENTS = [0x400, 0x4000];

/** What is known of a signature so far. A fault leaves it incomplete. */
interface Found {
  root?: RomRoot;
  readonly details: string[];
  readonly values: Uint8Array[];
}

/** `stored` starts with the signature. */
async function checkSignature(
  message: Uint8Array,
  stored: Uint8Array,
  { publicKey, scheme }: KeyRecord,
  what: string,
  found: Found,
): Promise<void> {
  const value = readSignature(stored, what);
  if (!publicKey || typeof scheme === "string") return;
  found.values.push(value);
  const digest = digestBytes(scheme.hash, message);
  if (!await verifyDigest(publicKey, scheme, digest, value)) fail(`${what} does not hold`);
  if (saltFault(publicKey, scheme, digest, value)) {
    found.details.push(
      `the PSS salt of ${what} is not of its hash's size, as NXP's SPSDK makes it`,
    );
  }
}

/** NXP's own firmware may be signed in any way: no verdict rests on it. */
function checkKnown(keys: readonly KeyRecord[], byMaker: boolean, { details }: Found): void {
  for (const { scheme } of keys) {
    if (typeof scheme !== "string") continue;
    if (byMaker) fail(`it is signed with ${scheme}, which fitseal cannot check`);
    details.push(`its ${scheme} signature was not checked`);
  }
}

async function checkBlock(source: Source, container: StoredContainer, found: Found): Promise<void> {
  const { offset, size, version, flags, signatureBlock: block } = container;
  const byMaker = ownerOf(container) === OWNER.maker;
  if (!block?.signature) fail("it has no signature");
  if (!byMaker && ownerOf(container) !== OWNER.nxp) fail("its flags name no set of root keys");
  const [bytes, start] = [source.read(offset, offset + size), block.offset - offset];
  const own = sized(bytes.subarray(start), SIGNATURE_HEADER_SIZE, "its signature block");
  if (own[0] !== BLOCK_VERSIONS[version]) fail("its signature block has a wrong version");
  const { keyTable, signature, certificate, blob } = block;
  const inOrder = keyTable >= SIGNATURE_HEADER_SIZE && signature > keyTable &&
    [certificate, blob].every((part) => part === 0 || (part > signature && part < own.length));
  if (!inOrder) fail("the parts of its signature block are out of order");

  const selection = selectionIn(flags);
  const { selected } = selection;
  const tables = readRoots(own.subarray(keyTable, signature), version, selected);
  const [{ bytes: table, records }] = tables;
  const [root, revoked] = [records[selected], revokedRoots(selection)];
  const signers = [identityOf(root)];
  const { scheme } = root;
  if (byMaker && typeof scheme !== "string") {
    found.root = {
      hashes: fuseHashes(table, version, scheme),
      keys: records.map(identityOf),
      signers,
      revokes: records.filter((_, i) => revoked.includes(i + 1)).map(identityOf).filter((one) =>
        one !== signers[0]
      ),
      aliasesOf: version ? (key) => hashedIdentities(key, scheme) : undefined,
    };
  }
  found.details.push(`${byMaker ? "" : "NXP's "}root ${selected + 1}: ${describeKey(root)}`);
  if (revoked.length > 0) found.details.push(`it revokes root ${revoked.join(" and ")}`);
  if (revoked.includes(selected + 1)) fail(`it revokes root ${selected + 1}, which signs it`);
  checkKnown(tables.map(({ records }) => records[selected]), byMaker, found);
  if (tables.length > 1 && typeof tables[1].records[0].scheme !== "string") {
    fail("its second SRK table has no post-quantum keys");
  }

  let signer = root;
  if (certificate) {
    const stored = sized(own.subarray(certificate), 4, "the certificate");
    const { body, key, signsContainers, terms } = readCertificate(stored);
    found.details.push(`certificate: ${describeKey(key)}`, ...terms);
    checkKnown([key], byMaker, found);
    const rest = stored.subarray(body.length);
    await checkSignature(body, rest, root, "the certificate's signature", found);
    if (signsContainers) signers.push(identityOf(signer = key));
  }
  if (blob) found.details.push("only the chip can check its key blob");
  const message = bytes.subarray(0, start + signature);
  await checkSignature(message, own.subarray(signature), signer, "its signature", found);
}

function checkImages(source: Source, container: StoredContainer): void {
  for (const record of container.records) {
    const { offset, size, flags } = record;
    const what = `its ${describeRecord(record)}`;
    if (ownerOf(container) === OWNER.nxp && !NXP_IMAGES.includes(flags & 0xff)) {
      fail(`it claims to be NXP's, and ${what} is not NXP's kind of firmware`);
    }
    const fault = size > 0 && hashFault(container, record, source.slice(offset, offset + size));
    if (fault) fail(`${what} ${fault}`);
  }
}

/**
 * Nothing says who loads a container. The ROM's come with NXP's, or set up DRAM, or do not use it.
 * A file that starts with a single program could be either, and counts as the ROM's.
 */
function isLaterStage(containers: readonly StoredContainer[], offset: number): boolean {
  const records = containers.flatMap(({ records }) => records);
  const isOrdinary = ({ flags }: ImageRecord): boolean =>
    (flags & 15) === TYPE.data || APPLICATION_CORES.includes(flags >> 4 & 15);
  return records.every(isOrdinary) &&
    records.some(({ load }) => load >= DRAM) && (records.length > 1 || offset > 0);
}

async function signatureOf(
  container: StoredContainer,
  source: Source,
  base: number,
): Promise<RomSignature> {
  const { offset, size, records, signatureBlock: block } = container;
  const found: Found = { details: [], values: [] };
  const result = await attemptAsync(async () => {
    await checkBlock(source, container, found);
    checkImages(source, container);
  });
  const name = `the container at ${hex(base + offset)}`;
  const images = records.filter(({ size }) => size > 0);
  const header = block?.signature ? block.offset + block.signature - offset : size;
  const loaded: Range[] = [{ offset, size: header }, ...images]
    .map(({ offset, size }) => fieldRange(base + offset, size));
  const listed = images.map((image) => `${describeRecord(image)}, ${image.size} bytes`);
  return {
    ...found,
    scheme: SCHEME,
    fault: result instanceof FitsealError ? `${name}: ${result.reason}` : undefined,
    details: [...found.details, `${name} holds:`, ...listed.map((line) => `  ${line}`)],
    signed: isSigned(container) ? loaded : [],
    loaded,
  };
}

/** Damage to a header can hide its container, and must not make the file pass for a shorter one. */
function damagedNear(
  containers: readonly StoredContainer[],
  around: Surroundings,
): RomSignature[] {
  const before = -SPACING[containers[0].version].slot;
  const ends = NEXT_STAGE_ALIGNMENTS.map((step) => alignUp(containersEnd(containers), step));
  return [...new Set([before, nextHeader(containers.at(-1)!), ...ends])].map((at) =>
    around.offset + at
  )
    .filter((at) => isDamagedContainer(around.file, at))
    .map((at) => {
      const fault = `the container at ${hex(at)} is damaged or cut off`;
      return { scheme: SCHEME, fault, details: [], signed: [], loaded: [] };
    });
}

/** `containers` share one area of headers, at the start of `source`. */
export async function ahabSignatures(
  containers: readonly StoredContainer[],
  source: Source,
  around: Surroundings,
): Promise<RomSignature[]> {
  // Once one of the maker's is signed the chip is meant to be closed, and then each must be.
  const closed = containers.some((one) =>
    ownerOf(one) === OWNER.maker || (isSigned(one) && ownerOf(one) !== OWNER.nxp)
  );
  const option = isLaterStage(containers, around.offset) ? "AHAB_BOOT" : undefined;
  const signatures: RomSignature[] = [];
  for (const container of containers.filter((one) => closed || isSigned(one))) {
    signatures.push({ ...await signatureOf(container, source, around.offset), option });
  }
  return [...signatures, ...damagedNear(containers, around)];
}
