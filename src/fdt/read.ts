import { fail } from "../base/errors.ts";
import { hex, humanSize, MIB } from "../base/numbers.ts";
import { Deferred } from "../bytes/deferred.ts";
import { fromUtf8, viewOf, wordAt } from "../bytes/encoding.ts";
import { holdsSecret } from "../bytes/secret.ts";
import { MemoryStore, Source } from "../bytes/source.ts";
import { FDT_MAGIC, FDT_VERSION, HEADER_SIZE, paddingAfter, Tag } from "./format.ts";
import { StringTable } from "./strings.ts";
import {
  type BlockName,
  MAX_DEPTH,
  Node,
  type Reservation,
  type StoredBlock,
  type Tree,
} from "./tree.ts";

export const MAX_NAME = 1024;
const MAX_STRINGS = 16 * MIB;
export const MAX_RESERVATIONS = 4096;
export const MAX_TAGS = 1_000_000;

/** Values up to this size are copied out of a file, so that reading them later costs no seek. */
const KEEP_IN_MEMORY = 1024;

type Refuse = (reason: string, offset?: number) => never;

export function isTree(source: Source, offset = 0): boolean {
  return source.startsWith(FDT_MAGIC, offset);
}

function readReservations(blob: Source, offset: number, refuse: Refuse): Reservation[] {
  const reservations: Reservation[] = [];
  for (let at = offset; at + 16 <= blob.size && reservations.length <= MAX_RESERVATIONS; at += 16) {
    const view = viewOf(blob.read(at, at + 16));
    const [address, size] = [view.getBigUint64(0), view.getBigUint64(8)];
    if (address === 0n && size === 0n) return reservations;
    reservations.push({ address, size });
  }
  refuse(`the memory reservations have no end within the limit of ${MAX_RESERVATIONS}`, offset);
}

/** A name is part of a path that signatures list, so it must have one reading. */
function isUnambiguous(name: string): boolean {
  return !name.includes("\ufffd") && !name.includes("/");
}

function detached(value: Source): Source {
  const inFile = value.size <= KEEP_IN_MEMORY && !holdsSecret(value) &&
    value.spans.every(({ store }) => !(store instanceof Deferred)) &&
    value.spans.some(({ store }) => !(store instanceof MemoryStore));
  return inFile ? Source.of(value.read()) : value;
}

/** Reads tags from `start` to `end`. Property values are sliced, never read. */
export class TagReader {
  at: number;
  /** The whole blob, where it is in memory anyway. A slice for each word is slow to start. */
  readonly #bytes: Uint8Array | undefined;

  constructor(
    private readonly blob: Source,
    start: number,
    readonly end: number,
    private readonly strings: Pick<StringTable, "nameAt">,
    private readonly refuse: Refuse,
  ) {
    this.at = start;
    const inMemory = blob.spans.length === 1 && blob.spans[0].store instanceof MemoryStore;
    this.#bytes = inMemory ? blob.read() : undefined;
  }

