import { fail, placed } from "../base/errors.ts";
import { bigEndian, fromBigEndian, fromCString, fromUtf8, utf8, words } from "../bytes/encoding.ts";
import { Source } from "../bytes/source.ts";
import { StringTable } from "./strings.ts";

export const MAX_DEPTH = 100;

/** Values are read as text only up to this size. */
const MAX_TEXT_VALUE = 1 << 20;

/** How a tag stood in the blob it was read from. Signatures cover all of it. */
export interface StoredTag {
  /** From the start of the blob. */
  readonly offset: number;
  readonly nopsBefore: number;
  /** The bytes after the name or value. libfdt leaves stale data there. */
  readonly padding: Uint8Array;
}

export interface Property {
  readonly value: Source;
  /** The line that set it, where it came from text. */
  readonly origin?: string;
  readonly stored?: StoredTag & { readonly nameOffset: number };
}

/** A number is one cell, and a list of strings is a string list. */
export type Value = Source | Uint8Array | string | number | readonly string[];

function encode(value: Value): Source {
  if (value instanceof Source) return value;
  if (value instanceof Uint8Array) return Source.of(value);
  if (typeof value === "number") {
    if (value >>> 0 !== value) fail(`${value} does not fit in a 32-bit device-tree cell`);
    return Source.of(words(value));
  }
  if (typeof value === "string") return Source.of(utf8(`${value}\0`));
  return Source.of(utf8(value.map((text) => `${text}\0`).join("")));
}

/** `value` in one cell, or in two where it needs them. */
export function fewestCells(value: number | bigint): Uint8Array {
  return bigEndian(value, value < 2 ** 32 ? 4 : 8);
}

/** A node. Properties and children keep their order. */
export class Node {
  readonly properties: Map<string, Property> = new Map();
  readonly children: Map<string, Node> = new Map();
  parent: Node | undefined;
  stored: (StoredTag & { nopsAtEnd: number; end: number }) | undefined;

  /** `origin` is a line of source text, or for a root the name of a file. */
  constructor(readonly name: string = "", public origin?: string) {}

  get path(): string {
    if (!this.parent) return "/";
    return `${this.parent.parent ? this.parent.path : ""}/${this.name}`;
  }

  /** 1 for a root. */
  get depth(): number {
    return (this.parent?.depth ?? 0) + 1;
  }

  get root(): Node {
    return this.parent?.root ?? this;
  }

  /** The nearest known line of this node, or of one of its properties. */
  at(property?: string): string | undefined {
    return this.properties.get(property ?? "")?.origin ?? this.origin ?? this.parent?.at();
  }

  /** A message with this node's line and path before it. */
  describe(message: string, property?: string): string {
    return placed(this.at(property), `${this.path}: ${message}`);
  }

  fail(reason: string, { property, hint }: { property?: string; hint?: string } = {}): never {
    fail(`${this.path}: ${reason}`, { at: this.at(property), hint });
  }

  has(name: string): boolean {
    return this.properties.has(name);
  }

  get(name: string): Source | undefined {
    return this.properties.get(name)?.value;
  }

  /** A string list, or undefined where the property is absent or holds something else. */
  stringsIfText(name: string): string[] | undefined {
    const value = this.get(name);
    if (!value || value.size > MAX_TEXT_VALUE) return undefined;
    const bytes = value.read();
    if (bytes.length === 0) return [];
    return bytes.at(-1) === 0 ? fromUtf8(bytes.subarray(0, -1)).split("\0") : undefined;
  }

  strings(name: string): string[] | undefined {
    if (!this.has(name)) return undefined;
    return this.stringsIfText(name) ?? this.fail(`${name} must be a string`, { property: name });
  }

  /** The value up to its first NUL, as C code sees it. */
  string(name: string): string | undefined {
    const value = this.get(name);
    return value && fromCString(value.read(0, Math.min(value.size, MAX_TEXT_VALUE)));
  }

  requiredString(name: string): string {
    return this.strings(name)?.[0] ?? this.fail(`the property ${name} is missing`);
  }

