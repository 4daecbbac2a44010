/** What is unwise in a control tree or a FIT, though a board may accept it. */
import { FitsealError, optional } from "../base/errors.ts";
import { fingerprint, isRsa } from "../crypto/public_key.ts";
import { pssSaltOf, saltLength } from "../crypto/rsa.ts";
import type { Node } from "../fdt/tree.ts";
import { isRequired, isUsable } from "../fit/control.ts";
import {
  configurationsOf,
  externalRange,
  type Fit,
  hasDataTwice,
  imagesOf,
  isImage,
  isSigned,
  referencedImages,
} from "../fit/fit.ts";
import { TREE_ALIGNMENT } from "../fit/layout.ts";
import { signedNodes } from "../fit/regions.ts";
import { enforcedHashes, hasOnlyWeakHashes, USUAL_MAX_TREE_SIZE } from "../fit/signable.ts";
import { causeOf, type FitCheck, type SignatureCheck } from "../fit/verify.ts";
import type { Part } from "../flash/read/part.ts";
import { trail } from "../flash/read/trail.ts";
import { isExampleKey } from "../keys/example_keys.ts";
import type { Findings } from "./report.ts";
import type { Control } from "./stages.ts";

/** The first U-Boot that verifies with each newer kind of key. */
const FIRST_VERSION: Readonly<Record<string, string>> = {
  ecdsa256: "2021.10",
  rsa3072: "2022.04",
  ecdsa384: "2025.01",
};

const EXAMPLE = "is an example key: it is public, and anyone can sign with it";

export function reviewControl({ place, trust, preLoad }: Control, findings: Findings): void {
  for (const key of trust.keys) {
    const [at, name] = [`${place} > ${key.node.path}`, `key "${key.name}"`];
    if (key.required !== undefined && !isRequired(key)) {
      findings.add(
        "warning",
        "key-role",
        at,
        `required is "${key.required}", which U-Boot ignores`,
      );
    }
    if (!isUsable(key)) {
      findings.add(
        isRequired(key) ? "error" : "warning",
        "bad-key",
        at,
        causeOf(key.publicKey as FitsealError),
      );
      continue;
    }
    const { publicKey } = key;
    if (isExampleKey(publicKey)) findings.add("warning", "example-key", at, `${name} ${EXAMPLE}`);
    if (isRsa(publicKey) && publicKey.exponent < 65537n) {
      findings.add(
        "warning",
        "weak-key",
        at,
        `${name} has the small exponent ${publicKey.exponent}`,
      );
    }
  }
  if (preLoad instanceof FitsealError) findings.add("error", "bad-key", place, preLoad.reason);
  else if (preLoad && isExampleKey(preLoad.publicKey)) {
    findings.add("warning", "example-key", place, `the pre-load key ${EXAMPLE}`);
  }
}

/** One key for two stages lets whoever signs kernels sign firmware too. */
export function reviewSharedKeys(earlier: Control, later: Control, findings: Findings): void {
  const known = new Set(
    earlier.trust.keys.filter(isUsable).map((key) => fingerprint(key.publicKey)),
  );
  for (const { name, publicKey } of later.trust.keys.filter(isUsable)) {
    if (!known.has(fingerprint(publicKey))) continue;
    const message =
      `key "${name}" is also trusted by ${earlier.place}, so it can sign that stage too`;
    findings.add("warning", "key-role", later.place, message);
  }
}

function versionLimits(fit: Fit, { node, scheme, digest, holdsFor }: SignatureCheck): string[] {
  const limits: string[] = [];
  const before = (version: string, why: string): number =>
    limits.push(`U-Boot before ${version} refuses it: ${why}`);
  if (scheme && FIRST_VERSION[scheme.kind]) {
    before(FIRST_VERSION[scheme.kind], `it has no ${scheme.kind}`);
  }
  const key = holdsFor[0]?.publicKey;
  if (key && isRsa(key) && scheme?.padding === "pss") {
    const salt = pssSaltOf(key, scheme.hash, digest!, node.get("value")!.read())!;
    if (salt.length !== saltLength(scheme, digest!)) {
      before("2022.07", "the PSS salt is not the longest");
    }
  }
  if (isImage(node.parent!) || !node.has("value")) return limits;
  if (referencedImages(node.parent!).some((image) => image.has("data-offset"))) {
    before("2021.10", "it counts data-offset among the signed properties");
  }
  const listed = new Set(node.stringsIfText("hashed-nodes"));
  const covered = new Set(signedNodes(node.parent!).map(({ path }) => path));
  if (key && listed.symmetricDifference(covered).size > 0) {
    before("2026.04", "hashed-nodes does not list what is signed");
  }
  if (!key && listed.size > 0 && !listed.isSupersetOf(covered)) {
    limits.push("U-Boot 2026.04 and later refuse it: it leaves out an image of its configuration");
  }
  if (fit.tree.stored.size > USUAL_MAX_TREE_SIZE) {
    limits.push("U-Boot refuses it unless CONFIG_FIT_SIGNATURE_MAX_SIZE is raised");
  }
  return limits;
}

