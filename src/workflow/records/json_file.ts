/** Reading JSON files of ours that others may have changed. */
import * as v from "../../deps/valibot.ts";
import { fail } from "../../base/errors.ts";

export const sha256Digits = v.pipe(
  v.string(),
  v.regex(/^[\da-f]{64}$/, "expected a SHA-256 digest"),
);
export const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
export const shortText = v.pipe(v.string(), v.maxLength(4096));

export const base64 = v.pipe(
  shortText,
  v.base64(),
  v.transform((text) => Uint8Array.fromBase64(text)),
);

export const MATERIALS = v.object({
  timestamp: count,
  description: sha256Digits,
  values: v.optional(v.record(shortText, shortText)),
  inputs: v.array(v.object({ path: shortText, size: count, sha256: sha256Digits })),
  keys: v.array(
    v.object({ name: shortText, kind: shortText, fingerprint: v.optional(sha256Digits) }),
  ),
});

const MAX_JSON_VALUES = 2_000_000;

/** A value costs far more memory than its text, so they are counted before they are parsed. */
export function checkJsonSize(text: string, what: string, at?: string): void {
  if (text.length <= MAX_JSON_VALUES) return;
  let [values, quoted] = [1, false];
  for (let i = 0; i < text.length; i++) {
    const mark = text[i];
    if (mark === "\\") i++;
    else if (mark === '"') quoted = !quoted;
    else if (
      !quoted && (mark === "," || mark === "[" || mark === "{") && ++values > MAX_JSON_VALUES
    ) {
      fail(`the ${what} is over the limit of ${MAX_JSON_VALUES} values of JSON`, { at });
    }
  }
}

/** `what` is the file's kind, such as "response". */
export function parseJson(text: string, what: string, at: string): unknown {
  checkJsonSize(text, what, at);
  try {
    return JSON.parse(text);
  } catch {
    fail(`this is not a whole ${what}: it is cut off, damaged, or another kind of file`, { at });
  }
}

/** `known` is the latest version. All before it are read too. */
export function checkFormatVersion(found: unknown, known: number, what: string, at: string): void {
  if (typeof found !== "number" || (found >= 1 && found <= known)) return;
  const reads = known === 1 ? "version 1" : `versions 1 to ${known}`;
  fail(`this ${what} has format version ${found}, and this fitseal reads ${reads}`, {
    at,
    hint: found > known ? "Upgrade fitseal on this machine." : undefined,
  });
}

export function checkShape<T>(
  schema: v.GenericSchema<unknown, T>,
  value: unknown,
  what: string,
  at: string,
): T {
  const result = v.safeParse(schema, value, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const place = v.getDotPath(issue) ?? "its top level";
  fail(`this is not a valid ${what}: at ${place}: ${issue.message.slice(0, 200)}`, { at });
}

/** A file of ours that states its version: as it stands, and as `schema` reads it. */
export function readVersioned<T>(
  text: string,
  { schema, version, what }: { schema: v.GenericSchema<unknown, T>; version: number; what: string },
  at: string,
): { json: object; value: T } {
  const json = parseJson(text, what, at) as { version?: unknown };
  checkFormatVersion(json?.version, version, what, at);
  return { json, value: checkShape(schema, json, what, at) };
}
