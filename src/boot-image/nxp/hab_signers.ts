/** The keys that sign for HAB. All that the ROM would refuse about them is refused here. */
import { askedAt, fail, placed, type Warn } from "../../base/errors.ts";
import { counted } from "../../base/numbers.ts";
import type { PublicKey } from "../../crypto/public_key.ts";
import { memberName } from "../../keys/key_set.ts";
import type { Keyring } from "../../keys/keyring.ts";
import { fingerprintOf, type HabCertificate, kindOf, readCertificate } from "./hab_keys.ts";
import { MAX_ROOTS, readRootTable, type RootTable, writeRootTable } from "./hab_roots.ts";

export interface SigningKey {
  readonly name: string;
  readonly keys: Keyring;
  readonly publicKey: PublicKey;
  readonly certificate: HabCertificate;
}

/** With fast authentication, both keys are the root. */
export interface HabSigners {
  readonly table: RootTable;
  readonly rootIndex: number;
  readonly fast: boolean;
  readonly csf: SigningKey;
  readonly image: SigningKey;
}

interface Asking {
  readonly warn: Warn;
  readonly at?: string;
}

function certificateOf(keys: Keyring, name: string, at?: string): HabCertificate {
  const der = keys.carried(name, at).certificate ??
    fail(`the key "${name}" has no certificate, and HAB needs one`, { at });
  return askedAt(at, () => readCertificate(der, `the certificate of "${name}"`));
}

/** By default with the certificate that the key has beside it. */
export function signingKey(
  keys: Keyring,
  name: string,
  at?: string,
  certificate: HabCertificate = certificateOf(keys, name, at),
): SigningKey {
  const publicKey = keys.publicKey(name, at);
  if (fingerprintOf(publicKey) !== fingerprintOf(certificate.key)) {
    fail(`the key "${name}" does not match its certificate`, { at });
  }
  return { name, keys, publicKey, certificate };
}

function checkIssued(
  { name, certificate }: SigningKey,
  { table, rootIndex }: HabSigners,
  asking: Asking,
): void {
  const { warn, at } = asking;
  const hash = certificate.issuedBy(table.roots[rootIndex]!.key) ??
    fail(`root ${rootIndex + 1} did not issue the certificate of "${name}"`, {
      at,
      hint: "HAB takes certificates that the root signed with ECDSA, or with RSA and PKCS#1 v1.5.",
    });
  if (certificate.authority) {
    fail(`"${name}" is a CA, which HAB lets sign only certificates`, { at });
  }
  if (hash !== "sha256") {
    warn(
      placed(at, `the certificate of "${name}" is signed with ${hash}; NXP's scripts use sha256`),
    );
  }
}

/** Without `image`, `csf` is a root, and signs both. */
export function signersOf(
  table: RootTable,
  rootIndex: number,
  [csf, image]: readonly SigningKey[],
  asking: Asking,
): HabSigners {
  const { warn, at } = asking;
  const root = table.roots[rootIndex] ??
    fail(`the SRK table has no key for root ${rootIndex + 1}`, { at });
  const signers = { table, rootIndex, fast: !image, csf, image: image ?? csf };
  if (root.authority === signers.fast) {
    const how = root.authority ? "a CA, so it cannot use" : "no CA, so it needs";
    fail(`root ${rootIndex + 1} is ${how} fast authentication`, { at });
  }
  if (image) [csf, image].forEach((key) => checkIssued(key, signers, asking));
  else if (fingerprintOf(root.key) !== fingerprintOf(csf.publicKey)) {
    fail(`"${csf.name}" is not root ${rootIndex + 1} of the SRK table`, { at });
  }
  if (!("modulus" in root.key)) {
    warn(
      placed(at, "only HAB 4.5 and later verify ECDSA; confirm with hab_status on an open device"),
    );
  }
  return signers;
}

/** The keys SET-srkN, and where those are CAs, SET-csfN and SET-imgN. `root` counts from 1. */
export function signersInSet(keys: Keyring, set: string, root: number, asking: Asking): HabSigners {
  const { warn, at } = asking;
  const all = Array.from({ length: MAX_ROOTS }, (_, i) => memberName(set, `srk${i + 1}`));
  const names = all.slice(0, all.findLastIndex((name) => keys.lookup(name)) + 1);
  if (names.length === 0) {
    fail(`there is no key "${all[0]}"`, {
      at,
      hint: `Name a set of keys, as fitseal keygen ${set} --for hab makes it.`,
    });
  }
  if (root < 1 || root > names.length) {
    fail(`"${set}" has ${counted(names.length, "root")}, and no root ${root}`, { at });
  }
  if (names.length < MAX_ROOTS) {
    warn(
      placed(
        at,
        `"${set}" has ${
          counted(names.length, "root")
        }; if the fuses are for more, the chip refuses this`,
      ),
    );
  }
  const roots = names.map((name) => certificateOf(keys, name, at));
  const sorts = roots.map(({ key, authority }) => `${kindOf(key)}${authority ? " CA" : ""}`);
  const odd = sorts.findIndex((sort) => sort !== sorts[0]);
  if (odd > 0) {
    fail(
      `the roots must be alike, but "${names[0]}" is an ${sorts[0]} key and "${names[odd]}" an ${
        sorts[odd]
      } key`,
      { at },
    );
  }
  // A revoked root stays in the table, but nothing new may rely on it.
  keys.publicKey(names[root - 1], at);
  const labels = roots[0].authority ? ["csf", "img"] : ["srk"];
  const signing = labels.map((label) => signingKey(keys, memberName(set, `${label}${root}`), at));
  return signersOf(readRootTable(writeRootTable(roots)), root - 1, signing, asking);
}
