/** A boot chain as it was followed: the facts that the rules judge. */
import type { Node } from "../fdt/tree.ts";
import type { Fit } from "../fit/fit.ts";
import type { FitCheck, SignatureCheck } from "../fit/verify.ts";
import type { Part } from "../flash/read/part.ts";
import type { PlacedSignature } from "../flash/read/rom_signatures.ts";
import type { Anchors } from "./anchors.ts";
import type { BuildConfig } from "./build_config.ts";
import type { Control } from "./control.ts";
import type { Link, Standing } from "./report.ts";
import type { Stages } from "./stages.ts";

/** A link while the chain is built. A rule's error can still lower its standing. */
export type OpenLink = Omit<Link, "next" | "standing"> & { standing: Standing; next: Link[] };

/** Something that has a link of the chain. */
export interface Use {
  readonly link: OpenLink;
  /** The keys that it relies on and that are revoked, by name. */
  readonly revoked?: readonly string[];
  /** It starts the chain, with other keys than those that the caller pinned. */
  readonly foreign?: boolean;
  /** Where a release made or names the tree or keys that checked it: their place. */
  readonly intended?: string;
  /** What the stage that checks it was built with, or for a tree its own stage. */
  readonly config?: BuildConfig;
}

export interface TreeUse extends Use {
  readonly control: Control;
  /** It checks nothing in these files. A later stage may come from elsewhere. */
  idle: boolean;
}

/** A FIT or signed header, as one tree sees it, or with no tree. */
interface Checked extends Use {
  readonly part: Part;
  readonly control?: Control;
  /** Whether a signature was demanded and held; undefined where none was demanded. */
  readonly holds: boolean | undefined;
}

export interface FitUse extends Checked {
  readonly fit: Fit;
  readonly check: FitCheck;
  /** Those of `check`, by their nodes. */
  readonly signatures: ReadonlyMap<Node, SignatureCheck>;
  /** The state of the signed header before it, where it has one. */
  readonly header?: "holds" | "fails";
  /** How much of it the ROM's signatures cover, where they cover it or each of its images. */
  readonly rom?: "all" | "images";
}

export interface HeaderUse extends Checked {
  readonly fault?: string;
}

/** A signature that the ROM checks against its fuses. */
export interface RomUse extends Use, PlacedSignature {
  /** The caller named its root. */
  readonly pinned: boolean;
  /** It does not count towards the verdict: it is the chip vendor's, or the caller's root is a later stage. */
  aside: boolean;
  foreign?: boolean;
}

/** An update for a running U-Boot. */
export interface UpdateUse extends Use {
  readonly part: Part;
  /** The tree whose certificates checked it. */
  readonly control?: Control;
  readonly fault?: string;
  /** The fingerprints of the keys that it relies on. */
  readonly signers: readonly string[];
}

/** A boot image that has no signature of its own. */
interface PlainUse {
  readonly part: Part;
  /** Absent inside a FIT, and for what the ROM loads where U-Boot's keys start the chain. */
  readonly link?: OpenLink;
  readonly fault?: string;
  /** A signed FIT or header lies around it. */
  readonly covered: boolean;
}

/** A file system with a dm-verity tree. */
interface FileSystemUse extends Use {
  /** Why Linux could not read all of it. */
  readonly fault?: string;
  /** The FIT whose signature covers its root hash. */
  readonly vouchedBy?: FitUse;
  /** It is an image of a FIT, whose own link stands for it in the verdict. */
  readonly inFit: boolean;
  /** Its data and its hash tree, where they are apart from a FIT. */
  readonly parts: readonly Part[];
}

export interface Chain {
  readonly files: readonly Part[];
  readonly anchors: Anchors;
  readonly stages: Stages;
  readonly roots: Link[];
  readonly roms: RomUse[];
  readonly trees: TreeUse[];
  readonly fits: FitUse[];
  readonly headers: HeaderUse[];
  readonly updates: UpdateUse[];
  readonly plain: PlainUse[];
  readonly fileSystems: FileSystemUse[];
  /** Packed trees that a board would use in place of the one that the caller gave. */
  readonly strangers: { readonly packed: Control; readonly given: Control }[];
}

/** The links of what the files hold, which decide the verdict. */
export function imageLinks(chain: Chain): OpenLink[] {
  const { roms, fits, headers, updates, plain, fileSystems } = chain;
  const apart = fileSystems.filter(({ inFit }) => !inFit);
  return [
    ...roms.filter(({ aside }) => !aside),
    ...fits,
    ...headers,
    ...updates,
    ...plain,
    ...apart,
  ]
    .flatMap(({ link }) => link ?? []);
}
