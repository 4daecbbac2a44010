/** The chain's last link: a file system that Linux checks against a root hash from a FIT. */
import { optional } from "../base/errors.ts";
import { counted } from "../base/numbers.ts";
import { isSettled } from "../bytes/deferred.ts";
import { toHex } from "../bytes/encoding.ts";
import type { Source } from "../bytes/source.ts";
import { isTree } from "../fdt/read.ts";
import { imagesOf, payloadOf } from "../fit/fit.ts";
import { tableOf, verityNodeOf } from "../fit/verity.ts";
import { type Part, rootOf, walkParts } from "../flash/read/part.ts";
import { readFileSystem, readImage } from "../flash/read/read_image.ts";
import { trail } from "../flash/read/trail.ts";
import {
  dataSizeOf,
  geometryObjection,
  type Table,
  tableLine,
  type Volume,
} from "../verity/geometry.ts";
import { findSuperblock, isDetached } from "../verity/superblock.ts";
import { type Devices, hashTreeOf, sizeFault, storedRoot, treeFault } from "../verity/tree.ts";
import type { Chain, FitUse, OpenLink } from "./chain.ts";
import type { Standing } from "./report.ts";
import { type RootHash, rootHashesIn, signedIn } from "./root_hashes.ts";
import { holderOf } from "./stages.ts";

/** Images can share their data, so a small FIT could otherwise ask for endless hashing. */
const MAX_READINGS = 16;
/** That a file without a superblock is tried against. */
const MAX_TABLES = 256;
/** Shorter digits are more often a commit or a UUID than a root hash. */
const LIKELY_ROOT_DIGITS = 64;

function superblockOf(source: Source): Volume | undefined {
  return isSettled(source) && !isTree(source) ? findSuperblock(source) : undefined;
}

/** Reads files that are judged together, and does not look inside the file systems among them. */
export async function readTogether(
  files: readonly Pick<Part, "name" | "source">[],
): Promise<Part[]> {
  const volumes = files.map(({ source }) => superblockOf(source));
  const apart = volumes.flatMap((volume) => volume && isDetached(volume) ? dataSizeOf(volume) : []);
  const parts: Part[] = [];
  for (const [i, { name, source }] of files.entries()) {
    const isFileSystem = volumes[i] ?? (apart.includes(source.size) && !isTree(source));
    parts.push(await (isFileSystem ? readFileSystem : readImage)(source, name));
  }
  return parts;
}

function describe({ dataBlocks, dataBlockSize, algo, root }: Table): string {
  const blocks = `${counted(dataBlocks, "block")} of ${dataBlockSize} bytes`;
  return `${blocks}, ${algo} root hash ${toHex(root)}`;
}

interface Found {
  readonly place: string;
  readonly details: string[];
  readonly fault?: string;
  /** The FIT that holds its root hash. */
  readonly below?: Pick<RootHash, "use" | "signed">;
  readonly inFit?: boolean;
}

function addLink(chain: Chain, found: Found, ...parts: Part[]): void {
  const { place, details, fault, below, inFit = false } = found;
  const standing: Standing = fault
    ? "failed"
    : below?.signed
    ? below.use.link.standing
    : "unchecked";
  const link: OpenLink = { place, kind: "dm-verity file system", standing, details, next: [] };
  (below?.use.link.next ?? chain.roots).push(link);
  const vouchedBy = below?.signed ? below.use : undefined;
  chain.fileSystems.push({ link, fault, inFit, parts, vouchedBy });
}

function followImages(chain: Chain, use: FitUse): void {
  const { fit, part } = use;
  const images = imagesOf(fit.tree.root).filter(verityNodeOf);
  if (images.length === 0) return;
  const isSigned = signedIn(use);
  let allowance = MAX_READINGS * fit.source.size;
  for (const image of images) {
    const node = verityNodeOf(image)!;
    const [table, data] = [tableOf(node), optional(() => payloadOf(fit, image))];
    if (!table || !data) continue;
    const objection = geometryObjection(table);
    const signed = !objection && isSigned(node);
    const doubt = objection ??
      (!signed && "no signature that the board demands covers its root hash");
    const fault = objection
      ? undefined
      : (allowance -= data.size) < 0
      ? `the FIT's file systems overlap so much that it would be read over ${MAX_READINGS} times`
      : treeFault({ data, hashes: data }, table);
    const details = [describe(table), ...doubt ? [doubt] : []];
    addLink(chain, {
      place: trail(part, image),
      details,
      fault,
      below: { use, signed },
      inFit: true,
    });
  }
}

