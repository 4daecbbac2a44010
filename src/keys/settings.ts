/** keys.yaml: what key files cannot say. */
import * as v from "valibot";
import { fail } from "../base/errors.ts";
import { fromHex } from "../bytes/encoding.ts";
import { readText } from "../bytes/text.ts";
import { algoOf, PADDINGS, parseScheme } from "../crypto/scheme.ts";
import { parseYaml } from "../yaml/document.ts";
import {
  checkVersion,
  choice,
  conform,
  fields,
  flag,
  list,
  maybe,
  must,
  named,
  scalar,
  text,
} from "../yaml/schema.ts";
import { PURPOSES } from "./signer.ts";

const seed = scalar((digits) => {
  const bytes = fromHex(digits);
  return bytes && bytes.length >= 16 ? bytes : fail("expected at least 32 hexadecimal digits");
});

const algo = scalar((algo) => algoOf(parseScheme(algo, undefined)));

const KEY = fields({
  role: maybe(text, "What the key is for, in your own words."),
  status: maybe(
    choice(["active", "retired", "revoked"]),
    "A retired key is still trusted but no longer signs. A revoked key is neither.",
  ),
  stage: maybe(
    choice(["development", "production"]),
    "Production releases refuse development keys.",
  ),
  seed: maybe(
    seed,
    "A published seed to derive the private key from. For examples and tests only.",
  ),
  "pss-salt": maybe(
    choice(["longest", "digest"]),
    "The PSS salt's length; by default the longest.",
  ),
  allow: maybe(
    fields({
      purposes: maybe(list(choice(PURPOSES)), "The kinds of signature that the key may make."),
      algos: maybe(list(algo), 'The algorithms that it may use, such as "sha256,rsa2048".'),
      paddings: maybe(list(choice(PADDINGS)), "The RSA paddings that it may use."),
      "bare-digests": maybe(flag, "Whether a request may ask it to sign a digest unseen."),
    }),
    "Limits on what the key signs.",
  ),
});

export const KEYS_FILE = fields({
  version: must(choice(["1"]), "The version of this format."),
  keys: maybe(v.nullable(named(v.nullable(KEY))), "Settings by key name."),
});

/** One key's settings. `at` is their place in keys.yaml, if they have one. */
export type KeySettings = v.InferOutput<typeof KEY> & { readonly at?: string };

export function readKeySettings(path: string): Map<string, KeySettings> {
  const document = parseYaml(readText(path), path);
  checkVersion(document, "a keys.yaml");
  const { keys } = conform(KEYS_FILE, document);
  const entries = document.get("keys").entriesOf(keys ?? {});
  return new Map(entries.map(([name, key, field]) => [name, { ...key, at: field.keyAt }]));
}
