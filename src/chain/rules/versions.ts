/** What only some versions of U-Boot take. */
import { optional } from "../../base/errors.ts";
import { isRsa } from "../../crypto/public_key.ts";
import { pssSaltOf, saltLength } from "../../crypto/rsa.ts";
import { isRequired } from "../../fit/control.ts";
import { externalRange, imagesOf, isImage, referencedImages } from "../../fit/fit.ts";
import { TREE_ALIGNMENT } from "../../fit/layout.ts";
import { signedNodes } from "../../fit/regions.ts";
import type { SignatureCheck } from "../../fit/verify.ts";
import { trail } from "../../flash/read/trail.ts";
import { isSince } from "../build_config.ts";
import type { FitUse, HeaderUse } from "../chain.ts";
import type { Report, Rule } from "./rule.ts";

/** The first U-Boot that verifies with each newer kind of key. */
const FIRST_VERSION: Readonly<Record<string, string>> = {
  ecdsa256: "2021.10",
  rsa3072: "2022.04",
  ecdsa384: "2025.01",
};

interface Limit {
  readonly message: string;
  /** The first version that takes it. */
  readonly since?: string;
}

function versionLimits({ node, scheme, digest, holdsFor }: SignatureCheck): Limit[] {
  const limits: Limit[] = [];
  const before = (since: string, why: string): number =>
    limits.push({ since, message: `U-Boot before ${since} refuses it: ${why}` });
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
    limits.push({
      message: "U-Boot 2026.04 and later refuse it: it leaves out an image of its configuration",
    });
  }
  return limits;
}

/** With a known version, a limit is either an error or nothing. */
function reportLimit(
  { message, since }: Limit,
  use: FitUse | HeaderUse,
  demanded: boolean,
  report: Report,
): void {
  const met = since === undefined ? undefined : isSince(use.config, since);
  if (met === false && demanded) {
    report.error(trail(use.part), `${message} (${use.config!.place})`, { use });
  } else if (!met) report.note(trail(use.part), message);
}

export const VERSION_RULES: readonly Rule[] = [{
  name: "u-boot-version",
  stage: "SPL and U-Boot",
  summary:
    "A note: some versions of U-Boot would refuse the image. An error if the `.config` is from one of them.",
  remedy: "Check the board's version.",
  check({ fits, headers }, report) {
    for (const use of headers) {
      const { since, title } = use.part.format!;
      if (since) {
        reportLimit(
          { since, message: `U-Boot before ${since} has no ${title}` },
          use,
          true,
          report,
        );
      }
    }
    for (const use of fits) {
      const { part, fit, check } = use;
      for (const signature of check.signatures) {
        for (const limit of versionLimits(signature)) {
          reportLimit(limit, use, signature.holdsFor.some(isRequired), report);
        }
      }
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
