/** A signature that a boot ROM checks against a hash in its fuses, in terms that fit every vendor. */
import type { Range } from "../bytes/ranges.ts";
import type { Source } from "../bytes/source.ts";
import type { PublicKey } from "../crypto/public_key.ts";
import type { Node } from "../fdt/tree.ts";

/** Where an image lies. Its signatures may cover bytes before and after it. */
export interface Surroundings {
  readonly file: Source;
  readonly offset: number;
  /** The image of a FIT that starts with it. */
  readonly image?: Node;
  /** It is a part of another image of its own format. */
  readonly nested?: boolean;
}

/** One word of fuses, as U-Boot's `fuse prog` addresses it. */
export interface FuseWord {
  readonly bank: number;
  readonly word: number;
  readonly value: number;
}

/** What the fuses of some SoCs must hold. */
export interface FuseHash {
  /** In lower-case hexadecimal, in the order of the bytes in the vendor's fuse file. */
  readonly hex: string;
  /** By the name that `--soc` takes. Empty for a SoC whose words no document states. */
  readonly socs: Readonly<Record<string, readonly FuseWord[]>>;
}

/** Keys are given by their fingerprints, since a ROM may take kinds that fitseal does not sign with. */
export interface RomRoot {
  /** Several where SoCs hash the same keys in different ways. */
  readonly hashes: readonly FuseHash[];
  /** Every key that the hash admits. */
  readonly keys: readonly string[];
  /** Where the image holds only hashes of some keys, `keys` has those: the ones that `key` would give. */
  readonly aliasesOf?: (key: PublicKey) => readonly string[];
  /** The keys that this signature relies on: its root key, and each that one vouches for. */
  readonly signers: readonly string[];
  /** Those of `keys` that this signature tells the chip to stop trusting. */
  readonly revokes?: readonly string[];
}

/** Ranges count in the file of the `Surroundings`. */
export interface RomSignature {
  /** Such as "HABv4". */
  readonly scheme: string;
  /** Why the ROM would refuse it, whatever its fuses hold. */
  readonly fault?: string;
  /** Absent where it cannot be read, and where the chip's vendor signed with keys of its own. */
  readonly root?: RomRoot;
  /** For people: its keys, algorithms and addresses. */
  readonly details: readonly string[];
  /** What it covers, directly or through hashes. */
  readonly signed: readonly Range[];
  /** What a stage loads on its word and then runs or obeys, without padding and the signature itself. */
  readonly loaded: readonly Range[];
  /** What must be true, beside the hash in the fuses, for a board to boot this and nothing else. */
  readonly conditions?: readonly string[];
  /** For a later stage's: the option of U-Boot without which the stage before never asks the ROM. */
  readonly option?: string;
  /** For a later stage's: the ROM takes only the root key that the first stage has used. */
  readonly keepsRoot?: boolean;
  /** Where each image of a FIT has its own: whether one is for chips that demand no signature. */
  readonly isForOpenChips?: (image: Node) => boolean;
  /** The signatures in it, as a `Signer` gives them, for an audit that finds them in no fixed place. */
  readonly values?: readonly Uint8Array[];
}
