/** What the packer and the entry types know of each other. */
import type { Warn } from "../../base/errors.ts";
import type { Files } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import type { Node, Tree } from "../../fdt/tree.ts";
import type { Keyring } from "../../keys/keyring.ts";
import type { Frame, Rules } from "../layout/placement.ts";

/** A key that an entry names. binman keeps keys in folders that the description points at. */
export interface KeyWanted {
  readonly name: string;
  /** The folder that the description or an argument names. */
  readonly folder?: string;
  /** The endings of the key's files, to look for it among the inputs where there is no folder. */
  readonly endings: readonly string[];
  /** The very file that the description names, among the inputs or from the current folder. */
  readonly file?: string;
  /** Holds the passphrase of that file, unless the user names another. */
  readonly passphraseFile?: string;
  /** The OpenSSL engine that the description signs with, and what it tells that engine of the key. */
  readonly engine?: { readonly name: string; readonly uri: string };
  readonly at?: string;
}

export interface PackOptions {
  readonly files: Files;
  /** Where inputs are looked for, in order. */
  readonly folders: readonly string[];
  /** Entry arguments, such as `atf-bl31-path`. */
  readonly args?: ReadonlyMap<string, string>;
  /** The environment, for the few entries that binman lets read it. A release has none. */
  readonly variable?: (name: string) => string | undefined;
  /**
   * Data that takes the place of the file which a property of a node would name. Under `stored`
   * are the entry's finished contents.
   */
  readonly given?: ReadonlyMap<Node, Readonly<Record<string, Source>>>;
  /** The images to pack; by default all. */
  readonly select?: readonly string[];
  readonly keys: (wanted: KeyWanted) => Keyring | Promise<Keyring>;
  readonly timestamp: number;
  readonly warn: Warn;
  /** Write positions and hashes into the device trees and maps in the image. */
  readonly update: boolean;
  /** Record each entry's own rules and the size of its contents, so that edits can be exact. */
  readonly exact?: boolean;
  /** Take `u-boot` and its like apart into code and device tree. */
  readonly expand?: boolean;
  /** Pack nothing in place of an external blob that is absent. */
  readonly allowMissing?: boolean;
  /** U-Boot's device tree is the input u-boot.dtb, and not the description itself. */
  readonly separateControlTree?: boolean;
  /**
   * Follow binman where that changes nothing for a board, but would change the bytes that release
   * files have always given: in the order of added nodes, and in how an image-header counts.
   */
  readonly asBinman?: boolean;
  /** The folder in the name that `data-to-imagename` and `imagename` give a legacy image. */
  readonly nameFolder?: string;
}

export interface Entry {
  readonly node: Node;
  /** With its section's `name-prefix`. */
  readonly name: string;
  readonly type: string;
  readonly kind: EntryKind;
  readonly rules: Rules;
  readonly frame: Frame;
  readonly parent: Entry | undefined;
  readonly children: readonly Entry[];
}

/** A file that an entry wanted and did not get. */
export interface Lack {
  readonly entry: Entry;
  readonly file: string;
  readonly optional: boolean;
}

/** Where one entry says that another goes, counted from their section's first byte. */
export interface GivenPlace {
  readonly offset: number;
  readonly size?: number;
}

/** An entry's contents, before its section pads them. */
export interface Built {
  readonly data: Source;
  /** The entries inside it, in file order. */
  readonly children?: readonly Placed[];
  readonly lacks?: readonly Lack[];
  readonly uncompressedSize?: number;
  /** Fills the entry up to its size. By default the section's pad byte does. */
  readonly padByte?: number;
  /** Laid over other entries, it leaves their bytes as they are. */
  readonly transparent?: boolean;
  /** An offset that only the contents could tell. */
  readonly offset?: number;
  /** Where other entries of its section go, by the names of their nodes. */
  readonly places?: ReadonlyMap<string, GivenPlace>;
  /** The place that another entry gave it, which wins over its own rules. */
  readonly place?: GivenPlace;
  /** In an edit: it is as it was. */
  readonly unchanged?: boolean;
  /** In an edit: puts back what the image held in the padding. */
  readonly restore?: (padded: Source) => Source;
}

export interface Placed {
  readonly entry: Entry;
  readonly built: Built;
  readonly offset: number;
  readonly size: number;
}

/** Where an entry ended up. */
export interface Position {
  readonly offset: number;
  readonly size: number;
  /** As binman counts: with `skip-at-start`, and without a section's `pad-before`. */
  readonly imagePos: number | undefined;
  /** Where the contents really start in the image. */
  readonly start: number;
  readonly contentsSize: number;
  readonly uncompressedSize: number | undefined;
}

