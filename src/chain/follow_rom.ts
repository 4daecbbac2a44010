/** The start of a boot chain: the signatures that a ROM checks against its fuses. */
import type { RomRoot, RomSignature } from "../boot-image/rom_signature.ts";
import { fingerprint, type PublicKey } from "../crypto/public_key.ts";
import type { Part } from "../flash/read/part.ts";
import {
  imageAround,
  type PlacedSignature,
  romCovers,
  romSignaturesIn,
} from "../flash/read/rom_signatures.ts";
import { trail } from "../flash/read/trail.ts";
import { type Anchors, namesRoots, revokedAmong } from "./anchors.ts";
import type { Chain, RomUse } from "./chain.ts";
import { fingerprintsIn } from "./control.ts";
import { type Standing, weakest } from "./report.ts";
import { preferring } from "./stages.ts";

/** Whether the caller gave fingerprints, and none is of a later stage's key: they mean the fuses. */
function namesFuses({ anchors, stages, updates }: Chain): boolean {
  const { fingerprints = [], trees = [] } = anchors;
  const later = [
    ...[...stages.controls, ...trees].flatMap(fingerprintsIn),
    ...stages.payloads.flatMap(({ bootImage }) => bootImage?.signed?.ownKey ?? []).map(fingerprint),
  ];
  return fingerprints.length > 0 && !later.some((one) => fingerprints.includes(one)) &&
    !updates.some(({ part }) => part.bootImage!.update!.isTrustedBy({ fingerprints }));
}

/** Whether the ROM checks it by itself, with the board's own keys. */
export function isFirstStage({ signature }: PlacedSignature): boolean {
  return !!signature.root && !signature.option;
}

/** Each way in which a root may name `key`. */
export function identitiesIn(root: RomRoot | undefined, key: PublicKey): string[] {
  return [fingerprint(key), ...root?.aliasesOf?.(key) ?? []];
}

function useOf(placed: PlacedSignature, anchors: Anchors, byFuses: boolean): RomUse {
  const { scheme, fault, root, details } = placed.signature;
  const { fingerprints = [], keys = [], release } = anchors;
  // A revoked key stays in the table that was burnt, and does no harm until it signs.
  const own = (byFuses ? [] : [...keys, ...release?.carried ?? []]).flatMap(([, key]) =>
    identitiesIn(root, key)
  );
  const isNamed = (key: string): boolean => fingerprints.includes(key) || own.includes(key);
  const pinned = !!root &&
    (root.hashes.some(({ hex }) => fingerprints.includes(hex)) || root.keys.every(isNamed));
  const revoked = revokedAmong(root?.signers ?? [], anchors);
  const standing: Standing = fault || revoked.length > 0
    ? "failed"
    : pinned
    ? "verified"
    : "consistent";
  const hashes = root?.hashes.map(({ hex }) => `fuse hash ${hex}`) ?? [];
  const link = {
    place: trail(placed.part),
    kind: `${scheme} signature`,
    standing,
    details: [...hashes, ...details],
    next: [],
  };
  return { ...placed, link, pinned, revoked, aside: !root && !fault, config: anchors.config };
}

/** Where the first stages have one table, a ROM may bind later stages to the root that they chose. */
function withRootKept(placed: PlacedSignature, all: readonly PlacedSignature[]): PlacedSignature {
  const { scheme, root, keepsRoot, fault } = placed.signature;
  // Where a hash is of one key, the fuses hold each root apart.
  const isAlike = (other: RomSignature): boolean =>
    other.root!.hashes[0].hex === root?.hashes[0].hex ||
    (other.scheme === scheme && root?.keys.length === 1);
  const chosen = all.filter(isFirstStage).flatMap(({ signature: first }) =>
    isAlike(first) ? first.root!.signers[0] : []
  );
  if (!keepsRoot || fault || chosen.length === 0 || chosen.includes(root!.signers[0])) {
    return placed;
  }
  const other = "it relies on another root key than the first stage, and the ROM keeps to that one";
  return { ...placed, signature: { ...placed.signature, fault: other } };
}

/** Once a chip has committed a revocation, it refuses every stage that relies on that root. */
function withRevocations(
  placed: PlacedSignature,
  all: readonly PlacedSignature[],
): PlacedSignature {
  const { root, fault } = placed.signature;
  const by = root && !fault &&
    all.find(({ signature: other }) =>
      !other.fault && other.root?.hashes[0].hex === root.hashes[0].hex &&
      other.root.revokes?.includes(root.signers[0])
    );
  if (!by) return placed;
  const revoked = `it relies on a root key that ${trail(by.part)} revokes`;
  return { ...placed, signature: { ...placed.signature, fault: revoked } };
}

