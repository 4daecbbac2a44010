/** keys.yaml: what key files cannot say. */
import { dirname } from "node:path";
import * as v from "../../deps/valibot.ts";
import { fail } from "../../base/errors.ts";
import { fromHex } from "../../bytes/encoding.ts";
import { algoOf, PADDINGS, parseScheme } from "../../crypto/scheme.ts";
import { type Field, parseYaml } from "../../yaml/document.ts";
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
  shortOrLong,
  text,
} from "../../yaml/schema.ts";
import { PURPOSES } from "../signer.ts";
import { parseTokenUri } from "../signers/pkcs11/uri.ts";
import { STAGES, STATUSES } from "../standing.ts";

const seed = scalar((digits) => {
  const bytes = fromHex(digits);
  return bytes && bytes.length >= 16 ? bytes : fail("expected at least 32 hexadecimal digits");
});

export const fingerprint = scalar((digits) =>
  /^[\da-f]{64}$/i.test(digits) ? digits.toLowerCase() : fail("expected 64 hexadecimal digits")
);

const algo = scalar((algo) => algoOf(parseScheme(algo, undefined)));

const seconds = scalar((text) => {
  const value = Number(/^(\d+(?:\.\d+)?) ?s?$/.exec(text)?.[1]);
  return value > 0 && value <= 86_400 ? value : fail("expected seconds, above 0 and up to 86400");
});

const variable = scalar((name) =>
  /^[a-z_]\w*$/i.test(name) ? name : fail("expected a variable's name, without a $")
);

const atLeastOne = scalar((text) =>
  /^[1-9]\d{0,2}$/.test(text) ? Number(text) : fail("expected a whole number from 1 to 999")
);

const property = scalar((name) =>
  /^[\w,.+?#-]{1,255}$/.test(name) ? name : fail("expected the name of a property")
);

const KEY = fields({
  role: maybe(text, "What the key is for, in your own words."),
  status: maybe(
    choice(STATUSES),
    "A retired key is still trusted but no longer signs. A revoked key is neither.",
  ),
  fingerprint: maybe(
    fingerprint,
    "A revoked key's SHA-256, by which it is known under any name, even once its files are gone.",
  ),
  stage: maybe(
    choice(STAGES),
    "Production releases refuse development keys.",
  ),
  seed: maybe(
    seed,
    "A published seed to derive the private key from. For examples and tests only.",
  ),
  token: maybe(scalar(parseTokenUri), "The PKCS#11 URI of the private key, with a module-path."),
  command: maybe(list(text), "A program that signs, and its arguments. No shell is used."),
  timeout: maybe(seconds, "Seconds that the token or command may take to answer; by default 60."),
  "passphrase-file": maybe(text, "A file whose first line is the key file's passphrase."),
  "passphrase-env": maybe(variable, "The environment variable that holds the passphrase."),
  "pin-file": maybe(text, "A file whose first line is the token's PIN."),
  "pin-env": maybe(variable, "The environment variable that holds the PIN."),
  "pss-salt": maybe(
    choice(["longest", "digest"]),
    "The PSS salt's length; by default the longest.",
  ),
  allow: maybe(
    fields({
      purposes: maybe(list(choice(PURPOSES)), "The kinds of signature that the key may make."),
      algos: maybe(list(algo), 'The algorithms that it may use, such as "sha256,rsa2048".'),
      paddings: maybe(list(choice(PADDINGS)), "The RSA paddings that it may use."),
      "bare-digests": maybe(
        flag,
        "Whether an offline request may ask it to sign a digest without the data.",
      ),
    }),
    "Limits on what the key signs.",
  ),
  approvals: maybe(
    fields({
      need: must(atLeastOne, "How many different keys must approve a request."),
      from: must(list(text), "The keys that may approve, by their names in this directory."),
    }),
    "The key signs only a request that others have rebuilt and approved.",
  ),
  counter: maybe(
    shortOrLong(
      property,
      fields({
        property: must(property, "The property of the FIT's root that holds the number."),
        per: maybe(property, "A property of the root that names the product. Each has a counter."),
      }),
    ),
    "The key signs only configurations whose root has this number, and never a lower one than before.",
  ),
  "key-id": maybe(
    text,
    "The key's id in provenance and approvals, if your verifier expects another than its fingerprint.",
  ),
});

export const KEYS_FILE = fields({
  version: must(choice(["1"]), "The version of this format."),
  keys: maybe(v.nullable(named(v.nullable(KEY))), "Settings by key name."),
});

type Stated = v.InferOutput<typeof KEY>;

/** `at` is the rule's place in keys.yaml. */
export interface ApprovalRule {
  readonly need: number;
  readonly from: readonly string[];
  readonly at: string;
  /** The key directories that state it. A name in `from` means the key of the first that has one. */
  readonly folders: readonly string[];
}

export interface CounterRule {
  readonly property: string;
  readonly per?: string;
  readonly at: string;
  /** The key directories that remember the highest counter. With links there can be several. */
  readonly folders: readonly string[];
}

/** One key's settings. `at` is their place in keys.yaml, if they have one. */
export type KeySettings = Omit<Stated, "approvals" | "counter"> & {
  readonly approvals?: ApprovalRule;
  readonly counter?: CounterRule;
  readonly at?: string;
};

/** Each group names one thing in several ways. */
const ALTERNATIVES = [
  ["seed", "token", "command"],
  ["passphrase-file", "passphrase-env"],
  ["pin-file", "pin-env"],
] as const;

function checkKey(key: Stated, field: Field): void {
  for (const group of ALTERNATIVES) {
    const [first, second] = group.filter((name) => key[name] !== undefined);
    if (second) fail(`a key has ${first} or ${second}, not both`, { at: field.get(second).keyAt });
  }
  if (key.fingerprint && key.status !== "revoked") {
    fail("only a revoked key has a fingerprint", {
      at: field.get("fingerprint").keyAt,
      hint: 'Put "status: revoked" back, or remove this line too if the key is to be used again.',
    });
  }
  if (key.command && !key.command[0]) {
    fail("command: it names no program", { at: field.get("command").at });
  }
  const { need = 0, from = [] } = key.approvals ?? {};
  if (need > from.length) {
    fail(`approvals: it needs ${need}, and "from" names only ${from.length}`, {
      at: field.get("approvals").at,
    });
  }
}

function settingsFrom(
  { approvals, counter, ...key }: Stated,
  field: Field,
  path: string,
): KeySettings {
  const placeOf = (name: string): { at: string; folders: string[] } => {
    return { at: field.get(name).keyAt, folders: [dirname(path)] };
  };
  const long = typeof counter === "string" ? { property: counter } : counter;
  return {
    ...key,
    ...approvals && { approvals: { ...approvals, ...placeOf("approvals") } },
    ...long && { counter: { ...long, ...placeOf("counter") } },
    at: field.keyAt,
  };
}

export function parseKeySettings(source: string, path: string): Map<string, KeySettings> {
  const document = parseYaml(source, path);
  checkVersion(document, "a keys.yaml");
  const { keys } = conform(KEYS_FILE, document);
  const entries = document.get("keys").entriesOf(keys ?? {});
  for (const [, key, field] of entries) checkKey(key ?? {}, field);
  return new Map(entries.map(([name, key, field]) => [name, settingsFrom(key ?? {}, field, path)]));
}