  /** A number of one or two cells. */
  bigint(name: string): bigint | undefined {
    const value = this.get(name);
    if (!value) return undefined;
    if (value.size === 4 || value.size === 8) return fromBigEndian(value.read());
    this.fail(`${name} must be a number of one or two cells, not ${value.size} bytes`, {
      property: name,
    });
  }

  /** An offset, size or count. */
  number(name: string): number | undefined {
    const value = this.bigint(name);
    if (value === undefined) return undefined;
    if (value > Number.MAX_SAFE_INTEGER) this.fail(`${name} is too large`, { property: name });
    return Number(value);
  }

  /** A property that exists keeps its place; a new one goes last. */
  set(name: string, value: Value, origin?: string): this {
    const old = this.properties.get(name);
    this.properties.set(name, {
      value: encode(value),
      origin: origin ?? old?.origin,
      stored: old?.stored,
    });
    return this;
  }

  /** Sets each value that is defined. */
  setAll(values: Readonly<Record<string, Value | undefined>>): this {
    for (const [name, value] of Object.entries(values)) {
      if (value !== undefined) this.set(name, value);
    }
    return this;
  }

  delete(name: string): void {
    this.properties.delete(name);
  }

  child(name: string): Node | undefined {
    return this.children.get(name);
  }

  /** The children, or those whose names start with `prefix`. */
  list(prefix = ""): Node[] {
    return [...this.children.values()].filter((child) => child.name.startsWith(prefix));
  }

  find(path: string): Node | undefined {
    return path.split("/").filter(Boolean)
      .reduce<Node | undefined>((node, name) => node?.child(name), this);
  }

  /** Appends `child` and returns it. */
  add(child: Node): Node {
    if (this.children.has(child.name)) {
      fail(`${this.path} already has a node "${child.name}"`, { at: child.origin ?? this.at() });
    }
    child.parent = this;
    this.children.set(child.name, child);
    return child;
  }

  /** The child of that name, made if it is absent. */
  ensure(name: string, origin?: string): Node {
    return this.child(name) ?? this.add(new Node(name, origin));
  }

  /** Like `ensure`, but a new child goes first, where libfdt puts it. */
  ensureFirst(name: string): Node {
    const later = this.child(name) ? [] : this.list();
    const child = this.ensure(name);
    for (const other of later) {
      this.children.delete(other.name);
      this.children.set(other.name, other);
    }
    return child;
  }

  remove(): void {
    this.parent?.children.delete(this.name);
  }

  /** This node and all below it, in file order. */
  walk(found: Node[] = []): Node[] {
    found.push(this);
    for (const child of this.children.values()) child.walk(found);
    return found;
  }

  /** A deep copy that belongs to no blob, so it can go into another tree. */
  copy(name: string = this.name): Node {
    const copy = new Node(name, this.at());
    for (const [key, { value, origin }] of this.properties) {
      copy.properties.set(key, { value, origin });
    }
    for (const child of this.children.values()) copy.add(child.copy());
    return copy;
  }
}

export interface Reservation {
  readonly address: bigint;
  readonly size: bigint;
}

export type BlockName = "reservations" | "structure" | "strings";

/** A block of a blob, with the bytes between it and the block or header before it. */
export interface StoredBlock {
  readonly name: BlockName;
  readonly offset: number;
  readonly size: number;
  readonly gapBefore: Source;
}

/** The parts of a blob that belong to no node. */
export interface StoredBlob {
  readonly size: number;
  readonly version: number;
  readonly compatibleVersion: number;
  /** In file order. */
  readonly blocks: readonly StoredBlock[];
  /** Free space after the last block. */
  readonly tail: Source;
  readonly nopsAtEnd: number;
}

export interface Tree {
  readonly root: Node;
  readonly reservations: readonly Reservation[];
  readonly bootCpu: number;
  readonly strings: StringTable;
  readonly stored?: StoredBlob;
}

/** A tree around a root that was built or copied, not read. */
export function newTree(root: Node, reservations: readonly Reservation[] = []): Tree {
  return { root, reservations, bootCpu: 0, strings: new StringTable() };
}
