/** The rules that keys.yaml puts on a key. */
import { fail, type Warn } from "../base/errors.ts";
import { counted } from "../base/numbers.ts";
import { algoOf, defaultAlgo, parseScheme, type Scheme } from "../crypto/scheme.ts";
import type { KeySettings } from "./directory/settings.ts";
import type { Key } from "./key.ts";
import type { SignatureOrder } from "./signer.ts";

export type KeyUse = "sign" | "trust" | "carry" | "encrypt";

interface Standing {
  readonly name: string;
  readonly settings: KeySettings;
  readonly example: boolean;
  readonly use: KeyUse;
  readonly production: boolean;
  /** Whether the use is in a release that was made earlier and is only being rebuilt. */
  readonly past: boolean;
  readonly at: string | undefined;
}

function objection({ settings, example, use, production }: Standing): [string, string] | undefined {
  if (settings.status === "revoked" && use !== "carry") {
    return ["is revoked", "A revoked key can neither sign nor be embedded."];
  }
  if (settings.status === "retired" && use === "sign") {
    return ["is retired", "A retired key can still be embedded, but no longer signs."];
  }
  if (production && (example || settings.stage === "development")) {
    return [
      `is ${example ? "an example" : "a development"} key`,
      "This release is marked production, and refuses such keys.",
    ];
  }
}

export function checkStanding(standing: Standing, warn: Warn): void {
  const { name, settings, example, past, at } = standing;
  const [reason, hint] = objection(standing) ?? [];
  if (reason) {
    const message = `key "${name}" ${reason}${settings.at ? ` (${settings.at})` : ""}`;
    if (!past) fail(message, { at, hint });
    warn(message);
  }
  if (example) warn(`key "${name}" is an example key: it is public, and anyone can sign with it`);
}

export function checkAllowed(
  { name, settings }: Key,
  { purpose, scheme, at }: Pick<SignatureOrder, "purpose" | "scheme" | "at">,
): void {
  const { purposes, algos, paddings } = settings.allow ?? {};
  const limits: [readonly string[] | undefined, string | undefined][] = [
    [purposes, purpose],
    [algos, algoOf(scheme)],
    [paddings, scheme.padding],
  ];
  for (const [allowed, asked] of limits) {
    if (!allowed || !asked || allowed.includes(asked)) continue;
    fail(`key "${name}" may not make ${asked} signatures`, {
      at,
      hint: `${settings.at} allows it: ${allowed.join(" ") || "nothing"}.`,
    });
  }
}

/** How a key signs where nothing else says: in the usual way, unless keys.yaml allows only others. */
export function allowedScheme({ publicKey: { kind }, settings: { allow } }: Key): Scheme {
  const algo = allow?.algos?.find((algo) => algo.endsWith(kind));
  return parseScheme(algo ?? defaultAlgo(kind), allow?.paddings?.[0]);
}

/** An approval is of a request, so such a key cannot sign without one. */
export function refuseWithoutRequest({ name, settings: { approvals } }: Key, at?: string): void {
  if (!approvals) return;
  const { need, from } = approvals;
  fail(`key "${name}" signs only a request with ${counted(need, "approval")} (${approvals.at})`, {
    at,
    hint:
      'Write one with "fitseal request", or with "fitseal request IMAGE" for an unsigned image. ' +
      `Have ${need} of ${
        from.join(", ")
      } run "fitseal approve" on it, and give their approvals to ` +
      '"fitseal sign-request --approval".',
  });
}