function reviewSignatures(
  part: Part,
  check: FitCheck,
  control: Control | undefined,
  findings: Findings,
): void {
  const roles = new Map<string, Set<boolean>>();
  const limits = new Set<string>();
  for (const signature of check.signatures) {
    const { node, scheme, problem } = signature;
    const [at, name] = [trail(part, node), node.string("key-name-hint") ?? ""];
    const named = control?.trust.keys.find((key) => key.name === name);
    if (!node.has("value")) {
      findings.add("warning", "no-value", at, "this signature node has no value");
    } else if (problem && named && !(isRequired(named) && check.faults.length > 0)) {
      findings.add("warning", "bad-signature", at, problem);
    }
    if (scheme?.hash === "sha1") {
      findings.add("warning", "weak-hash", at, "it signs a SHA-1 digest");
    }
    roles.getOrInsert(name, new Set()).add(isImage(node.parent!));
    for (const limit of versionLimits(part.fit!, signature)) limits.add(limit);
  }
  for (const limit of limits) findings.add("note", "u-boot-version", trail(part), limit);
  for (const [name, signsImages] of roles) {
    const { required } = control?.trust.keys.find((key) => key.name === name) ?? {};
    const clash = signsImages.size === 2
      ? "signs both images and configurations, and a tree can require it for only one"
      : required === (signsImages.has(true) ? "conf" : "image") &&
        `is required for "${required}", but signs only ${
          required === "conf" ? "images" : "configurations"
        }`;
    if (clash) findings.add("warning", "key-role", trail(part), `key "${name}" ${clash}`);
  }
}

/** The images whose data a signature that holds vouches for; without keys, any that was made. */
export function protectedImages(root: Node, check: FitCheck, keyed: boolean): Set<Node> {
  const good = check.signatures.filter(({ node, holdsFor }) =>
    keyed ? holdsFor.length > 0 : node.has("value")
  );
  const owners = new Set(good.map(({ node }) => node.parent!));
  const signed = configurationsOf(root).filter((node) => owners.has(node));
  return new Set([
    ...imagesOf(root).filter((node) => owners.has(node)),
    ...signed.flatMap(referencedImages),
  ]);
}

function reviewImage(part: Part, image: Node, signed: boolean, findings: Findings): void {
  const at = trail(part, image);
  if (hasDataTwice(image)) {
    const message = "it has both embedded and external data; U-Boot uses the external";
    findings.add("warning", "stale-data", at, message);
  }
  const start = optional(() => externalRange(part.fit!, image))?.start ?? 0;
  if (image.string("type") === "flat_dt" && start % TREE_ALIGNMENT) {
    const message =
      "U-Boot 2026.04 and later expect an external device tree to be aligned to 8 bytes";
    findings.add("note", "u-boot-version", at, message);
  }
  const algos = enforcedHashes(image).map((hash) => hash.string("algo"));
  if (!signed || isSigned(image) || algos.length === 0 || !hasOnlyWeakHashes(image)) return;
  // Other data with the same CRC or MD5 is easily made, and then the signature means nothing.
  const severity = algos.includes("sha1") ? "warning" : "error";
  findings.add(
    severity,
    "weak-hash",
    at,
    `only ${algos.join(" and ")} ties its data to the signature`,
  );
}

export function reviewFit(
  part: Part,
  check: FitCheck,
  control: Control | undefined,
  findings: Findings,
): void {
  const { root } = part.fit!.tree;
  reviewSignatures(part, check, control, findings);
  const covered = protectedImages(root, check, check.enforced && check.faults.length === 0);
  const anySigned = check.signatures.some(({ node }) => node.has("value"));
  if (!anySigned) findings.add("warning", "unsigned", trail(part), "nothing in this FIT is signed");
  for (const image of imagesOf(root)) {
    reviewImage(part, image, covered.has(image), findings);
    if (!anySigned || covered.has(image)) continue;
    findings.add("warning", "unsigned", trail(part, image), "no signature covers this image");
  }
  for (const node of anySigned ? configurationsOf(root) : []) {
    if (isSigned(node)) continue;
    const message =
      "this configuration is not signed, so its images and their addresses can be swapped";
    findings.add("warning", "unsigned", trail(part, node), message);
  }
}
