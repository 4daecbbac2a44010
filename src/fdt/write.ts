import { fail } from "../base/errors.ts";
import { alignUp, humanSize } from "../base/numbers.ts";
import { bigEndian, utf8, words } from "../bytes/encoding.ts";
import { Source } from "../bytes/source.ts";
import { SourceWriter } from "../bytes/writer.ts";
import { FDT_MAGIC, FDT_VERSION, HEADER_SIZE, paddingAfter, Tag } from "./format.ts";
import type { StringTable } from "./strings.ts";
import type { BlockName, Node, Property, StoredTag, Tree } from "./tree.ts";

/** Writes tags exactly as they were read. The whole tree and its signed parts both go through it. */
export class TagWriter {
  readonly out: SourceWriter = new SourceWriter();

  constructor(private readonly strings: StringTable) {}

  #pad(size: number, stored: StoredTag | undefined): void {
    if (stored?.padding.length === paddingAfter(size)) this.out.bytes(stored.padding);
    else this.out.zeros(paddingAfter(size));
  }

  nops(count = 0): void {
    for (let i = 0; i < count; i++) this.out.word(Tag.nop);
  }

  begin(node: Node): void {
    const name = utf8(`${node.name}\0`);
    this.out.word(Tag.begin).bytes(name);
    this.#pad(name.length, node.stored);
  }

  property(name: string, { value, stored }: Property): void {
    const nameOffset = stored?.nameOffset ?? this.strings.offsetOf(name);
    this.out.word(Tag.property).word(value.size).word(nameOffset).source(value);
    this.#pad(value.size, stored);
  }

  end(): void {
    this.out.word(Tag.end);
  }

  finish(): void {
    this.out.word(Tag.finish);
  }
}

function writeNode(tags: TagWriter, node: Node): void {
  tags.nops(node.stored?.nopsBefore);
  tags.begin(node);
  for (const [name, property] of node.properties) {
    tags.nops(property.stored?.nopsBefore);
    tags.property(name, property);
  }
  for (const child of node.children.values()) writeNode(tags, child);
  tags.nops(node.stored?.nopsAtEnd);
  tags.end();
}

/** Gives every property name its place in the string table, as writing would. */
export function settleNames({ root, strings }: Tree): void {
  for (const node of root.walk()) {
    for (const [name, { stored }] of node.properties) if (!stored) strings.offsetOf(name);
  }
}

const ALIGNMENT: Readonly<Record<BlockName, number>> = {
  reservations: 8,
  structure: 4,
  strings: 1,
};
const USUAL_ORDER = (["reservations", "structure", "strings"] as const)
  .map((name) => ({ name, gapBefore: Source.EMPTY }));

/** Chooses a blob's total size from the least that it needs. */
export type Sizing = (needed: number) => number;

/**
 * The blob. A tree that was read and not changed gives the same bytes again. By default an edited
 * one keeps its size while it fits, so that growth first uses up its free space.
 */
export function writeTree(tree: Tree, sizing?: Sizing): Source {
  const { stored } = tree;
  const tags = new TagWriter(tree.strings);
  writeNode(tags, tree.root);
  tags.nops(stored?.nopsAtEnd);
  tags.finish();
  const reserved = [...tree.reservations, { address: 0n, size: 0n }];
  const contents: Record<BlockName, Source> = {
    reservations: Source.join(reserved.map(({ address, size }) => {
      return bigEndian(address << 64n | size, 16);
    })),
    structure: tags.out.finish(),
    strings: Source.of(tree.strings.bytes),
  };
  const offsets = { reservations: 0, structure: 0, strings: 0 };
  const parts: Source[] = [];
  let end = HEADER_SIZE;
  for (const { name, gapBefore } of stored?.blocks ?? USUAL_ORDER) {
    offsets[name] = alignUp(end + gapBefore.size, ALIGNMENT[name]);
    parts.push(gapBefore.padTo(offsets[name] - end), contents[name]);
    end = offsets[name] + contents[name].size;
  }
  const size = sizing?.(end) ?? Math.max(end, stored?.size ?? 0);
  if (size >= 2 ** 31) {
    fail(`a device tree of ${humanSize(size)} is over libfdt's limit of 2 GiB`, {
      at: tree.root.at(),
      hint: "Keep large payloads outside the tree, as external data.",
    });
  }
  const tail = stored?.tail.size === size - end ? stored.tail : Source.fill(size - end);
  const header = words(
    size,
    offsets.structure,
    offsets.strings,
    offsets.reservations,
    stored?.version ?? FDT_VERSION,
    stored?.compatibleVersion ?? 16,
    tree.bootCpu,
    contents.strings.size,
    contents.structure.size,
  );
  return Source.join([FDT_MAGIC, header, ...parts, tail]);
}