function beside(placed: PlacedSignature, all: readonly PlacedSignature[]): PlacedSignature {
  return withRevocations(withRootKept(placed, all), all);
}

/** A release may serve several boards, so a later stage fails only where no first stage takes it. */
function inRelease(placed: PlacedSignature, all: readonly PlacedSignature[]): PlacedSignature {
  const { scheme, root } = placed.signature;
  const firsts = all.filter((one) => isFirstStage(one) && one.signature.scheme === scheme);
  const own = firsts.filter(({ signature }) =>
    signature.root!.hashes[0].hex === root?.hashes[0].hex
  );
  const outcomes = preferring(own, firsts).map((first) => beside(placed, [first]));
  return outcomes.every(({ signature }) => signature.fault) ? outcomes[0] ?? placed : placed;
}

/** Adds a link for each. A later stage's goes below the first stage's, which is what asks for it. */
export async function followRom(chain: Chain): Promise<void> {
  const placed = (await Promise.all(chain.files.map(romSignaturesIn))).flat();
  const byFuses = placed.length > 0 && namesFuses(chain);
  const others = placed.some(isFirstStage) ? [] : chain.anchors.release?.roms ?? [];
  const judged = placed.map((one) => inRelease(beside(one, placed), others));
  chain.roms.push(...judged.map((one) => useOf(one, chain.anchors, byFuses)));
  const first = chain.roms.find(isFirstStage);
  for (const { signature, link } of chain.roms) {
    (signature.option && first ? first.link.next : chain.roots).push(link);
  }
}

/** The signature of the board's own keys that covers all of `part`. */
export function romCoverOf({ roms }: Chain, part: Part): RomUse | undefined {
  const covering = roms.filter((use) => use.signature.root && romCovers(use, part));
  return covering.find(({ link }) => link.standing === "verified") ?? covering[0];
}

/** The signatures of the board's own keys that the images of a FIT start with, and those with none. */
export function romsOfImages({ roms }: Chain, fit: Part): { own: RomUse[]; lacking: Part[] } {
  const own = roms.filter(({ part, signature }) =>
    signature.root && imageAround(part)?.parent === fit
  );
  const signed = new Set(own.map(({ part }) => imageAround(part)));
  const lacking = fit.children.filter((one) => one.image && one.source.size && !signed.has(one));
  return { own, lacking };
}

/** Where the images of a FIT have signatures of their own, as TI's have: the weakest of those. */
export function romStandingOfImages(chain: Chain, fit: Part): Standing | undefined {
  const { own, lacking } = romsOfImages(chain, fit);
  if (own.length === 0) return undefined;
  const bare = lacking.some(({ image }) => !own[0].signature.isForOpenChips?.(image!));
  return weakest([...own.map(({ link }) => link.standing), ...bare ? ["unchecked" as const] : []]);
}

/** Where to report what is true of all images of a FIT alike, so that it is said once. */
export function stagePlaceOf({ part }: RomUse): string {
  return trail(imageAround(part)?.parent ?? part);
}

/** Puts the links of a FIT's images below the FIT's, and that where they were. */
export function gatherImageLinks(chain: Chain): void {
  const { roots, roms, fits } = chain;
  const first = roms.find(isFirstStage);
  const home = first?.link.next ?? roots;
  for (const { part, link } of fits.filter(({ rom }) => rom === "images")) {
    for (const use of romsOfImages(chain, part).own.filter(({ link }) => home.includes(link))) {
      link.next.push(...home.splice(home.indexOf(use.link), 1));
      // A FIT has many, and the hash of one key tells no more than its fingerprint.
      if (first) Object.assign(use.link, { details: use.signature.details });
    }
    if (first && roots.includes(link)) home.push(...roots.splice(roots.indexOf(link), 1));
  }
}

/** Once the rest is followed: a root that the caller did not name is wrong, unless theirs comes later. */
export function settleRomRoots(chain: Chain): void {
  const { roms, trees, headers, updates, anchors } = chain;
  const own = roms.filter(({ signature }) => signature.root);
  if (own.length === 0) return;
  const later = !namesFuses(chain) &&
    [...trees, ...headers, ...updates].some(({ link }) => link.standing === "verified");
  const fused = own.some(({ pinned }) => pinned);
  for (const use of own.filter(({ pinned, link }) => !pinned && link.standing !== "failed")) {
    use.foreign = fused || (namesRoots(anchors) && !later);
    use.aside = !use.foreign && later;
  }
}
