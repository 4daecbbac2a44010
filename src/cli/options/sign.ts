/** The options that say what to sign in an existing file. */
import { fail } from "../../base/errors.ts";
import { PADDINGS } from "../../crypto/scheme.ts";
import type { SignFileOptions } from "../../flash/edit/sign.ts";
import type { Values } from "../parse/command.ts";
import { EDIT_OPTIONS, editOptionsFrom } from "./edit.ts";

export const SIGN_OPTIONS = {
  "entry": {
    value: "PATH",
    multiple: true,
    help: "A FIT to sign, or a header to renew. By default, each FIT that asks for a signature.",
  },
  "key": {
    value: "NAME",
    multiple: true,
    help: "Add a signature node for this key to each configuration, and any missing hash.",
  },
  "algo": { value: "ALGO", help: 'With --key: the algorithm; by default "sha256,KIND".' },
  "padding": { value: "NAME", choices: PADDINGS, help: "With --key: the RSA padding." },
  "images": { help: "With --key: sign each image instead." },
  "only": { value: "NAME", multiple: true, help: "Sign only the nodes that name this key." },
  "allow-empty": { help: "Sign even an image that is empty, or faked by binman." },
  "room": EDIT_OPTIONS.room,
  "renew-with": EDIT_OPTIONS["renew-with"],
  "timestamp": EDIT_OPTIONS.timestamp,
} as const;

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
  };
}
