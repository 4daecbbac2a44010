/** What only some versions of U-Boot take. */
import { optional } from "../../base/errors.ts";
import { isRsa } from "../../crypto/public_key.ts";
import { pssSaltOf, saltLength } from "../../crypto/rsa.ts";
import { externalRange, type Fit, imagesOf, isImage, referencedImages } from "../../fit/fit.ts";
import { TREE_ALIGNMENT } from "../../fit/layout.ts";
import { signedNodes } from "../../fit/regions.ts";
import { USUAL_MAX_TREE_SIZE } from "../../fit/signable.ts";
import type { SignatureCheck } from "../../fit/verify.ts";
import { trail } from "../../flash/read/trail.ts";
import type { Rule } from "./rule.ts";

/** The first U-Boot that verifies with each newer kind of key. */
const FIRST_VERSION: Readonly<Record<string, string>> = {
  ecdsa256: "2021.10",
  rsa3072: "2022.04",
  ecdsa384: "2025.01",
};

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

export const VERSION_RULES: readonly Rule[] = [{
  name: "u-boot-version",
  stage: "SPL and U-Boot",
  summary: "A note of the versions that would refuse it.",
  remedy: "Check the board's version.",
  check({ fits, headers }, report) {
    for (const { part } of headers.filter(({ part }) => part.format!.since)) {
      report.note(trail(part), `U-Boot before ${part.format!.since} has no ${part.format!.title}`);
    }
    for (const { part, fit, check } of fits) {
      const limits = new Set(
        check.signatures.flatMap((signature) => versionLimits(fit, signature)),
      );
      for (const limit of limits) report.note(trail(part), limit);
      for (
        const image of imagesOf(fit.tree.root).filter((image) => image.string("type") === "flat_dt")
      ) {
        if (!((optional(() => externalRange(fit, image))?.start ?? 0) % TREE_ALIGNMENT)) continue;
        const message =
          "U-Boot 2026.04 and later expect an external device tree to be aligned to 8 bytes";
        report.note(trail(part, image), message);
      }
    }
  },
}];
