import * as v from "../../deps/valibot.ts";
import { namesOf } from "../../base/suggest.ts";
import { AES_KEY_SIZES } from "../../crypto/aes.ts";
import { DIGEST_SIZES } from "../../crypto/digest.ts";
import { ARCHITECTURES, COMPRESSIONS, IMAGE_TYPES, PHASES, SYSTEMS } from "../../fit/names.ts";
import {
  address,
  choice,
  fields,
  flag,
  list,
  maybe,
  must,
  named,
  text,
} from "../../yaml/schema.ts";
import {
  EXTERNAL,
  input,
  INPUT_FIELDS,
  keyed,
  LEVEL,
  PROPERTIES,
  SIGN,
  STAND_INS,
  TREE_FIELDS,
  VERIFY_FIELD,
  WISH_FIELDS,
} from "./common.ts";

export const CIPHER = keyed(fields({
  key: must(text, "The AES key's name in the key directory."),
  algo: maybe(choice(namesOf(AES_KEY_SIZES)), "The cipher; by default aes256."),
  iv: maybe(text, "The name of a fixed IV in the key directory. By default one is derived."),
}));

/** What an image says of its data. */
const IMAGE_FIELDS = {
  ...INPUT_FIELDS,
  arch: maybe(choice(namesOf(ARCHITECTURES)), "The architecture."),
  os: maybe(choice(namesOf(SYSTEMS)), "The operating system."),
  load: maybe(address, "The load address."),
  entry: maybe(address, "The entry point."),
  compression: maybe(
    choice(namesOf(COMPRESSIONS)),
    "Data that is not yet in this form is compressed. bzip2 and lzo data must already be.",
  ),
  level: LEVEL,
};

const hashes = list(choice(namesOf(DIGEST_SIZES)));
const wishes = maybe(list(keyed(fields(WISH_FIELDS))), "Keys that sign this node.");
const description = maybe(text, "Shown by U-Boot.");

const IMAGE = fields({
  ...IMAGE_FIELDS,
  files: maybe(
    list(input),
    "Paths or patterns. Under the name fdt, a.dtb becomes the image fdt-a.",
  ),
  "split-elf": maybe(
    flag,
    "Make an image NAME-1, NAME-2 and so on of each segment of an ELF file.",
  ),
  description,
  type: must(choice(namesOf(IMAGE_TYPES)), "What the image is."),
  ...TREE_FIELDS,
  phase: maybe(choice(namesOf(PHASES)), "The boot phase that loads it."),
  compatible: maybe(list(text), "The method of loading it, as for an FPGA."),
  hash: maybe(hashes, "Its hashes; by default the FIT's."),
  cipher: maybe(CIPHER, "Encrypt it with AES-CBC."),
  "dm-verity": maybe(
    named(v.unknown()),
    "The properties of a dm-verity node. Without a digest, the hash tree is computed and appended.",
  ),
  sign: wishes,
  properties: PROPERTIES,
});

const images = (role: string) => maybe(list(text), `Names from the FIT's images: ${role}.`);

/** The fields of a configuration that name images, in the order that they are written. */
export const ROLE_FIELDS = {
  kernel: images("the kernel"),
  firmware: images("the firmware that SPL starts"),
  fdt: images("the device tree, then its overlays"),
  ramdisk: images("the ramdisk"),
  fpga: images("FPGA bitstreams"),
  loadables: images("further images to load"),
  script: images("a script"),
  setup: images("the x86 setup block"),
  standalone: images("a standalone program"),
};

const CONFIGURATION = fields({
  description,
  ...ROLE_FIELDS,
  compatible: maybe(list(text), 'The boards that it is for, or "auto" for those of its tree.'),
  sign: wishes,
  properties: PROPERTIES,
});

export const FIT_OUTPUT = fields({
  fit: must(
    fields({
      description,
      "address-cells": maybe(
        choice(["1", "2"]),
        "Cells per address; by default 1, or 2 if needed.",
      ),
      hash: maybe(hashes, "The hashes of every image; by default sha256."),
      images: must(named(IMAGE), "The images, by name."),
      configurations: maybe(named(CONFIGURATION), "The configurations, by name."),
      default: maybe(text, "The default configuration; by default the first."),
      properties: PROPERTIES,
    }),
    "A FIT, described here.",
  ),
  external: EXTERNAL,
  sign: SIGN,
  ...VERIFY_FIELD,
});

export const ITS_OUTPUT = fields({
  its: must(text, "A FIT's source file. Its signature nodes name the keys."),
  include: maybe(list(text), "More folders to search for /include/ and /incbin/."),
  inputs: STAND_INS,
  external: EXTERNAL,
  sign: SIGN,
  ...VERIFY_FIELD,
});

export type FitOutput = v.InferOutput<typeof FIT_OUTPUT>;
export type ItsOutput = v.InferOutput<typeof ITS_OUTPUT>;
export type ImageSpec = v.InferOutput<typeof IMAGE>;
export type ConfigurationSpec = v.InferOutput<typeof CONFIGURATION>;
