/** Four super root keys (SRKs), whose table's hash goes in the fuses, and the keys below them. */
import { isCurve } from "../../crypto/public_key.ts";
import type { KeySet } from "../../keys/key_set.ts";

const NUMBERS = [1, 2, 3, 4];
const ROOTS = NUMBERS.map((number) => ({ label: `srk${number}` }));

const HAB: Omit<KeySet, "members"> = {
  verifier: "NXP's HAB",
  kinds: ["rsa2048", "rsa3072", "rsa4096", "ecdsa256", "ecdsa384", "ecdsa521"],
  caution: (kind) =>
    isCurve(kind)
      ? "HAB before 4.5 verifies only RSA; before you burn fuses, confirm that your chip takes ECDSA"
      : undefined,
  // The ROM parses these, so they keep to what NXP's scripts give it: SHA-256, a short serial
  // number, and years of two digits.
  certificates: { hash: "sha256", serialSize: 4, until: "2049-12-31T23:59:59Z" },
};

export const keySets: Readonly<Record<string, KeySet>> = {
  "hab": {
    ...HAB,
    members: NUMBERS.flatMap((number) => [
      { label: `srk${number}` },
      { label: `csf${number}`, issuer: `srk${number}` },
      { label: `img${number}`, issuer: `srk${number}` },
    ]),
  },
  /** With fast authentication a root signs the CSF and the image itself. */
  "hab-fast": { ...HAB, members: ROOTS },
  "ahab": {
    verifier: "NXP's AHAB",
    kinds: ["ecdsa384", "ecdsa256", "ecdsa521", "rsa2048", "rsa3072", "rsa4096"],
    members: ROOTS,
  },
};
