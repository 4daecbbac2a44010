/** Signatures that a stage refuses, and what they leave uncovered. */
import { fingerprint } from "../../crypto/public_key.ts";
import type { Node } from "../../fdt/tree.ts";
import { isRequired } from "../../fit/control.ts";
import { configurationsOf, hasDataTwice, imagesOf, isSigned } from "../../fit/fit.ts";
import { enforcedHashes, hasOnlyWeakHashes } from "../../fit/signable.ts";
import { trail } from "../../flash/read/trail.ts";
import type { Chain, FitUse } from "../chain.ts";
import { fingerprintsIn, mandatoryHeader } from "../control.ts";
import { protectedImages } from "../signatures.ts";
import { reportFitFaults } from "./integrity.ts";
import type { Report, Rule } from "./rule.ts";

/** A FIT before which the tree demands a signed header. A release may also ship the FIT bare. */
function lackedHeader(
  { part, control, header }: FitUse,
  { anchors, stages }: Chain,
): string | undefined {
  const exempt = header === "holds" || stages.firmware.includes(part) ||
    (anchors.release && !part.parent);
  return control && !exempt ? mandatoryHeader(control) : undefined;
}

function checkIdleSignatures(use: FitUse, { anchors }: Chain, report: Report): void {
  const { part, control, check } = use;
  for (const { node, problem } of check.signatures) {
    const name = node.string("key-name-hint") ?? "";
    const named = control?.trust.keys.find((key) => key.name === name);
    if (
      !problem || !named || !node.has("value") || (isRequired(named) && check.faults.length > 0)
    ) continue;
    // A release that signed with this very key meant the signature to hold.
    const signer = anchors.release?.signers.get(name);
    const own = signer && fingerprintsIn(control!).includes(fingerprint(signer));
    report[own ? "error" : "warning"](trail(part, node), problem, { use });
  }
}

/** The images that a signature vouches for or, where none could be checked, claims to. */
function coveredImages({ fit, check }: FitUse): Set<Node> {
  return protectedImages(fit.tree.root, check, check.enforced && check.faults.length === 0);
}

function checkCover(use: FitUse, report: Report): void {
  const { part, fit: { tree: { root } }, check, rom } = use;
  if (rom) return;
  if (!check.signatures.some(({ node }) => node.has("value"))) {
    return report.warning(trail(part), "nothing in this FIT is signed");
  }
  const covered = coveredImages(use);
  for (const image of imagesOf(root).filter((image) => !covered.has(image))) {
    report.warning(trail(part, image), "no signature covers this image");
  }
  for (const node of configurationsOf(root).filter((node) => !isSigned(node))) {
    const message =
      "this configuration is not signed, so its images and their addresses can be swapped";
    report.warning(trail(part, node), message);
  }
}

