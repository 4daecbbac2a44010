/** What the caller of the judge vouches for, and which trees check a part as a result. */
import { fingerprint, type PublicKey } from "../crypto/public_key.ts";
import { describeScheme } from "../crypto/scheme.ts";
import { trustFor } from "../fit/control.ts";
import type { Secrets } from "../fit/decryptable.ts";
import { madeSignatures } from "../fit/fit.ts";
import { NO_TRUST } from "../fit/verify.ts";
import type { Part } from "../flash/read/part.ts";
import type { PlacedSignature } from "../flash/read/rom_signatures.ts";
import type { BuildConfig } from "./build_config.ts";
import {
  type Control,
  distinct,
  fingerprintsIn,
  isAlike,
  isOpen,
  usableHeaderKeys,
} from "./control.ts";
import { checkersOf, preferring, type Stages } from "./stages.ts";

/** Public keys that the caller trusts, by name. */
export type NamedKeys = ReadonlyMap<string, PublicKey>;

/** What is known where the files are a release's. Its trees may serve several boards. */
interface ReleaseFacts {
  /** The keys that signed in it. */
  readonly signers: NamedKeys;
  /** The keys that its images carry for a ROM. */
  readonly carried?: NamedKeys;
  /** The signatures for a ROM in all its outputs. */
  readonly roms?: readonly PlacedSignature[];
  /** Those of the anchors' trees that it put keys in. */
  readonly written: readonly Control[];
  readonly secrets: Secrets;
  /** The trees that its file names for a part, where it does. */
  named(part: Part): readonly Control[] | undefined;
}

/** With none of these, nothing is ever called verified. */
export interface Anchors {
  /** Control trees of the first stage. */
  readonly trees?: readonly Control[];
  /** The board gets its tree from an earlier stage, so the one in the image does not count. */
  readonly ignorePackedTrees?: boolean;
  readonly fingerprints?: readonly string[];
  readonly keys?: NamedKeys;
  /** Keys that nothing may rely on, though `keys` has them. */
  readonly revoked?: NamedKeys;
  /** Where the keys are from, for people. */
  readonly keysPlace?: string;
  /** What every stage was built with, unless its tree has its own. */
  readonly config?: BuildConfig;
  readonly release?: ReleaseFacts;
}

/** The trees to check a part with. */
interface Checkers {
  readonly controls: readonly Control[];
  /** The caller's trees that are meant for the part. */
  readonly given: readonly Control[];
  /** The packed trees that a board would use instead of those. */
  readonly strangers: readonly Control[];
}

export function signerNamesOf({ fit }: Part): string[] {
  const nodes = fit ? madeSignatures(fit.tree.root) : [];
  return [...new Set(nodes.map((node) => node.string("key-name-hint") ?? ""))];
}

/** The trees that hold a key of the part: by its value where that is known, or else by its name. */
async function knowing(
  part: Part,
  trees: readonly Control[],
  { release }: Anchors,
): Promise<readonly Control[]> {
  if (!part.fit) {
    const keyed = trees.filter(({ headerKeys }) =>
      headerKeys.some(({ format }) => format === part.kind)
    );
    const own: Control[] = [];
    for (const tree of release ? keyed : []) {
      const key = usableHeaderKeys(tree).find(({ format }) => format === part.kind);
      const scheme = key && await part.bootImage!.signed!.schemeOf(key.publicKey);
      if (scheme && describeScheme(scheme) === describeScheme(key.scheme)) own.push(tree);
    }
    return preferring(own, keyed);
  }
  const names = signerNamesOf(part);
  const signers = names.flatMap((name) => release?.signers.get(name) ?? []).map(fingerprint);
  return preferring(
    trees.filter((tree) => signers.some((one) => fingerprintsIn(tree).includes(one))),
    trees.filter(({ trust }) => trust.keys.some(({ name }) => names.includes(name))),
  );
}

