import { IMAGE_OPTIONS } from "../../boot-image/mkimage_options.ts";
import { UNLOCK_OPTIONS } from "../options/key_access.ts";
import type { Values } from "../parse/command.ts";

/** By mkimage's own long names. */
export const MKIMAGE_OPTIONS = {
  fit: { short: "f", value: "FILE", help: 'Build a FIT from an .its, or "auto" or "auto-conf".' },
  update: { short: "F", help: "Hash, encrypt and sign an existing FIT." },
  list: { short: "l", help: "Print what an image holds." },
  image: { short: "d", value: "FILE", help: "The data. Some types take FILE:FILE." },
  ...IMAGE_OPTIONS,
  "no-copy": { short: "s", help: "Write a legacy header with no data." },
  "device-tree": {
    short: "b",
    value: "FILE",
    multiple: true,
    help: "With -f auto: a device tree.",
  },
  initramfs: { short: "i", value: "FILE", help: "With -f auto: a ramdisk." },
  "tfa-bl31-file": { short: "y", value: "FILE", help: "With -f auto: TF-A's BL31, as a loadable." },
  "tfa-bl31-addr": { short: "Y", value: "HEX", help: "With -y: its load address and entry point." },
  "tee-file": { short: "z", value: "FILE", help: "With -f auto: a raw TEE, as a loadable." },
  "tee-addr": { short: "Z", value: "HEX", help: "With -z: its load address and entry point." },
  dtcopts: { short: "D", value: "OPTIONS", help: "dtc's -i, -p, -S, -a and -@; see the manual." },
  external: { short: "E", help: "Store payloads after the tree." },
  position: { short: "p", value: "HEX", help: "With -E: where the payloads start." },
  "key-file": { short: "G", value: "FILE", help: "One key file or URI for every signature." },
  engine: {
    short: "N",
    value: "NAME",
    help: '"pkcs11": sign in a token, through PKCS11_MODULE_PATH.',
  },
  "key-name-hint": { short: "g", value: "NAME", help: "With -f auto: the key's name." },
  algo: { short: "o", value: "ALGO", help: "The algorithm of every signature." },
  "key-dest": { short: "K", value: "DTB", help: "Put the keys that are used in this device tree." },
  "key-required": { short: "r", help: "With -K: mark the keys as required." },
  comment: { short: "c", value: "TEXT", help: "A comment for each signature node." },
  touch: { short: "t", help: "With -F: set the FIT's timestamp too." },
  quiet: { short: "q", help: "Do not list the image." },
  verbose: { short: "v", help: "Accepted, and changes nothing." },
  version: { short: "V", help: "Print the version." },
  ...UNLOCK_OPTIONS,
} as const;

export type MkimageArguments = Values<typeof MKIMAGE_OPTIONS>;
