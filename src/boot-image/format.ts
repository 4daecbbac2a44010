/** What a boot format tells the rest of fitseal, which knows no format by name. */
import type { Warn } from "../base/errors.ts";
import type { Files } from "../bytes/files.ts";
import type { Range } from "../bytes/ranges.ts";
import type { Source } from "../bytes/source.ts";
import type { PublicKey } from "../crypto/public_key.ts";
import type { Scheme } from "../crypto/scheme.ts";
import type { Node } from "../fdt/tree.ts";
import type { Keyring } from "../keys/keyring.ts";
import type { Purpose } from "../keys/signer.ts";
import type { RomSignature, Surroundings } from "./rom_signature.ts";
import type { KeyListFormat, Update } from "./update.ts";

/** A format's module exports one of these as `format`. */
export interface BootFormat {
  /** For messages, such as "legacy image". */
  readonly title: string;
  /** What reads it on a board. Only what U-Boot reads lies within the reach of U-Boot's keys. */
  readonly loader: "ROM" | "firmware" | "U-Boot";
  /**
   * The image at the start of `source`, which may go on past its end. Undefined where the bytes
   * have the format's mark by chance. It fails, naming `name`, where they are a damaged image.
   * With `expected`, a map or the user has said that they are one.
   */
  read(source: Source, name: string, expected: boolean): BootImage | undefined;
  readonly builder?: Builder;
  /** The first U-Boot that reads it. */
  readonly since?: string;
  /** U-Boot or SPL reads it only where it was built with one of these options. */
  readonly buildOptions?: readonly string[];
  /** Its parts are boot stages, so a FIT among them is signed without being named. */
  readonly holdsStages?: boolean;
  /** Around an image of a FIT, it is taken off before the image is used. */
  readonly wrapsFitImages?: boolean;
  /** Where its entry type has entries inside: the name of the part that one of them becomes. */
  partOfEntry?(entry: Node): string;
  /** For a signed header in an FMAP's area: the name of the area that it covers by convention. */
  coveredArea?(area: string): string;
  /** The property by which its entry in a map names the file of its key. */
  readonly keyProperty?: string;
  /** Where a control tree holds the key that checks it. */
  readonly treeKey?: TreeKeyFormat;
  /** For an update: where a control tree holds the certificates that check it. */
  readonly keyList?: KeyListFormat;
  /** The purpose under which it signs a bare payload, which says nothing of its use. */
  readonly payloadPurpose?: Purpose;
  /** What a signature over `message` would vouch for, where it is one of this format's headers. */
  describeMessage?(message: Source, context: MessageContext): SignedFields | undefined;
}

/** One image, as read. Nothing here may read a payload until it is called. */
export interface BootImage {
  /** How many bytes it takes, with its own padding and trailer. */
  readonly size: number;
  /** How many of the first bytes are header. */
  readonly headerSize: number;
  /** In file order. An image with one payload calls it "data". */
  readonly parts: readonly InnerPart[];
  /** What `dumpimage -p` counts through, where that is not the parts in their order. */
  readonly dumped?: readonly Source[];
  /** What the header says, for `ls` and `diff`. Sizes and checksums do not belong here. */
  readonly facts: Readonly<Record<string, string | undefined>>;
  readonly timestamp?: number;
  /**
   * The header's bytes that follow from the rest, or from the clock: sizes, checksums, signatures.
   * `diff` passes over them where they hold.
   */
  readonly derived?: readonly Range[];
  /** The header could be read, but what it describes is not all there. */
  readonly problem?: string;
  /**
   * The header could not be there by chance. A search through unknown bytes takes any other image
   * only where it has a checksum that holds.
   */
  readonly certain?: boolean;
  /** Which checksum is wrong, if one is. Absent where the format has none. */
  checksumFault?(): string | undefined;
  /** The signature that it has, and how far that is checked. It completes "it has ...". */
  readonly seal?: string;
  /** That signature covers the whole header, and `checksumFault` checks it. */
  readonly sealsHeader?: boolean;
  /** What `mkimage -l` prints. */
  listing?(): string[];
  /**
   * The image with these contents for its parts, in their order, and a header that is true of them.
   * All else stays as it is. It fails where they do not fit, or where a signature would be spoiled.
   */
  rebuild?(parts: readonly Source[], warn: Warn): Source;
  readonly signed?: SignedHeader;
  /** Where it is an update that U-Boot may demand a signature of. */
  readonly update?: Update;
  /** Its signatures that start from the fuses. Empty where it is unsigned. */
  romSignatures?(around: Surroundings): readonly RomSignature[] | Promise<readonly RomSignature[]>;
}

export interface InnerPart {
  readonly name: string;
  readonly offset: number;
  readonly source: Source;
  /** The file holds it in another form, such as scrambled, so `offset` is not its place there. */
  readonly indirect?: boolean;
  /** It belongs to the image's own structure, so no other image is looked for in it. */
  readonly opaque?: boolean;
}

/** A public key, with the way in which it must have signed. */
interface HeaderKey {
  readonly publicKey: PublicKey;
  readonly scheme: Scheme;
}

