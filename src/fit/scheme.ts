import { fail } from "../base/errors.ts";
import { parseScheme, type Scheme } from "../crypto/scheme.ts";

/** The scheme of a FIT's signature or a control tree's key: one that a board can verify. */
export function fitScheme(algo: string, padding: string | undefined, at?: string): Scheme {
  const scheme = parseScheme(algo, padding, at);
  if (scheme.kind !== "ecdsa521") return scheme;
  fail("U-Boot cannot verify ecdsa521 signatures", {
    at,
    hint: "P-521 keys are for boot ROMs. For a FIT, use an RSA key, ecdsa256 or ecdsa384.",
  });
}