/** A superblock is not signed, so a table that has the same root hash must agree with it. */
function disagreement(table: Table, holders: readonly RootHash[]): string | undefined {
  const line = tableLine(table, "");
  const tables = holders.filter((one) => one.table && one.signed === holders[0].signed);
  if (tables.length === 0 || tables.some((one) => tableLine(one.table!, "") === line)) {
    return undefined;
  }
  return `its superblock does not say what the table in ${tables[0].place} does`;
}

function linked(
  place: string,
  devices: Devices,
  table: Table,
  holders: readonly RootHash[],
): Found {
  const [below] = holders;
  const holder = !below
    ? "no FIT among these files holds its root hash"
    : `${below.place} holds its root hash${below.signed ? "" : ", but is not signed"}`;
  const fault = disagreement(table, holders) ?? treeFault(devices, table);
  return { place, details: [describe(table), holder], fault, below };
}

function bySuperblock(
  place: string,
  devices: Devices,
  volume: Volume,
  hashes: readonly RootHash[],
): Found {
  const fault = sizeFault(devices, volume);
  if (fault) return { place, details: [], fault };
  const holdersOf = (root: Uint8Array): RootHash[] => {
    const digits = toHex(root);
    return hashes.filter((one) => one.root === digits);
  };
  // Damage to the top of the tree leaves the data's root hash, and damage to the data the tree's.
  const stored = storedRoot(devices, volume);
  const root = holdersOf(stored).length > 0 ? stored : hashTreeOf(devices.data, volume).root;
  const holders = holdersOf(root);
  return linked(place, devices, { ...volume, root: holders.length > 0 ? root : stored }, holders);
}

function byTable(part: Part, hashes: readonly RootHash[]): Found | undefined {
  const devices = { data: part.contents, hashes: part.contents };
  const holder = hashes.filter(({ table }) => table).slice(0, MAX_TABLES).find(({ table, root }) =>
    !geometryObjection(table!) && !sizeFault(devices, table!) &&
    toHex(storedRoot(devices, table!)) === root
  );
  return holder && linked(trail(part), devices, holder.table!, [holder]);
}

/** Whole files, and entries of a map, that are in no format. */
function looseParts({ files, stages }: Chain): Part[] {
  return stages.parts.filter((part) =>
    part.kind === "data" && (files.includes(part) || (part.node && !holderOf(part))) &&
    !part.problem && isSettled(part.contents)
  );
}

/** Whether a file holds nothing that the rest of the chain looks at. */
function isIdle(file: Part, { stages }: Chain): boolean {
  return !stages.controls.some(({ part }) => part && rootOf(part) === file) &&
    ![...walkParts(file)].some(({ fit, bootImage }) => fit ?? bootImage);
}

export function followFileSystems(chain: Chain): void {
  for (const use of chain.fits) followImages(chain, use);
  const parts = looseParts(chain);
  if (parts.length === 0) return;
  const hashes = chain.fits.flatMap(rootHashesIn).sort((a, b) => +b.signed - +a.signed);
  const likely = hashes.find(({ table, root }) => table ?? root.length >= LIKELY_ROOT_DIGITS);
  const used = new Set<Part>();
  for (const part of parts) {
    // A release judges each file alone, and a map's entries are not all meant to be checked.
    const mustLink = !!part.parent || !!chain.anchors.release;
    if (mustLink && !likely) continue;
    const volume = superblockOf(part.contents);
    const data = volume && isDetached(volume)
      ? parts.find((one) =>
        !used.has(one) && one !== part && one.contents.size === dataSizeOf(volume)
      )
      : part;
    const place = data && data !== part ? `${trail(data)} with ${trail(part)}` : trail(part);
    const found: Found | undefined = !volume
      ? byTable(part, hashes)
      : data
      ? bySuperblock(place, { data: data.contents, hashes: part.contents }, volume, hashes)
      : { place, details: ["it is a hash tree alone, and its data is not among these files"] };
    if (!found || (mustLink && !found.below)) continue;
    addLink(chain, found, part, data ?? part);
    used.add(part).add(data ?? part);
  }
  // Without this, a file system would drop out of the chain once its superblock is spoiled.
  for (const file of likely ? parts.filter((part) => !part.parent && !used.has(part)) : []) {
    if (!isIdle(file, chain)) continue;
    const details = [`it has no hash tree for the root hash in ${likely!.place}`];
    addLink(chain, { place: trail(file), details });
  }
}