/** The signatures of a header, over bytes that may lie apart from it. */
export interface SignedHeader {
  readonly coveredSize: number;
  /** The covered bytes start where the header ends. Otherwise a map says where they are. */
  readonly precedes: boolean;
  /** The signatures as they are stored. */
  values(): Uint8Array[];
  /** The key that the header carries, where a board checks it with that one. */
  readonly ownKey?: PublicKey;
  /** How `key` signed it; undefined where that is not its key. */
  schemeOf(key: PublicKey): Promise<Scheme | undefined>;
  /** Why it does not hold for `covered`. Without `key`, its own is used. */
  fault(covered: Source, key?: HeaderKey): Promise<string | undefined>;
  /** The header for new data, made as this one was. Its signatures are deferred. */
  renew(data: Source, order: RenewOrder, keys: Keyring): Source;
}

interface RenewOrder {
  readonly keyName: string;
  readonly scheme: Scheme;
  /** Where the header goes, for people. */
  readonly label: string;
}

/** The key for a format's headers, as a control tree holds it. */
export interface TreeKey extends HeaderKey {
  readonly name?: string;
  /** An image without a header is refused. */
  readonly mandatory: boolean;
  /** U-Boot checks headers only where it was built with all of these options. */
  readonly options?: readonly string[];
}

/** A key to put in a control tree. What is left out stays as the tree has it. */
export interface TreeKeyWish {
  readonly name: string;
  readonly publicKey: PublicKey;
  readonly algo?: string;
  readonly padding?: string;
  readonly mandatory?: boolean;
  readonly at?: string;
}

interface TreeKeyFormat {
  /** Fails where U-Boot could not verify with what the tree holds. */
  read(root: Node): TreeKey | undefined;
  embed(root: Node, wish: TreeKeyWish): void;
}

/** What a request holds beside a message. */
export interface MessageContext {
  readonly key: PublicKey;
  /** Those of the `SignatureOrder`. They are mere claims until the message is seen to depend on them. */
  readonly exhibits: Readonly<Record<string, Source>>;
}

/** What the person at the key is shown. */
export interface SignedFields {
  readonly title: string;
  readonly purposes: readonly Purpose[];
  readonly lines: readonly string[];
}

/** It stands in such lines for a value that is not known yet. */
export const LATER = "(follows from an earlier signature of this request)";

/** What to build, in mkimage's terms. Names are keys of the tables in fit/names.ts. */
export interface BuildOrder {
  /** -T */
  readonly type: string;
  /** -d */
  readonly data: readonly Source[];
  /** -A */
  readonly arch?: string;
  /** -O */
  readonly os?: string;
  /** -C */
  readonly compression?: string;
  /** -a */
  readonly load?: bigint;
  /** -e */
  readonly entry?: bigint;
  /** -n: by the format, a name, a SoC, a list of settings, or a file's path. */
  readonly name?: string;
  /** -R, likewise. */
  readonly secondName?: string;
  /** -B */
  readonly align?: number;
  /** -x */
  readonly xip?: boolean;
  /** No -s: mkimage copies the data after the header. It matters only with `dataInHeader`. */
  readonly copy?: boolean;
  /** OpenWrt's -M, for vendors' boot loaders that want their own first word in a legacy header. */
  readonly magic?: bigint;
  /** The key or set of keys that signs it for the ROM. */
  readonly key?: string;
  /** Which of the root keys in the fuses signs, counted from 1. */
  readonly root?: number;
  /** -k, for a format that keeps more than keys there. */
  readonly keyFolder?: string;
  /** The chip, where a signature depends on it. */
  readonly soc?: string;
  /** The signature's hash, where the ROM takes several. */
  readonly hash?: string;
  /** A bit for each root key that the image revokes. */
  readonly revoke?: number;
}

export interface BuildContext {
  readonly timestamp: number;
  readonly warn: Warn;
  /** For configuration files, and the files that those name. */
  readonly files: Files;
  /** Absent where all signing is to be left out. */
  readonly keys?: Keyring;
  /** The line that asked for the image. */
  readonly at?: string;
}

/** A field of the format's output in a release file. */
export interface OutputField {
  /** What it gives. Each that gives "data" names one file or output, in the order of the fields. */
  readonly sets: keyof BuildOrder;
  readonly help: string;
  readonly required?: boolean;
  readonly choices?: readonly string[];
}

export interface Builder {
  /** How many data files a type takes; by default one. With "none" any that is given is passed on. */
  takes?(type: string): "none" | "one" | "several";
  /** Data may hold deferred signatures, so a checksum over it comes from `digestField` or `derive`. */
  build(order: BuildOrder, context: BuildContext): Source | Promise<Source>;
  /** For a type that mkimage can sign, with the keys of -k or the current folder: whether it does. */
  needsKeys?(order: Omit<BuildOrder, "data">, context: BuildContext): boolean;
  /** What its output in a release file is. */
  readonly help: string;
  /** Unless one of them gives "data", the output also has `file` and `output`. */
  readonly fields: Readonly<Record<string, OutputField>>;
  /** It uses `files`, so its output also has `inputs`, which stand in for those. */
  readonly readsFiles?: boolean;
  /** mkimage counts the data as part of the header, so -s does not leave it out. */
  readonly dataInHeader?: boolean;
}
