/** From a set of keys to the table of roots and the keys that sign. The table decides the fuses. */
import { fail, placed } from "../../base/errors.ts";
import { hex } from "../../base/numbers.ts";
import { oneOf, rowOf } from "../../base/suggest.ts";
import { isCurve } from "../../crypto/public_key.ts";
import { defaultHash, type Scheme } from "../../crypto/scheme.ts";
import { decode, membersOf } from "../../keys/encoding/der.ts";
import { inside } from "../../keys/encoding/der_in_image.ts";
import { pssKeyIn } from "../../keys/encoding/pss_key.ts";
import {
  HASH_OIDS,
  hashIn,
  isAuthority,
  readCertificateBody,
  WITH_ECDSA_OIDS,
  WITH_RSA_OIDS,
} from "../../keys/encoding/x509.ts";
import type { Keyring } from "../../keys/keyring.ts";
import type { BuildContext, BuildOrder } from "../format.ts";
import { revokedRoots, type Selection } from "./ahab_block.ts";
import { type AhabKey, ROOTS } from "./ahab_keys.ts";
import { AHAB_SOCS } from "./ahab_socs.ts";
import { HASHES } from "./container.ts";

export interface NamedKey extends AhabKey {
  readonly name: string;
}

export interface Signers {
  readonly roots: readonly NamedKey[];
  readonly selection: Selection;
  /** Where the set has one for the selected root, it signs, and the root vouches for it. */
  readonly subordinate?: NamedKey;
}

/** A key, with what its X.509 certificate says. */
interface Member extends Omit<NamedKey, "scheme"> {
  readonly onlyPss: boolean;
  /** That of the certificate's own signature. */
  readonly hash?: string;
}

function memberOf(name: string, keys: Keyring, at?: string): Member {
  const { publicKey, certificate } = keys.carried(name, at);
  const [body, algorithm] = membersOf(certificate && decode(certificate));
  const fields = readCertificateBody(body);
  const [signedWith, parameters] = membersOf(algorithm);
  const [pssHash] = membersOf(inside(membersOf(parameters)[0])[0]);
  return {
    ...{ name, publicKey },
    authority: !!fields && isAuthority(fields),
    onlyPss: !!certificate && !!pssKeyIn("CERTIFICATE", certificate),
    hash: hashIn(WITH_RSA_OIDS, signedWith) ?? hashIn(WITH_ECDSA_OIDS, signedWith) ??
      hashIn(HASH_OIDS, pssHash),
  };
}

function paddingFor({ name, onlyPss }: Member, soc?: string, at?: string): Scheme["padding"] {
  if (soc === undefined) {
    if (onlyPss) return "pss";
    const taking = (padding: Scheme["padding"]): string =>
      Object.keys(AHAB_SOCS).filter((name) => AHAB_SOCS[name].padding === padding).join(", ");
    fail("RSA keys need the SoC, which decides their padding and with it the fuses' hash", {
      at,
      hint: `Give soc or --soc. PKCS#1 v1.5: ${taking("pkcs-1.5")}. PSS: ${taking("pss")}.`,
    });
  }
  const { padding } = AHAB_SOCS[soc];
  if (onlyPss && padding !== "pss") {
    fail(`"${name}" is a key for PSS, and the ${soc} takes PKCS#1 v1.5`, { at });
  }
  return padding;
}

function schemeFor(root: Member, order: BuildOrder, { at, warn }: BuildContext): Scheme {
  const { kind } = root.publicKey;
  const hash = oneOf(order.hash ?? defaultHash(kind), HASHES, "hash", at);
  if (!order.hash && root.hash && root.hash !== hash) {
    warn(placed(
      at,
      `the SRK table names ${hash}, and the certificate of "${root.name}" has ${root.hash}; ` +
        "the fuses' hash depends on this, so give hash or --hash as it was for srktool -s",
    ));
  }
  if (isCurve(kind)) return { hash, kind };
  const padding = paddingFor(root, order.soc, at);
  return { hash, kind, padding, ...padding === "pss" ? { salt: "digest" } : {} };
}

function selectionOf({ root = 1, revoke: revoked = 0 }: BuildOrder, at?: string): Selection {
  if (root < 1 || root > ROOTS) fail(`the root is one of 1 to ${ROOTS}, not ${root}`, { at });
  if (revoked >= 2 ** ROOTS) {
    fail(`the mask ${hex(revoked)} revokes more than the ${ROOTS} roots`, { at });
  }
  const selection = { selected: root - 1, revoked };
  if (revokedRoots(selection).includes(root)) {
    fail(`the mask ${hex(revoked)} revokes root ${root}, which is to sign`, {
      at,
      hint: "Its lowest bit stands for root 1.",
    });
  }
  return selection;
}

export function signersFor(order: BuildOrder, keys: Keyring, context: BuildContext): Signers {
  const [{ at, warn }, { key: set, soc }] = [context, order];
  const rootsOnly = soc !== undefined && rowOf(AHAB_SOCS, soc, "SoC", at).rootsOnly;
  const selection = selectionOf(order, at);
  const names = Array.from({ length: ROOTS }, (_, i) => `${set}-srk${i + 1}`);
  const missing = names.find((name) => !keys.lookup(name));
  if (missing) {
    fail(`AHAB needs the keys ${names[0]} to ${names.at(-1)}, and there is no "${missing}"`, {
      at,
      hint: `Make them with: fitseal keygen ${set} --for ahab`,
    });
  }
  const roots = names.map((name) => memberOf(name, keys, at));
  const [root, lower] = [roots[selection.selected], `${set}-sgk${selection.selected + 1}`];
  const subordinate = keys.lookup(lower) && memberOf(lower, keys, at);
  const { kind } = root.publicKey;
  for (const { name, publicKey } of [...roots, subordinate ?? root]) {
    if (publicKey.kind === kind) continue;
    fail(`"${name}" is ${publicKey.kind} and "${root.name}" is ${kind}; AHAB takes one kind`, {
      at,
    });
  }
  if (subordinate && !root.authority) {
    fail(`"${root.name}" cannot vouch for "${lower}": its certificate is not a CA's`, { at });
  }
  if (!subordinate && root.authority) {
    warn(placed(at, `"${root.name}" has a CA's certificate, and no "${lower}" to sign for it`));
  }
  if (subordinate && rootsOnly) {
    warn(placed(at, `the ${soc} may not take a subordinate key such as "${lower}"`));
  }
  const scheme = schemeFor(roots[0], order, context);
  return {
    selection,
    roots: roots.map((one) => ({ ...one, scheme })),
    subordinate: subordinate && { ...subordinate, scheme },
  };
}
