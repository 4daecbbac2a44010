/** Checks one FIT, pre-load header or vblock against one control tree, or against none. */
import { FitsealError, optional } from "../base/errors.ts";
import { counted } from "../base/numbers.ts";
import { isDataKey, verifyVblock } from "../boot-image/chromium/vblock.ts";
import { findPreLoadScheme, verifyPreLoad } from "../boot-image/u-boot/pre_load.ts";
import { fingerprint, type PublicKey, rsaPublicKey } from "../crypto/public_key.ts";
import { describeScheme } from "../crypto/scheme.ts";
import type { Node } from "../fdt/tree.ts";
import { cipherFaults } from "../fit/cipher.ts";
import { isRequired, isUsable, trustFor } from "../fit/control.ts";
import type { Fit } from "../fit/fit.ts";
import { type FitCheck, NO_TRUST, verifyFit } from "../fit/verify.ts";
import type { Part } from "../flash/read/part.ts";
import { trail } from "../flash/read/trail.ts";
import type { Findings, Link } from "./report.ts";
import type { Control } from "./stages.ts";
import { protectedImages, reviewFit } from "./weaknesses.ts";

const MOST_DETAILS = 12;

/** Public keys that the caller trusts, by name. */
export type NamedKeys = ReadonlyMap<string, PublicKey>;

export interface Checked {
  readonly kind: Link["kind"];
  /** Whether a signature was demanded and held; undefined where none was demanded. */
  readonly holds: boolean | undefined;
  readonly details: readonly string[];
  /** Of a FIT: the images that its signatures vouch for. */
  readonly covered?: ReadonlySet<Node>;
  /** Of a vblock: the fingerprint of the key that it carries. */
  readonly ownKey?: string;
}

export function keyLines({ trust, preLoad }: Control): string[] {
  const lines = trust.keys.map((key) => {
    const what = isUsable(key) ? `${key.publicKey.kind} ${fingerprint(key.publicKey)}` : "unusable";
    return `key "${key.name}", ${
      isRequired(key) ? `required for ${key.required}` : "not required"
    }, ${what}`;
  });
  if (trust.mode === "any" && lines.length > 1) lines.push("any one required key is enough");
  if (preLoad && !(preLoad instanceof FitsealError)) {
    const { mandatory, publicKey } = preLoad;
    lines.push(
      `pre-load key, ${mandatory ? "mandatory" : "optional"}, ${publicKey.kind} ${
        fingerprint(publicKey)
      }`,
    );
  }
  return lines.length > 0 ? lines : ["no keys"];
}

function signatureLines({ signatures, hashes }: FitCheck, keyed: boolean): string[] {
  const lines = signatures.map(({ node, scheme, holdsFor }) => {
    const result = holdsFor.length > 0
      ? `good signature by "${holdsFor[0].name}"`
      : `${!node.has("value") ? "no" : keyed ? "no trusted" : "unchecked"} signature by ` +
        `"${node.string("key-name-hint") ?? ""}"`;
    return `${node.parent!.path}: ${result}${scheme ? `, ${describeScheme(scheme)}` : ""}`;
  });
  const more = lines.length > MOST_DETAILS
    ? [`and ${counted(lines.length - MOST_DETAILS, "more signature")}`]
    : [];
  return [
    ...lines.slice(0, MOST_DETAILS),
    ...more,
    hashes === 1 ? "1 hash holds" : `${hashes} hashes hold`,
  ];
}

async function checkFit(
  part: Part,
  control: Control | undefined,
  findings: Findings,
): Promise<Checked> {
  const trust = control?.trust ?? NO_TRUST;
  const check = await verifyFit(part.fit!, trust);
  for (const { code, path, message } of check.faults) {
    findings.add("error", code, trail(part, path), message);
  }
  const locked = control?.root ? cipherFaults(part.fit!.tree.root, control.root) : [];
  for (const { path, message } of locked) {
    findings.add("error", "no-cipher-key", trail(part, path), `${message} (${control!.place})`);
  }
  reviewFit(part, check, control, findings);
  return {
    kind: "FIT",
    holds: check.faults.length + locked.length > 0 ? false : check.enforced || undefined,
    details: signatureLines(check, trust.keys.length > 0),
    covered: protectedImages(part.fit!.tree.root, check, true),
  };
}

