/** What keygen, keys import and keys restore share. */
import { fail } from "../../base/errors.ts";
import { KEY_SETS } from "../../boot-image/table.ts";
import { fingerprint, type PublicKey } from "../../crypto/public_key.ts";
import { STAGES } from "../../keys/standing.ts";
import { readSecret, type SecretPlace } from "../../keys/unlock/passphrases.ts";
import { JSON_OPTION } from "../options/common.ts";
import { directoryOptions } from "../options/key_access.ts";
import { note, print, printJson, warn } from "../output/terminal.ts";
import type { Values } from "../parse/command.ts";
import { askHidden } from "./hidden_input.ts";

export const KEYS_OPTION = {
  keys: { short: "k", value: "DIR", required: true, help: "The key directory." },
} as const;

export const STANDING_OPTIONS = {
  role: { value: "TEXT", help: "Record in keys.yaml what the key is for." },
  stage: {
    value: "STAGE",
    choices: STAGES,
    help: "Record its stage; production releases refuse development keys.",
  },
} as const;

export const NEW_KEY_OPTIONS = {
  ...KEYS_OPTION,
  ...STANDING_OPTIONS,
  encrypt: { help: "Ask for a passphrase, and encrypt the key with it." },
  ...JSON_OPTION,
} as const;

export const SET_OPTION = {
  for: { value: "SET", choices: Object.keys(KEY_SETS), help: "A vendor's whole set of keys." },
} as const;

export const NEITHER_KIND_NOR_SET = "--algo KIND is missing; for a vendor's keys, give --for SET";

export const NEW_PASSPHRASE_OPTIONS = {
  "new-passphrase-file": { value: "FILE", help: "Take the new passphrase from this file." },
  "new-passphrase-env": { value: "NAME", help: "Take the new passphrase from this variable." },
} as const;

const SHORT_PASSPHRASE = 12;

function askTwice(name: string, option: string): string {
  const first = askHidden(`Enter a new passphrase for "${name}"`) ??
    fail("there is no terminal to ask for the new passphrase on", {
      hint: `Use --${option}-file FILE or --${option}-env NAME.`,
    });
  if (!first) fail("the new passphrase is empty");
  return askHidden("Enter it again") === first ? first : fail("the two passphrases differ");
}

/** From `place`, or else from the terminal where `ask` is set. `option` is what names the place. */
export function newPassphrase(
  name: string,
  place: SecretPlace,
  ask: boolean,
  option: string,
): string | undefined {
  const stored = readSecret(place, directoryOptions({}))?.value;
  const passphrase = stored ?? (ask ? askTwice(name, option) : undefined);
  if (passphrase && passphrase.length < SHORT_PASSPHRASE) {
    warn(`a passphrase of under ${SHORT_PASSPHRASE} characters is easy to guess`);
  }
  return passphrase;
}

/** `emit` is `note` where standard output is taken. */
export function reportKey(
  name: string,
  key: PublicKey | string,
  files: readonly string[],
  { json }: Values<typeof JSON_OPTION>,
  emit = print,
): void {
  const [kind, digest] = typeof key === "string" ? [key, null] : [key.kind, fingerprint(key)];
  if (json) return printJson({ name, kind, fingerprint: digest, files });
  for (const path of files) note(`wrote ${path}`);
  if (files.length === 0) note("the key was already there");
  emit([name, kind, digest].filter(Boolean).join("  "));
}
