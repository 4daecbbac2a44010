/** Whether the chain starts from the right keys, and whether each stage demands them. */
import { isRequired } from "../../fit/control.ts";
import { trail } from "../../flash/read/trail.ts";
import { signerNamesOf } from "../anchors.ts";
import type { Chain, FitUse } from "../chain.ts";
import { hasKeys, isOpen, mandatoryHeader } from "../control.ts";
import { stagePlaceOf } from "../follow_rom.ts";
import { weakest } from "../report.ts";
import { preferring } from "../stages.ts";
import type { Report, Rule } from "./rule.ts";

function letsAnythingReplace(
  { control, holds, header, part, rom }: FitUse,
  { anchors }: Chain,
): boolean {
  if (!control || rom || holds !== undefined || control.trust.keys.some(isRequired)) return false;
  // A release may ship a FIT both bare and behind its header.
  return !mandatoryHeader(control) || !(header === "holds" || (anchors.release && !part.parent));
}

function checkTrusted({ fits, anchors: { release } }: Chain, report: Report): void {
  const enforcing = release?.written.find(({ trust }) => trust.keys.some(isRequired));
  for (const [part, uses] of Map.groupBy(enforcing ? fits : [], ({ part }) => part)) {
    const known = uses.some(({ control, intended, holds }) => control?.root && (intended ?? holds));
    if (known || uses[0].rom || release!.named(part)) continue;
    const names = signerNamesOf(part);
    const own = names.filter((name) => release!.signers.has(name));
    const message = names.length > 0
      ? `it is signed by "${
        preferring(own, names).join('", "')
      }", which no tree of this release trusts`
      : `it is not signed, so ${enforcing!.place} would refuse it`;
    report.error(trail(part), message, { use: { link: uses[0].link }, meant: own.length > 0 });
  }
}

export const TRUST_RULES: readonly Rule[] = [{
  name: "no-required-key",
  stage: "nothing",
  summary:
    "A control tree demands no signature, so anything boots. Only a warning if the tree would check none of the given files.",
  remedy: 'Make a key required for "conf" in the tree that the board runs with.',
  check(chain, report) {
    for (const use of chain.fits.filter((use) => letsAnythingReplace(use, chain))) {
      const message = `no key is required, so it boots anything in place of ${trail(use.part)}`;
      const tree = chain.trees.find(({ control }) => control === use.control);
      report.error(use.control!.place, message, { use: tree });
    }
    for (const use of chain.trees.filter(({ idle, control }) => idle && isOpen(control))) {
      const { control, link } = use;
      const message = "no key is required, so it boots anything";
      // Keys that were put in a tree were meant to count.
      if (chain.anchors.release && hasKeys(control)) report.error(control.place, message, { use });
      else {
        link.standing = weakest([link.standing, "unchecked"]);
        report.warning(control.place, message, {
          dependsOn: "the last stage checks what it boots in another way",
        });
      }
    }
  },
}, {
  name: "untrusted",
  stage: "SPL and U-Boot",
  summary:
    "No control tree of the release has a key that signed this FIT, though they require keys.",
  remedy: 'If another tree checks it, name that with "verify", or write "verify: []".',
  stopsAnyRelease: true,
  check: checkTrusted,
}, {
  name: "wrong-tree",
  stage: "SPL and U-Boot",
  summary: "The tree that is packed in the image has other keys than the one that was named.",
  remedy:
    "Pack the tree that has the keys. If an earlier stage supplies the tree, say external-dtb.",
  check({ strangers, anchors, trees }, report) {
    for (const { packed, given } of strangers) {
      const lacks = hasKeys(packed) ? "other keys than" : "none of the keys of";
      const message = `the board runs with this tree, and it has ${lacks} ${given.place}`;
      // A release's trees may be for another board than this image is.
      const severity = anchors.release && hasKeys(packed) ? "warning" : "error";
      report[severity](packed.place, message, {
        use: trees.find(({ control }) => control === packed),
        ...severity === "warning"
          ? { dependsOn: "the packed tree is the one that the board should have" }
          : {},
      });
    }
  },
}, {
  name: "revoked-key",
  stage: "nothing",
  summary: "A tree or a signature relies on a key that the key directory has revoked.",
  remedy: "Release again with its successor, and give boards a tree without it.",
  check({ roms, trees, headers, updates }, report) {
    const remedy = "Sign with another key. A chip trusts this one until its fuses say otherwise.";
    for (const { link, revoked = [] } of roms) {
      for (const name of revoked) {
        report.error(link.place, `the key "${name}" is revoked`, { remedy });
      }
    }
    for (const { link, revoked = [] } of [...trees, ...headers, ...updates]) {
      for (const name of revoked) report.error(link.place, `the key "${name}" is revoked`);
    }
  },
}, {
  name: "wrong-root",
  stage: "nothing",
  summary: "The chain starts from other keys than those that were named.",
  remedy: "Do not boot it, unless you named the wrong keys.",
  check({ roms, trees, headers, updates, anchors }, report) {
    const { fingerprints, keys, keysPlace, release } = anchors;
    const named = [
      ...fingerprints?.length ? ["of the given fingerprints"] : [],
      ...keys && !release ? [`that ${keysPlace} trusts`] : [],
    ];
    for (const use of roms.filter(({ foreign }) => foreign)) {
      const other = named.length > 0 ? named.join(" or ") : "of the other signatures for the ROM";
      const message = `its root keys are not those ${other}`;
      report.error(stagePlaceOf(use), message, { use, stage: "ROM" });
    }
    for (const { link } of updates.filter(({ foreign }) => foreign)) {
      report.error(link.place, `the keys that signed it are not those ${named.join(" or ")}`);
    }
    for (const { link } of [...trees, ...headers].filter(({ foreign }) => foreign)) {
      report.error(link.place, `the keys that it requires are not those ${named.join(" or ")}`);
    }
  },
}];