async function givenFor(part: Part, anchors: Anchors): Promise<Control[]> {
  const { release } = anchors;
  const named = release?.named(part);
  const trees = named ?? anchors.trees ?? [];
  const known = await knowing(part, trees, anchors);
  if (known.length > 0 || !release) return distinct(preferring(known, trees));
  if (!part.fit) return [];
  // A release that signs, and whose every tree is open, has left the key out.
  const forgot = signerNamesOf(part).some((name) => release.signers.has(name)) &&
    trees.every(isOpen);
  return distinct(named ?? (forgot ? trees : []));
}

/** A stand-in for a control tree, from the caller's keys that the part's signatures use. */
async function controlFromKeys(
  part: Part,
  keys: NamedKeys,
  place: string,
): Promise<Control | undefined> {
  if (part.fit) {
    const trust = trustFor(part.fit.tree.root, keys);
    return trust.keys.length > 0 ? { place, trust, headerKeys: [] } : undefined;
  }
  for (const [name, publicKey] of keys) {
    const scheme = await part.bootImage!.signed!.schemeOf(publicKey);
    if (!scheme) continue;
    const key = { name, publicKey, scheme, mandatory: false };
    return { place, trust: NO_TRUST, headerKeys: [{ format: part.kind, key }] };
  }
}

function unrevokedKeys({ keys = new Map(), revoked = new Map() }: Anchors): NamedKeys {
  const gone = new Set([...revoked.values()].map(fingerprint));
  return new Map([...keys].filter(([, key]) => !gone.has(fingerprint(key))));
}

/** The fingerprints of the keys that the caller trusts. */
export function pinnedBy(anchors: Anchors): Set<string> {
  const keys = [...unrevokedKeys(anchors).values()];
  return new Set([...anchors.fingerprints ?? [], ...keys.map(fingerprint)]);
}

/** Whether a chain that starts from any other key is wrong. */
export function namesRoots({ fingerprints, keys, release }: Anchors): boolean {
  return !!fingerprints?.length || (!!keys && !release);
}

/** The names of the revoked keys that have one of these fingerprints. */
export function revokedAmong(
  fingerprints: readonly string[],
  { revoked = new Map() }: Anchors,
): string[] {
  return [...revoked].filter(([, key]) => fingerprints.includes(fingerprint(key))).map(([name]) =>
    name
  );
}

/** The caller's trees at the first stage, and the packed ones after it. */
export async function checkersFor(part: Part, stages: Stages, anchors: Anchors): Promise<Checkers> {
  const none = { controls: [], given: [], strangers: [] };
  if (!part.fit && !part.format!.treeKey) return none;
  const { release, revoked = new Map(), keysPlace = "" } = anchors;
  const elsewhere = release?.named(part)?.length === 0;
  const packed = distinct(
    checkersOf(part, stages).filter(({ holder }) =>
      !elsewhere && (holder || !anchors.ignorePackedTrees)
    ),
  );
  const later = packed.some(({ holder }) => holder);
  const meant = later && !release ? [] : await givenFor(part, anchors);
  // Trees that are named for a whole image are those of its first stage, unless they know this one.
  const given = later ? await knowing(part, meant, anchors) : meant;
  const isIn = (list: readonly Control[]) => (one: Control): boolean =>
    list.some((other) => isAlike(one, other));
  const strangers = later || given.length === 0 ? [] : packed.filter((one) => !isIn(given)(one));
  // A packed tree stands for the first of its like. Further ones may be for other builds.
  const isFurther = (one: Control): boolean =>
    !!one.config && one !== given.find((first) => isAlike(first, one));
  const controls = [...packed, ...given.filter((one) => !isIn(packed)(one) || isFurther(one))];
  if (controls.length > 0) return { controls, given, strangers };
  const keys = unrevokedKeys(anchors);
  const own = elsewhere ? new Map([...keys].filter(([name]) => release!.signers.has(name))) : keys;
  // A revoked key's signature does no harm beside that of its successor.
  const fromKeys = await controlFromKeys(part, own, keysPlace) ??
    await controlFromKeys(part, revoked, keysPlace);
  return fromKeys ? { ...none, controls: [fromKeys] } : none;
}
