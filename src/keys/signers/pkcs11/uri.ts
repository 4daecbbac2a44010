/** PKCS#11 URIs: RFC 7512. No error quotes a value, in case it is a PIN. */
import { fail } from "../../../base/errors.ts";
import { oneOf } from "../../../base/suggest.ts";
import { fromUtf8, joinBytes, utf8 } from "../../../bytes/encoding.ts";

/** The attributes that choose a token. */
export const TOKEN_ATTRIBUTES = [
  "token",
  "manufacturer",
  "serial",
  "model",
  "slot-id",
  "slot-description",
  "slot-manufacturer",
  "library-manufacturer",
  "library-description",
  "library-version",
] as const;

export type TokenAttribute = typeof TOKEN_ATTRIBUTES[number];

const PATH_ATTRIBUTES = [...TOKEN_ATTRIBUTES, "object", "id", "type"] as const;
const QUERY_ATTRIBUTES = ["module-path", "module-name", "pin-source", "pin-value"] as const;

export interface TokenUri {
  readonly text: string;
  /** The path of the vendor's library. */
  readonly module: string;
  readonly token: Readonly<Partial<Record<TokenAttribute, string>>>;
  /** The key's label. */
  readonly object?: string;
  readonly id?: Uint8Array;
  readonly pinFile?: string;
}

function percentDecoded(name: string, value: string): Uint8Array {
  if (/%(?![\da-f]{2})/i.test(value)) fail(`in ${name}, a % is not followed by two hex digits`);
  const parts = value.split(/%(..)/).map((part, i) =>
    i % 2 ? Uint8Array.fromHex(part) : utf8(part)
  );
  return joinBytes(...parts);
}

function attributes<T extends string>(pairs: string[], known: readonly T[]): Map<T, Uint8Array> {
  const found = new Map<T, Uint8Array>();
  for (const pair of pairs.map((pair) => pair.trim()).filter(Boolean)) {
    const [, word, value] = /^([^=]+)=(.*)$/s.exec(pair) ??
      fail("each part of a PKCS#11 URI is NAME=VALUE");
    if (word === "pin-value") {
      fail("a PIN does not belong in the URI", {
        hint: "Remove pin-value. fitseal asks for the PIN, or takes pin-file or pin-env.",
      });
    }
    const name = oneOf(word, known, "URI attribute");
    if (found.has(name)) fail(`the URI has ${name} twice`);
    found.set(name, percentDecoded(name, value));
  }
  return found;
}

export function parseTokenUri(text: string): TokenUri {
  const hint = "For example: pkcs11:token=release;object=os?module-path=/usr/lib/vendor-pkcs11.so";
  const [, path, query = ""] = /^pkcs11:([^?]*)(?:\?(.*))?$/is.exec(text.trim()) ??
    fail("this is not a PKCS#11 URI", { hint });
  const found = new Map<string, Uint8Array>([
    ...attributes(path.split(";"), PATH_ATTRIBUTES),
    ...attributes(query.split("&"), QUERY_ATTRIBUTES),
  ]);
  const textOf = (name: string): string | undefined => {
    const bytes = found.get(name);
    return bytes && fromUtf8(bytes);
  };
  const module = textOf("module-path") || fail("the URI needs a module-path", { hint });
  if (!found.has("object") && !found.has("id")) fail("the URI needs an object or an id", { hint });
  // Tools print the URI of the public key or certificate; the private key has the same names.
  oneOf(textOf("type") ?? "private", ["private", "public", "cert"], "type of object");
  const pinFile = textOf("pin-source")?.replace(/^file:(\/\/(?=\/))?/, "");
  if (pinFile?.startsWith("|")) fail("pin-source must be a file, not a program");
  const named = TOKEN_ATTRIBUTES.filter((name) => found.has(name));
  const token = Object.fromEntries(named.map((name) => [name, textOf(name)]));
  return { text, module, token, object: textOf("object"), id: found.get("id"), pinFile };
}