  /** Passes `size` bytes, and gives where they start. */
  #pass(size: number): number {
    if (this.at + size > this.end) this.refuse("the structure block ends too early", this.at);
    this.at += size;
    return this.at - size;
  }

  #read(start: number, end: number): Uint8Array {
    return this.#bytes ? this.#bytes.subarray(start, end) : this.blob.read(start, end);
  }

  word(): number {
    const start = this.#pass(4);
    return this.#bytes ? wordAt(this.#bytes, start) : wordAt(this.blob.read(start, this.at));
  }

  /** What follows a begin tag. */
  nodeName(): { name: string; padding: Uint8Array } {
    const start = this.at;
    let last: Uint8Array;
    do {
      if (this.at - start > MAX_NAME) {
        this.refuse(`a node name has no end within the limit of ${MAX_NAME} bytes`, start);
      }
      last = this.#read(this.#pass(4), this.at);
    } while (!last.includes(0));
    const end = last.indexOf(0);
    const name = fromUtf8(this.#read(start, this.at - 4 + end));
    if (!isUnambiguous(name)) this.refuse(`"${name}" is not a valid node name`, start);
    return { name, padding: last.subarray(end + 1) };
  }

  /** What follows a property tag. */
  property(): { name: string; nameOffset: number; value: Source; padding: Uint8Array } {
    const start = this.at;
    const [size, nameOffset] = [this.word(), this.word()];
    const name = this.strings.nameAt(nameOffset, MAX_NAME);
    if (name === undefined || name.includes("\ufffd")) {
      this.refuse(
        `a property's name is not in the string table, or is over ${MAX_NAME} bytes`,
        start,
      );
    }
    const slice = this.blob.slice(this.#pass(size), this.at);
    const padding = this.#read(this.#pass(paddingAfter(size)), this.at);
    return { name, nameOffset, value: this.#bytes ? slice : detached(slice), padding };
  }
}

/** Reads the structure block. Anything that libfdt could read in another way is refused. */
export function readStructure(
  tags: TagReader,
  origin: string,
  refuse: Refuse,
): { root: Node; nopsAtEnd: number } {
  let root: Node | undefined;
  let node: Node | undefined;
  let [nopsBefore, depth] = [0, 0];
  for (let count = 0; count < MAX_TAGS; count++) {
    const offset = tags.at;
    const tag = tags.word();
    if (tag === Tag.nop) {
      nopsBefore++;
      continue;
    }
    if (tag === Tag.begin) {
      const { name, padding } = tags.nodeName();
      if (!node && root) refuse("there is a second root node", offset);
      if (!node && name) refuse("the root node has a name", offset);
      if (node && !name) refuse(`a node in ${node.path} has no name`, offset);
      if (node?.child(name)) refuse(`${node.path} has two nodes "${name}"`, offset);
      if (++depth > MAX_DEPTH) refuse(`nodes are nested more than ${MAX_DEPTH} deep`, offset);
      node = node ? node.add(new Node(name)) : root = new Node("", origin);
      node.stored = { offset, nopsBefore, padding, nopsAtEnd: 0, end: offset };
    } else if (tag === Tag.property && node) {
      const { name, nameOffset, value, padding } = tags.property();
      if (node.has(name)) refuse(`${node.path} has two properties "${name}"`, offset);
      if (node.children.size > 0) refuse(`${node.path} has a property after a child`, offset);
      node.properties.set(name, { value, stored: { offset, nopsBefore, padding, nameOffset } });
    } else if (tag === Tag.end && node?.stored) {
      node.stored.nopsAtEnd = nopsBefore;
      node.stored.end = tags.at;
      node = node.parent;
      depth--;
    } else if (tag === Tag.finish && root && !node && tags.at === tags.end) {
      return { root, nopsAtEnd: nopsBefore };
    } else refuse(`unexpected tag ${hex(tag)}`, offset);
    nopsBefore = 0;
  }
  refuse(`there are more than ${MAX_TAGS} nodes and properties`);
}

function arrange(
  blob: Source,
  ranges: readonly (readonly [BlockName, number, number])[],
  refuse: Refuse,
): { blocks: StoredBlock[]; tail: Source } {
  let end = HEADER_SIZE;
  const sorted = ranges.toSorted((a, b) => a[1] - b[1] || a[2] - b[2]);
  const blocks = sorted.map(([name, offset, size]) => {
    if (offset < end) refuse(`the ${name} block overlaps what is before it`, offset);
    if (offset + size > blob.size) refuse(`the ${name} block ends outside the tree`, offset);
    const gapBefore = blob.slice(end, offset);
    end = offset + size;
    return { name, offset, size, gapBefore };
  });
  return { blocks, tail: blob.slice(end) };
}

/** Reads the tree at the start of `source`, keeping all that `writeTree` needs to repeat it. */
export function readTree(source: Source, name: string): Tree & Required<Pick<Tree, "stored">> {
  const refuse: Refuse = (reason, offset) =>
    fail(`damaged device tree: ${reason}${offset === undefined ? "" : ` (at ${hex(offset)})`}`, {
      at: name,
    });
  if (!isTree(source)) fail("this is not a device tree: it lacks the magic d00dfeed", { at: name });
  const cutOff = (needed: number): never =>
    fail(`the device tree is cut off: it needs ${needed} bytes, and has ${source.size}`, {
      at: name,
    });
  if (source.size < HEADER_SIZE) cutOff(HEADER_SIZE);
  const header = source.read(0, HEADER_SIZE);
  const [, size, structureAt, stringsAt, reservationsAt, version, compatibleVersion, ...rest] =
    Array.from({ length: 10 }, (_, i) => wordAt(header, i * 4));
  const [bootCpu, stringsSize, structureSize] = rest;
  if (version < FDT_VERSION || compatibleVersion > FDT_VERSION) {
    fail(`device-tree format ${version} is not supported; only ${FDT_VERSION} is`, { at: name });
  }
  if (size > source.size) cutOff(size);
  if (structureAt % 4 || reservationsAt % 8) refuse("a block is misaligned");
  if (stringsSize > MAX_STRINGS) {
    refuse(
      `the string table claims ${stringsSize} bytes, and the limit is ${humanSize(MAX_STRINGS)}`,
    );
  }
  const blob = source.slice(0, size);
  const reservations = readReservations(blob, reservationsAt, refuse);
  const { blocks, tail } = arrange(blob, [
    ["reservations", reservationsAt, 16 * (reservations.length + 1)],
    ["structure", structureAt, structureSize],
    ["strings", stringsAt, stringsSize],
  ], refuse);
  const strings = new StringTable(blob.read(stringsAt, stringsAt + stringsSize));
  const tags = new TagReader(blob, structureAt, structureAt + structureSize, strings, refuse);
  const { root, nopsAtEnd } = readStructure(tags, name, refuse);
  const stored = { size, version, compatibleVersion, blocks, tail, nopsAtEnd };
  return { root, reservations, bootCpu, strings, stored };
}
