/** The options that say what to sign in an existing file. */
import { fail } from "../../base/errors.ts";
import { formatsWhere } from "../../boot-image/table.ts";
import { PADDINGS } from "../../crypto/scheme.ts";
import type { SignFileOptions } from "../../flash/edit/sign.ts";
import type { Values } from "../parse/command.ts";
import { sizeFrom } from "./common.ts";
import { EDIT_OPTIONS, editOptionsFrom } from "./edit.ts";

export const SIGN_OPTIONS = {
  "entry": {
    value: "PATH",
    multiple: true,
    help: "The FIT or header to sign; by default each FIT with signature or cipher nodes.",
  },
  "key": {
    value: "NAME",
    multiple: true,
    help: "Sign every configuration with this key, adding signature and hash nodes as needed.",
  },
  "algo": { value: "ALGO", help: 'With --key: such as "sha384,rsa4096"; by default SHA-256.' },
  "padding": { value: "NAME", choices: PADDINGS, help: "With --key: the RSA padding." },
  "images": { help: "With --key: sign each image instead of each configuration." },
  "for": {
    value: "FORMAT",
    choices: formatsWhere(({ signsImages }) => signsImages),
    help: "Sign the file for a boot ROM instead, with the key or set of keys that --key names.",
  },
  "root": { value: "N", help: "With --for: which of the root keys signs; by default 1." },
  "soc": { value: "NAME", help: "With --for: the chip, such as imx8mm." },
  "hash": { value: "NAME", help: "With --for: the hash algorithm, if the ROM accepts several." },
  "revoke": {
    value: "MASK",
    help: "With --for: a bit mask of root keys to revoke; 1 is the first.",
  },
  "load": { value: "ADDRESS", help: "With --for: the load address of a file that has no header." },
  "only": { value: "NAME", multiple: true, help: "Sign only the nodes that name this key." },
  "allow-empty": { help: "Sign even an image that is empty, or faked by binman." },
  "room": EDIT_OPTIONS.room,
  "renew-with": EDIT_OPTIONS["renew-with"],
  "timestamp": EDIT_OPTIONS.timestamp,
} as const;

/** The same, for the commands that take either an image or a release file. */
export const REQUEST_OPTIONS = {
  ...SIGN_OPTIONS,
  only: {
    ...SIGN_OPTIONS.only,
    help: "Only this output of the release; with IMAGE, only the nodes that name this key.",
  },
} as const;

/** It is absent, and not undefined, so that a request without it is what it has always been. */
function forRomFrom(options: Values<typeof SIGN_OPTIONS>): Pick<SignFileOptions, "forRom"> {
  const { for: type, key, root, soc, hash, revoke, load } = options;
  const { entry, only, algo, padding, images } = options;
  if (type === undefined) {
    if ((root ?? soc ?? hash ?? revoke ?? load) === undefined) return {};
    fail("--root, --soc, --hash, --revoke and --load need --for");
  }
  if (key.length !== 1) fail("--for needs one --key");
  if (entry.length + only.length > 0 || algo || padding || images) {
    fail("--entry, --only, --algo, --padding and --images are for FITs, and do not go with --for");
  }
  const numbers = {
    root: sizeFrom(root, "--root"),
    revoke: sizeFrom(revoke, "--revoke"),
    load: sizeFrom(load, "--load"),
  };
  return { forRom: { type, key: key[0], soc, hash, ...numbers } };
}

export function signOptionsFrom(
  options: Values<typeof SIGN_OPTIONS>,
): Omit<SignFileOptions, "keys"> {
  const { entry, key, algo, padding, images, only } = options;
  if (key.length === 0 && (algo || padding || images)) {
    fail("--algo, --padding and --images need --key", {
      hint: "A signature node that is already there names its own algorithm.",
    });
  }
  return {
    ...editOptionsFrom(options),
    entries: entry,
    refuseEmpty: !options["allow-empty"],
    addTimestamp: true,
    add: key.map((key) => ({ key, algo, padding, images })),
    only: only.length > 0 ? [...new Set([...only, ...key])] : undefined,
    ...forRomFrom(options),
  };
}
