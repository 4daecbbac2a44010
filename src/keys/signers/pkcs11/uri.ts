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
  /** Only a URI that was written for OpenSSL's engine can hold one. */
  readonly pin?: string;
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

/**
 * The key that mkimage would ask OpenSSL's pkcs11 engine for. Build systems lean on how lax the two
 * are: the scheme may be missing, any separator does, and a later attribute replaces an earlier one.
 * `label` names the key, and `module` the library, where the text does not.
 */
export function parseEngineUri(text: string, label: string, module?: string): TokenUri {
  const pairs = text.trim().replace(/^(pkcs11:)+/i, "").split(/[;?&]/).filter(Boolean);
  const parts = new Map(pairs.map((pair) => [pair.split("=")[0].trim(), pair]));
  const digits = parts.get("pin-value")?.replace(/^[^=]*=?/, "");
  const pin = digits && fromUtf8(percentDecoded("pin-value", digits));
  parts.delete("pin-value");
  if (!parts.has("object") && !parts.has("id")) {
    parts.set("object", `object=${encodeURIComponent(label)}`);
  }
  if (!parts.has("module-path")) {
    const path = module || fail("no PKCS#11 library is named", {
      hint: "Set PKCS11_MODULE_PATH to the path of the token's library.",
    });
    parts.set("module-path", `module-path=${encodeURIComponent(path)}`);
  }
  const { path = [], query = [] } = Object.groupBy(parts.keys(), (name) => {
    return QUERY_ATTRIBUTES.some((known) => known === name) ? "query" : "path";
  });
  const joined = (names: string[], mark: string) => names.map((name) => parts.get(name)).join(mark);
  const uri = parseTokenUri(`pkcs11:${joined(path, ";")}?${joined(query, "&")}`);
  return { ...uri, pin: pin || undefined };
}
