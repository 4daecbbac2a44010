/** Which key guards which bytes of a file: what its signatures cover, where a stage demands them. */
import { withoutPending } from "../bytes/deferred.ts";
import { type Range, rangesWithout } from "../bytes/ranges.ts";
import { isBlank } from "../bytes/search.ts";
import { fingerprint, type PublicKey } from "../crypto/public_key.ts";
import { isRequired, isUsable } from "../fit/control.ts";
import { type Part, rootOf } from "../flash/read/part.ts";
import { extentOf } from "../flash/read/rom_signatures.ts";
import type { Chain, FitUse, HeaderUse, RomUse } from "./chain.ts";
import { usableHeaderKeys } from "./control.ts";
import type { Standing } from "./report.ts";
import { protectedImages } from "./signatures.ts";

/** Bytes of a file that one signature, or none, protects. */
export interface Guard {
  /** The key's name and the start of its fingerprint, or a fuse hash. Absent for data that no key guards. */
  readonly key?: string;
  /** The `place` of the link that has the signature. */
  readonly place?: string;
  /** That link's. */
  readonly standing: Standing;
  /** From the start of the file, in order. `end` is the first offset past a range. */
  readonly ranges: readonly { readonly start: number; readonly end: number }[];
}

function nameOf(
  { name, publicKey }: { readonly name?: string; readonly publicKey: PublicKey },
): string {
  return `${name ?? "key"} ${fingerprint(publicKey).slice(0, 8)}`;
}

function guardOf(
  { link }: FitUse | HeaderUse | RomUse,
  key: string,
  ranges: readonly Range[],
): Guard {
  return { key, place: link.place, standing: link.standing, ranges: rangesWithout(ranges, []) };
}

function ofFit(use: FitUse): Guard[] {
  const { part, fit, check, control } = use;
  return (use.holds ? control!.trust.keys : []).filter(isUsable).filter(isRequired).flatMap(
    (key) => {
      const signatures = check.signatures.filter(({ holdsFor }) =>
        holdsFor.some(({ name }) => name === key.name)
      );
      const covered = protectedImages(fit.tree.root, { ...check, signatures }, true);
      const [tree, ...images] = extentOf(part);
      const own = images.filter((_, i) => covered.has(part.children[i].image!));
      // An image's own signature covers its data alone.
      const described = key.required === "conf" ? rangesWithout([tree], images) : [];
      return signatures.length > 0 ? [guardOf(use, nameOf(key), [...described, ...own])] : [];
    },
  );
}

function ofHeader(use: HeaderUse): Guard[] {
  const { part, control, holds } = use;
  const own = part.bootImage!.signed!.ownKey;
  const key = (control && usableHeaderKeys(control).find(({ format }) => format === part.kind)) ??
    (own && { publicKey: own });
  if (!holds || !key) return [];
  return [guardOf(use, nameOf(key), [part, ...part.covers ?? []].flatMap(extentOf))];
}

function ofRom(use: RomUse): Guard[] {
  const { root, fault, signed, loaded } = use.signature;
  if (fault) return [];
  // The signature itself is no data that is left open.
  const own = use.part.fit ? [] : rangesWithout(extentOf(use.part), loaded);
  const key = root ? `fuses ${root.hashes[0].hex.slice(0, 8)}` : "the chip's vendor";
  return [guardOf(use, key, [...signed, ...root ? own : []])];
}

/** A file system of its own is guarded by the keys that sign its root hash. */
function ofFileSystem(use: Chain["fileSystems"][number], file: Part): Guard[] {
  const { link: { place, standing }, fault, vouchedBy, parts = [] } = use;
  const ranges = parts.filter((part) => !part.indirect && rootOf(part) === file).flatMap(extentOf);
  if (fault || !vouchedBy || ranges.length === 0) return [];
  return ofFit(vouchedBy).map(({ key }) => ({ key, place, standing, ranges }));
}

/** The last has no key, and holds what is neither guarded nor blank. */
export function guardsOf({ roms, fits, headers, fileSystems }: Chain, file: Part): Guard[] {
  const isHere = ({ part }: { readonly part: Part }): boolean =>
    !part.indirect && rootOf(part) === file;
  const found = [
    ...roms.filter(isHere).flatMap(ofRom),
    ...headers.filter(isHere).flatMap(ofHeader),
    ...fits.filter(isHere).flatMap(ofFit),
    ...fileSystems.filter(({ inFit }) => !inFit).flatMap((use) => ofFileSystem(use, file)),
  ];
  const guards = [...new Map(found.map((one) => [`${one.place} ${one.key}`, one])).values()];
  const bytes = withoutPending(file.source);
  // Entry by entry, so that the free space between two open ones is not called data.
  const edges = file.children.flatMap((
    { contentsOffset: start, contents },
  ) => [start, start + contents.size]);
  const cuts = [...new Set([0, ...edges, bytes.size])].filter((at) => at <= bytes.size).sort((
    a,
    b,
  ) => a - b);
  const taken = rangesWithout(guards.flatMap(({ ranges }) => ranges), []);
  const open = cuts.slice(1).flatMap((end, i) => rangesWithout([{ start: cuts[i], end }], taken))
    .filter(({ start, end }) => !isBlank(bytes.slice(start, end)));
  return open.length > 0
    ? [...guards, { standing: "unchecked", ranges: rangesWithout(open, []) }]
    : guards;
}