export const SIGNATURE_RULES: readonly Rule[] = [{
  name: "bad-signature",
  stage: "SPL and U-Boot",
  summary:
    "A signature that the stage demands is missing or invalid. Only a warning if the stage does not demand it.",
  remedy: "Sign it with the keys that the tree requires, or name the tree that is meant for it.",
  stopsAnyRelease: true,
  check(chain, report) {
    for (const use of chain.roms) {
      const { fault } = use.signature;
      const remedy = "Sign it again; after any change to its bytes, that is needed.";
      if (fault) report.error(trail(use.part), fault, { use, stage: "ROM", remedy });
    }
    for (const use of chain.headers) {
      if (use.fault) report.error(trail(use.part), use.fault, { use });
    }
    for (const use of chain.updates) {
      if (use.fault) report.error(trail(use.part), use.fault, { use, stage: "U-Boot" });
    }
    reportFitFaults("bad-signature", chain, report);
    for (const use of chain.fits) {
      checkIdleSignatures(use, chain, report);
      const format = use.header === "fails" && lackedHeader(use, chain);
      if (!format) continue;
      const message = `${
        use.control!.place
      } demands a ${format} header, and its header does not hold for it`;
      report.error(trail(use.part), message);
    }
  },
}, {
  name: "refused",
  stage: "SPL and U-Boot",
  summary:
    "A signed FIT has a shape that U-Boot does not verify, such as `@` in a name or an image with no hash.",
  remedy: "Change its description as the message says, and sign it again.",
  stopsAnyRelease: true,
  check: (chain, report) => reportFitFaults("refused", chain, report),
}, {
  name: "unsigned",
  stage: "nothing",
  summary:
    "No signature covers a FIT, a configuration or an image. An error if a mandatory signed header is missing.",
  remedy: "Sign every configuration, and put what cannot be signed inside a signed FIT.",
  quietInRelease: true,
  check(chain, report) {
    for (const use of chain.fits) {
      checkCover(use, report);
      const format = !use.header && lackedHeader(use, chain);
      if (!format) continue;
      const message = `${use.control!.place} demands a ${format} header, and it has none`;
      report.error(trail(use.part), message, {
        stage: "U-Boot",
        remedy: `Put a ${format} entry before it.`,
      });
    }
    for (const { part, control } of chain.updates) {
      if (control || part.bootImage!.update!.isSigned) continue;
      report.warning(trail(part), "it has no signature", { remedy: "Build it with a key." });
    }
    for (const { part, covered } of chain.plain) {
      if (covered || part.format!.loader !== "U-Boot" || part.bootImage!.seal) continue;
      if (chain.roms.some((use) => use.part === part)) continue;
      const { title, describeMessage } = part.format!;
      if (describeMessage ?? part.bootImage!.romSignatures) {
        report.warning(trail(part), "it has no signature", { remedy: "Build it with a key." });
      } else report.warning(trail(part), `a ${title} cannot be signed`);
    }
  },
}, {
  name: "no-value",
  stage: "nothing",
  summary:
    "A signature node is empty. An error in a release that has no control tree to check it against.",
  remedy: 'Sign it. If that is done elsewhere, write "verify: []" on the output.',
  quietInRelease: true,
  check({ fits, anchors: { release } }, report) {
    for (const { part, check, control } of fits) {
      for (const { node } of check.signatures.filter(({ node }) => !node.has("value"))) {
        if (release?.written.length === 0 && !release.named(part) && !control?.root) {
          report.error(trail(part, node), "it asks for a signature that nobody has made");
        } else report.warning(trail(part, node), "this signature node has no value");
      }
    }
  },
}, {
  name: "weak-hash",
  stage: "nothing",
  summary: "SHA-1 is used. An error if only a CRC or MD5 ties data to a signature.",
  remedy: "Use sha256.",
  quietInRelease: true,
  check({ fits }, report) {
    for (const use of fits) {
      for (const { node, scheme } of use.check.signatures) {
        if (scheme?.hash === "sha1") {
          report.warning(trail(use.part, node), "it signs a SHA-1 digest");
        }
      }
      for (const image of coveredImages(use)) {
        const algos = enforcedHashes(image).map((hash) => hash.string("algo"));
        if (isSigned(image) || algos.length === 0 || !hasOnlyWeakHashes(image)) continue;
        // Other data with the same CRC or MD5 is easily made, and then the signature means nothing.
        const message = `only ${algos.join(" and ")} ties its data to the signature`;
        report[algos.includes("sha1") ? "warning" : "error"](trail(use.part, image), message, {
          use,
        });
      }
    }
  },
}, {
  name: "stale-data",
  stage: "nothing",
  summary: "An image has both embedded and external data.",
  remedy: "Build the FIT again from its source.",
  check({ fits }, report) {
    for (const { part, fit } of fits) {
      for (const image of imagesOf(fit.tree.root).filter(hasDataTwice)) {
        report.warning(
          trail(part, image),
          "it has both embedded and external data; U-Boot uses the external",
        );
      }
    }
  },
}];
