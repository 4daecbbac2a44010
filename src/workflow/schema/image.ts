import * as v from "../../deps/valibot.ts";
import { namesOf } from "../../base/suggest.ts";
import { COMPRESSORS } from "../../bytes/compress/mod.ts";
import { DIGEST_SIZES } from "../../crypto/digest.ts";
import { ENTRY_KINDS } from "../../flash/entries/table.ts";
import {
  address,
  choice,
  fields,
  flag,
  list,
  maybe,
  must,
  named,
  type Schema,
  size,
  text,
  upTo,
} from "../../yaml/schema.ts";
import { input, INPUT_FIELDS, LEVEL, VERIFY_FIELD } from "./common.ts";
import { FIT_OUTPUT } from "./fit.ts";

const byte = upTo(0xff);
const cell = upTo(2 ** 32 - 1);

/** What any entry may say. */
export const PLACEMENT_FIELDS = {
  "offset": maybe(size, "Where it starts in its section; by default after the entry before it."),
  "size": maybe(size, "Its size with its padding; by default the least that holds it."),
  "min-size": maybe(size, "The least size."),
  "align": maybe(size, "Its offset is a multiple of this."),
  "align-size": maybe(size, "Its size is a multiple of this."),
  "align-end": maybe(size, "Its end is a multiple of this."),
  "pad-before": maybe(size, "Padding before its contents."),
  "pad-after": maybe(size, "Padding after its contents."),
  "extend-size": maybe(flag, "Take all the space up to the next entry."),
  "overlap": maybe(flag, "Let this entry lie over earlier ones."),
  "preserve": maybe(flag, "An FMAP marks it as one that updates must keep."),
  "hash": maybe(choice(namesOf(DIGEST_SIZES)), "A hash of its contents, kept in the fdtmap."),
};

export const SECTION_FIELDS = {
  "pad-byte": maybe(byte, "The byte in gaps and padding; by default 0."),
  "skip-at-start": maybe(size, "Count offsets from this number at the first byte, not from 0."),
  "end-at-4gb": maybe(flag, "Offsets are addresses, and the last byte is just below 4 GiB."),
  "sort-by-offset": maybe(flag, "Entries need not be listed in the order of their offsets."),
  "align-default": maybe(size, "The align of entries that have none."),
  "name-prefix": maybe(text, "Goes before its entries' names in maps."),
};

/** Fields that follow from what a kind of entry can do. */
const KIND_FIELDS = {
  "compress": maybe(choice(["none", ...COMPRESSORS]), "Store the contents compressed."),
  "level": LEVEL,
  "optional": maybe(flag, "Leave an external blob out where its file is absent."),
  "elf": maybe(input, "The program's ELF file, whose binman symbols are filled in."),
  "symbols-base": maybe(address, "An address to add to the positions in binman symbols."),
  "prepend": maybe(choice(["length"]), "Put a device tree's length before it."),
};

const VALUES = {
  ...{ text, flag, size, address, byte, cell, input },
  texts: list(text),
  entries: list(text),
  uuid: text,
};

/** The fields that single types declare. Types that share a name must agree on what it is. */
function declaredFields(): Record<never, unknown> {
  const all = Object.values(ENTRY_KINDS).flatMap(({ fields, memberFields }) =>
    Object.entries({ ...fields, ...memberFields })
  );
  return Object.fromEntries([...Map.groupBy(all, ([name]) => name)].map(([name, uses]) => {
    const [[, { is }]] = uses;
    if (uses.some(([, use]) => String(use.is) !== String(is))) {
      throw new Error(`entry types disagree on the field ${name}`);
    }
    const help = [...new Set(uses.map(([, use]) => use.help))].join(" Or: ");
    return [name, maybe<unknown>(typeof is === "string" ? VALUES[is] : choice(is), help)];
  }));
}

const ENTRY_FIELDS = {
  type: maybe(text, "The entry's type; by default its name, or else blob or section."),
  ...INPUT_FIELDS,
  build: maybe(FIT_OUTPUT, "A FIT to build for this entry, described as an output would be."),
  ...PLACEMENT_FIELDS,
  ...SECTION_FIELDS,
  ...declaredFields(),
  ...KIND_FIELDS,
};

export type EntrySpec = v.InferOutput<v.ObjectSchema<typeof ENTRY_FIELDS, undefined>> & {
  readonly entries?: Readonly<Record<string, EntrySpec | null>>;
};

/** Entries hold entries, so this schema refers to itself. */
export const ENTRY: Schema<EntrySpec> = fields({
  ...ENTRY_FIELDS,
  entries: maybe(named(v.nullable(v.lazy(() => ENTRY))), "The entries inside it, in order."),
});

export const IMAGE_OUTPUT = fields({
  image: must(
    fields({
      "size": maybe(size, "The image's size; by default where its last entry ends."),
      "align-size": PLACEMENT_FIELDS["align-size"],
      "pad-before": PLACEMENT_FIELDS["pad-before"],
      "pad-after": PLACEMENT_FIELDS["pad-after"],
      ...SECTION_FIELDS,
      "allow-repack": maybe(flag, "Whether a later edit may move entries; by default it may."),
      "entries": must(named(v.nullable(ENTRY)), "The entries, by name, in order."),
    }),
    "A flash image, in binman's vocabulary.",
  ),
  ...VERIFY_FIELD,
});

export type ImageOutput = v.InferOutput<typeof IMAGE_OUTPUT>;
