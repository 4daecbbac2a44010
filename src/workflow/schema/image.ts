import * as v from "../../deps/valibot.ts";
import { namesOf } from "../../base/suggest.ts";
import { DIGEST_SIZES } from "../../crypto/digest.ts";
import { PADDINGS } from "../../crypto/scheme.ts";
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
import { input, INPUT_FIELDS, VERIFY_FIELD } from "./common.ts";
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
  "extend-size": maybe(flag, "It takes all the space up to the next entry."),
  "overlap": maybe(flag, "It lies over earlier entries."),
  "preserve": maybe(flag, "An FMAP marks it as one that updates must keep."),
  "hash": maybe(choice(namesOf(DIGEST_SIZES)), "A hash of its contents, kept in the fdtmap."),
};

export const SECTION_FIELDS = {
  "pad-byte": maybe(byte, "The byte in gaps and padding; by default 0."),
  "skip-at-start": maybe(size, "The offset that stands for the first byte."),
  "end-at-4gb": maybe(flag, "Offsets are addresses, and the last byte is just below 4 GiB."),
  "sort-by-offset": maybe(flag, "Entries need not be listed in the order of their offsets."),
  "align-default": maybe(size, "The align of entries that have none."),
  "name-prefix": maybe(text, "Goes before its entries' names in maps."),
};

const compression = choice(["none", "gzip", "lzma", "lz4", "zstd"]);

/** Fields that only some types of entry take. */
const TYPE_FIELDS = {
  "compress": maybe(compression, "Store the contents compressed."),
  "optional": maybe(flag, "Leave an external blob out where its file is absent."),
  "elf": maybe(input, "The program's ELF file, whose binman symbols are filled in."),
  "symbols-base": maybe(address, "What is added to the positions in those symbols."),
  "prepend": maybe(choice(["length"]), "Put a device tree's length before it."),
  "filenames": maybe(list(text), "The files of a blob-ext-list."),
  "pattern": maybe(text, "The files of a files entry."),
  "files-compress": maybe(compression, "How each of those files is compressed."),
  "files-align": maybe(size, "How each of those files is aligned."),
  "require-matches": maybe(flag, "It is an error if the pattern matches no file."),
  "fill-byte": maybe(byte, "The byte of a fill, or after an environment's variables."),
  "text": maybe(text, "The text of a text entry."),
  "location": maybe(choice(["start", "end"]), "Where an image-header is."),
  "content": maybe(list(text), "The entries that it copies or signs, by name or path."),
  "key-name": maybe(text, "The key that signs a pre-load header."),
  "algo-name": maybe(text, "Its algorithm; by default SHA-256 with the kind of the key."),
  "padding-name": maybe(choice(PADDINGS), "Its padding; by default pkcs-1.5."),
  "header-size": maybe(size, "Its size; by default 4096."),
  "version": maybe(cell, "The version in a pre-load header or vblock; by default 1."),
  "signprivate": maybe(text, "The key that signs a vblock."),
  "keyblock": maybe(input, "The key block for that key."),
  "kernelkey": maybe(input, "The .vbpubk that the firmware checks kernels with."),
  "preamble-flags": maybe(cell, "A vblock's flags."),
  "key-name-hint": maybe(text, "The key to put in SPL's device tree."),
  "algo": maybe(text, "That key's algorithm, or the cipher of encrypted data."),
  "required": maybe(choice(["conf", "image"]), "What that key must have signed."),
  "iv-filename": maybe(input, "The IV of encrypted data."),
  "key-filename": maybe(input, "The key of encrypted data, which then is in the image's map."),
  "key-source": maybe(text, "Where the board finds the key of encrypted data."),
  "args": maybe(list(text), "mkimage's options."),
  "multiple-data-files": maybe(flag, "Give mkimage each entry as a file of its own."),
  "fip-align": maybe(size, "The alignment of each file in a FIP."),
  "fip-hdr-flags": maybe(address, "The flags in a FIP's header."),
  "fip-type": maybe(text, "What a file in a FIP is, as fiptool names it."),
  "fip-uuid": maybe(text, "Its UUID, where fiptool has no name for it."),
  "fip-flags": maybe(address, "Its flags."),
};

const ENTRY_FIELDS = {
  type: maybe(text, "The entry's type; by default its name, or else blob or section."),
  ...INPUT_FIELDS,
  build: maybe(FIT_OUTPUT, "A FIT to build for this entry, described as an output would be."),
  ...PLACEMENT_FIELDS,
  ...SECTION_FIELDS,
  ...TYPE_FIELDS,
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
