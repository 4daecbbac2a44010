/** binman symbols: variables in a program that the packer fills with other entries' positions. */
import { hex } from "../../base/numbers.ts";
import { type Elf, type ElfSymbol, readElf } from "../../boot-image/program/elf.ts";
import { bigEndian, fromCString, littleEndian, wordAt } from "../../bytes/encoding.ts";
import type { Source } from "../../bytes/source.ts";
import type { Node } from "../../fdt/tree.ts";
import { nodeWithPhandle } from "../layout/templates.ts";
import { entriesIn, type Entry, imageOf, isPattern, type Pass, shownChildren } from "./entry.ts";
import { openInput } from "./inputs.ts";

const MAGIC_SYMBOL = "_binman_sym_magic";
/** "BSYM", by which a program knows that its symbols were filled. */
const MAGIC = 0x4d595342n;
/** The value for an entry that is absent or has no address. */
const UNKNOWN = -1n;
const DEFAULT_BASE = "__image_copy_start";
/** What may follow a name that a symbol gives as NAME_any. */
const ANY_ENDINGS = ["", "-elf", "-img", "-nodtb"];

const parsed = new WeakMap<Source, Elf>();

function elfIn(source: Source, node: Node): Elf {
  return parsed.getOrInsertComputed(source, () => readElf(source, `${node.at()}: ${node.path}`));
}

/** The ELF file that an entry's program was made from. */
export function elfOf({ node, kind }: Entry, { options }: Pass): Elf {
  const name = node.string("elf-filename") ?? kind.elf;
  if (!name && !options.given?.get(node)?.["elf-filename"]) node.fail("it needs elf-filename");
  return elfIn(openInput(node, "elf-filename", name ?? "", options), node);
}

/** The symbol at the program's first byte. */
function baseSymbol({ node }: Entry, elf: Elf): ElfSymbol | undefined {
  return elf.symbols().get(node.string("elf-base-sym") ?? DEFAULT_BASE);
}

/** Where names repeat, the last entry wins, and a section wins over what is inside it. */
function entriesByName(entry: Entry, found = new Map<string, Entry>()): Map<string, Entry> {
  for (const child of shownChildren(entry)) if (!isPattern(child)) entriesByName(child, found);
  return found.set(entry.name, entry);
}

function targetOf(name: string, entries: ReadonlyMap<string, Entry>): Entry | undefined {
  if (entries.has(name) || !name.endsWith("-any")) return entries.get(name);
  const forms = ANY_ENDINGS.map((ending) => name.replace(/-any$/, ending));
  return [...entries].findLast(([name]) => forms.includes(name))?.[1];
}

function valueOf(entry: Entry, name: string, symbol: ElfSymbol, base: bigint, pass: Pass): bigint {
  if (name === MAGIC_SYMBOL) return MAGIC;
  const { node } = entry;
  const [, owner, property] = /^_binman_(\w+)_prop_(offset|image_pos|size)$/.exec(name) ??
    node.fail(`the symbol ${name} is not _binman_ENTRY_prop_ and offset, image_pos or size`);
  const wanted = owner.replaceAll("_", "-");
  const target = targetOf(wanted, entriesByName(imageOf(entry)));
  if (!target && symbol.weak) return UNKNOWN;
  if (!target) return node.fail(`the symbol ${name} needs an entry "${wanted}" in the same image`);
  const { offset, size, imagePos } = pass.position(target);
  if (property !== "image_pos") return BigInt(property === "size" ? size : offset);
  return imagePos ? base + BigInt(imagePos) : UNKNOWN;
}

/** A setting of the entry, or of the expanded entry that it is a part of. */
function settingsOf(entry: Entry): Entry[] {
  return entry.parent?.type.endsWith("-expanded") ? [entry.parent, entry] : [entry];
}

/** `program` with its symbols filled. With `isOwnElf` it is the ELF file, not the bare code. */
export function withSymbols(entry: Entry, program: Source, pass: Pass, isOwnElf = false): Source {
  const { node } = entry;
  const given = pass.options.given?.get(node);
  const automatic = given?.filename ? isOwnElf || !!given["elf-filename"] : !!entry.kind.elf;
  const settings = settingsOf(entry).map(({ node }) => node);
  if (!automatic && !node.has("write-symbols")) return program;
  if (settings.some((node) => node.has("no-write-symbols"))) return program;
  const elf = isOwnElf ? elfIn(program, node) : elfOf(entry, pass);
  const start = isOwnElf ? 0n : baseSymbol(entry, elf)?.address;
  if (start === undefined) return program;
  const base = settings.find((node) => node.has("symbols-base"))?.bigint("symbols-base") ??
    (imageOf(entry).node.has("end-at-4gb") ? 0n : start);
  for (const [name, symbol] of elf.symbols()) {
    if (!name.startsWith("_binman")) continue;
    const { size } = symbol;
    const offset = isOwnElf
      ? elf.fileOffset(symbol.address) ?? node.fail(`the symbol ${name} has no bytes in the file`)
      : Number(symbol.address - start);
    if (size !== 4 && size !== 8) node.fail(`the symbol ${name} has ${size} bytes, not 4 or 8`);
    if (offset < 0 || offset + size > program.size) {
      node.fail(`the symbol ${name} is at ${hex(offset)}, outside its ${hex(program.size)} bytes`);
    }
    const value = valueOf(entry, name, symbol, base, pass);
    if (value >= 1n << BigInt(size * 8)) {
      node.fail(`${hex(value)} does not fit in the symbol ${name}`);
    }
    program = program.patch(offset, (elf.littleEndian ? littleEndian : bigEndian)(value, size));
  }
  return program;
}

/** The offset that `offset-from-elf = <&entry>, "symbol", <addend>` gives an entry. */
export function offsetFromElf(entry: Entry, pass: Pass): number | undefined {
  const { node } = entry;
  const property = "offset-from-elf";
  const value = node.get(property);
  if (!value) return undefined;
  const refuse = (reason: string): never => node.fail(`${property} ${reason}`, { property });
  if (value.size < 10 || value.size > 1024) refuse('must be <&entry>, "symbol", <number>');
  const bytes = value.read();
  const target = nodeWithPhandle(node, wordAt(bytes));
  const program = entriesIn(entry.parent!).find((other) => other.node === target) ??
    refuse("must refer to an entry of the same section");
  const elf = elfOf(program, pass);
  const name = fromCString(bytes.subarray(4));
  const [symbol, base] = [elf.symbols().get(name), baseSymbol(program, elf)];
  if (!symbol || !base) {
    return refuse(`needs the symbol ${symbol ? "for the program's start" : name}`);
  }
  return Number(symbol.address - base.address) + wordAt(bytes, bytes.length - 4);
}