/** One round of building every entry. Rounds repeat until no position changes. */
export interface Pass {
  readonly options: PackOptions;
  readonly description: Tree;
  /** The images being packed, in order. */
  readonly images: readonly Entry[];
  /** Builds an entry once, however many others ask for it. */
  build(entry: Entry): Promise<Built>;
  /** From the round before. An entry that never asks for one is built in the first round only. */
  position(entry: Entry): Position;
}

/** A node that is an entry inside another. */
export interface Member {
  readonly node: Node;
  /** In place of its type's own. */
  readonly kind?: EntryKind;
  /** In place of the node's own. */
  readonly type?: string;
  /** It stays whole even where expanded entries are wanted. */
  readonly whole?: boolean;
}

/** A field that an entry takes in a release file. It becomes the property of the same name. */
interface EntryField {
  /**
   * A list is the words to choose from. An `input` is a file or output, which the entry gets from
   * `openInput`; `entries` are names of other entries, which become references.
   */
  readonly is:
    | "text"
    | "texts"
    | "flag"
    | "size"
    | "address"
    | "byte"
    | "cell"
    | "uuid"
    | "input"
    | "entries"
    | readonly string[];
  readonly help: string;
}

export type EntryFields = Readonly<Record<string, EntryField>>;

export interface EntryKind {
  /** What it takes in a release file, beyond the fields that follow from the rest of this. */
  readonly fields?: EntryFields;
  /** What the entries inside it take there. */
  readonly memberFields?: EntryFields;
  /** The type of the entries inside it that state none, whatever their names. */
  readonly memberType?: string;
  /** Sets what a release file may leave out. */
  defaults?(node: Node, keys: Keyring): void;
  /** Whether an entry of this name inside it is a plain file, whatever type has that name. */
  isFileName?(name: string): boolean;
  /** It puts the entries inside it in a format of its own, and does not merely lay them out. */
  readonly wraps?: boolean;
  /** The entries inside it have no place in the image, so no map, tree or symbol knows them. */
  readonly hidesMembers?: boolean;
  /** What it does to one of U-Boot's device trees, in every entry that holds that tree. */
  readonly changesTree?: {
    readonly file: string;
    change(root: Node, entry: Entry, pass: Pass): void;
  };
  /** Properties that the node must have. */
  readonly needs?: readonly string[];
  /** Whether `compress` applies. */
  readonly compresses?: boolean;
  /** Whether `filename` names an input. In a container it names a copy to write. */
  readonly takesFile?: boolean;
  /** The ELF file of its program. */
  readonly elf?: string;
  /** The entries inside. It may add their nodes first. */
  members?(node: Node, options: PackOptions): readonly Member[];
  /** Runs once for each entry, before any is built. It may add nodes, and change the rules. */
  prepare?(entry: Entry, options: PackOptions): Rules | void;
  build(entry: Entry, pass: Pass): Built | Promise<Built>;
  /** Runs once the layout is final. */
  check?(entry: Entry, pass: Pass): void;
}

export function imageOf(entry: Entry): Entry {
  return entry.parent ? imageOf(entry.parent) : entry;
}

/** An entry and all inside it, in the description's order. */
export function entriesIn(entry: Entry): Entry[] {
  return [entry, ...entry.children.flatMap(entriesIn)];
}

/** The entries inside it that maps, trees and symbols know. */
export function shownChildren({ kind, children }: Entry): readonly Entry[] {
  return kind.hidesMembers ? [] : children;
}

/** Whether it is, or is inside, a FIT's pattern for nodes, which has no place of its own. */
export function isPattern(entry: Entry): boolean {
  return entry.node.name.startsWith("@") || (!!entry.parent && isPattern(entry.parent));
}

export function lacksOf(parts: readonly Built[]): Lack[] {
  return parts.flatMap(({ lacks }) => lacks ?? []);
}

/** A signature over a stand-in would make a broken image look like a good one. */
export function refuseToSignLacking(entry: Entry, lacks: readonly Lack[]): void {
  const lack = lacks.find(({ optional }) => !optional);
  if (!lack) return;
  entry.node.fail(`it cannot be signed: ${lack.entry.node.path} lacks the file "${lack.file}"`, {
    hint: "A missing or faked blob is never signed. Supply it, or mark its entry optional.",
  });
}