async function checkPreLoad(
  part: Part,
  control: Control | undefined,
  findings: Findings,
): Promise<Checked> {
  const kind = "pre-load header";
  findings.add(
    "note",
    "u-boot-version",
    trail(part),
    "U-Boot before 2022.07 has no pre-load header",
  );
  const key = control?.preLoad;
  if (!key || key instanceof FitsealError) {
    return { kind, holds: undefined, details: ["no pre-load key to check it with"] };
  }
  const fault = part.covered
    ? await verifyPreLoad(part.preLoad!, part.covered, key.publicKey, key.scheme)
    : "the bytes that it covers are not all there";
  if (fault) findings.add("error", "bad-signature", trail(part), fault);
  const result = `${fault ? "bad" : "good"} signatures over ${part.preLoad!.imageSize} bytes`;
  return { kind, holds: !fault, details: [`${result}, ${describeScheme(key.scheme)}`] };
}

function checkVblock(part: Part, findings: Findings): Checked {
  const { vblock, covered } = part;
  const kind = "vblock";
  if (!covered) {
    return { kind, holds: undefined, details: ["the image does not say what it covers"] };
  }
  const fault = verifyVblock(vblock!, covered);
  if (fault) findings.add("error", "bad-signature", trail(part), fault);
  const { modulus, exponent } = vblock!.keyBlock.dataKey;
  const ownKey = optional(() => fingerprint(rsaPublicKey(modulus, exponent)));
  const result = `${fault ? "bad" : "good"} signatures by its own data key ${ownKey ?? ""}`.trim();
  return { kind, holds: !fault, details: [result], ownKey };
}

export async function checkPart(
  part: Part,
  control: Control | undefined,
  findings: Findings,
): Promise<Checked> {
  if (part.vblock) return checkVblock(part, findings);
  return await (part.preLoad ? checkPreLoad : checkFit)(part, control, findings);
}

/** A stand-in for a control tree, from the caller's keys that the part's signatures use. */
export async function controlFromKeys(
  part: Part,
  keys: NamedKeys,
  place: string,
): Promise<Control | undefined> {
  if (part.fit) {
    const trust = trustFor(part.fit.tree.root, keys);
    return trust.keys.length > 0 ? { place, trust } : undefined;
  }
  for (const [name, publicKey] of part.preLoad ? keys : []) {
    const scheme = await findPreLoadScheme(part.preLoad!, publicKey);
    if (!scheme) continue;
    const preLoad = { name, publicKey, scheme, mandatory: false };
    return { place, trust: NO_TRUST, preLoad };
  }
}

/** The signature nodes that hold for the key that they name. */
export async function holdingSignatures(fit: Fit, keys: NamedKeys): Promise<Set<Node>> {
  const { signatures } = await verifyFit(fit, trustFor(fit.tree.root, keys));
  const holding = signatures.filter(({ node, holdsFor }) =>
    holdsFor.some(({ name }) => name === node.string("key-name-hint"))
  );
  return new Set(holding.map(({ node }) => node));
}

/** Whether a pre-load header or vblock holds for one of `keys`. */
export async function headerHolds(
  { preLoad, vblock, covered }: Part,
  keys: NamedKeys,
): Promise<boolean> {
  for (const key of covered ? keys.values() : []) {
    if (preLoad && !await verifyPreLoad(preLoad, covered!, key)) return true;
    if (vblock && isDataKey(vblock.keyBlock, key) && !verifyVblock(vblock, covered!, key)) {
      return true;
    }
  }
  return false;
}
