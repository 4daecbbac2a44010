/** The keys in a control tree: whether a stage can use them, and whether it should. */
import { FitsealError } from "../../base/errors.ts";
import { fingerprint, isRsa, type PublicKey } from "../../crypto/public_key.ts";
import { cipherOf, isEncrypted, keyNodeName } from "../../fit/cipher.ts";
import { type ControlKey, isRequired, isUsable } from "../../fit/control.ts";
import { cipherObjection, decryptionFault } from "../../fit/decryptable.ts";
import { isImage } from "../../fit/fit.ts";
import { causeOf } from "../../fit/verify.ts";
import { trail } from "../../flash/read/trail.ts";
import { isExampleFingerprint, isExampleKey } from "../../keys/example_keys.ts";
import type { Chain, FitUse } from "../chain.ts";
import { type Control, distinct, usableHeaderKeys } from "../control.ts";
import { stagePlaceOf } from "../follow_rom.ts";
import type { Report, Rule } from "./rule.ts";

function placeOfKey({ place }: Control, { node }: ControlKey): string {
  return `${place} > ${node.path}`;
}

/** Every usable key of every tree, with its place and what to call it. */
function usableKeys({ trees }: Chain): { place: string; name: string; publicKey: PublicKey }[] {
  return trees.flatMap(({ control }) => [
    ...control.trust.keys.filter(isUsable).map((key) => {
      return {
        place: placeOfKey(control, key),
        name: `key "${key.name}"`,
        publicKey: key.publicKey,
      };
    }),
    ...usableHeaderKeys(control).map(({ format, publicKey }) => {
      return { place: control.place, name: `the ${format} key`, publicKey };
    }),
  ]);
}

/** One key for two stages lets whoever signs kernels sign firmware too. */
function checkSharedKeys(earlier: Control, later: Control, report: Report): void {
  const known = new Set(
    earlier.trust.keys.filter(isUsable).map((key) => fingerprint(key.publicKey)),
  );
  for (const { name, publicKey } of later.trust.keys.filter(isUsable)) {
    if (!known.has(fingerprint(publicKey))) continue;
    report.warning(
      later.place,
      `key "${name}" is also trusted by ${earlier.place}, so it can sign that stage too`,
    );
  }
}

function checkRoles({ part, control, check }: FitUse, report: Report): void {
  for (
    const [name, signatures] of Map.groupBy(
      check.signatures,
      ({ node }) => node.string("key-name-hint") ?? "",
    )
  ) {
    const signsImages = new Set(signatures.map(({ node }) => isImage(node.parent!)));
    const { required } = control?.trust.keys.find((key) => key.name === name) ?? {};
    const clash = signsImages.size === 2
      ? "signs both images and configurations, and a tree can require it for only one"
      : required === (signsImages.has(true) ? "conf" : "image") &&
        `is required for "${required}", but signs only ${
          required === "conf" ? "images" : "configurations"
        }`;
    if (clash) report.warning(trail(part), `key "${name}" ${clash}`);
  }
}

export const KEY_RULES: readonly Rule[] = [{
  name: "no-cipher-key",
  stage: "U-Boot",
  summary:
    "The tree lacks the AES key or IV of an encrypted image, or has another under that name.",
  remedy: 'Put the key in the tree with "decrypt", or name the tree that is meant for it.',
  stopsAnyRelease: true,
  check({ fits, anchors }, report) {
    for (const use of fits.filter(({ control }) => control?.root)) {
      const { part, control } = use;
      for (const { image, source, misplaced } of part.children) {
        if (
          misplaced || !image?.child("cipher") || !isEncrypted(image) ||
          cipherObjection(image, source)
        ) continue;
        const fault = decryptionFault(image, source, control!.root!, anchors.release?.secrets);
        // Only a key that is plainly absent stops a release that is not for production.
        const meant = !!use.intended &&
          !control!.root!.find(`cipher/${keyNodeName(cipherOf(image)!)}`)?.has("key");
        if (fault) report.error(trail(part, image), `${fault} (${control!.place})`, { use, meant });
      }
    }
  },
}, {
  name: "bad-key",
  stage: "SPL and U-Boot",
  summary:
    "A control tree has a key that U-Boot cannot verify with. Only a warning if the key is not required.",
  remedy: "Embed the key again.",
  check({ trees }, report) {
    for (const use of trees) {
      const { control } = use;
      for (const key of control.trust.keys) {
        if (!(key.publicKey instanceof FitsealError)) continue;
        report[isRequired(key) ? "error" : "warning"](
          placeOfKey(control, key),
          causeOf(key.publicKey),
          { use },
        );
      }
      for (const { key } of control.headerKeys) {
        if (key instanceof FitsealError) report.error(control.place, key.reason, { use });
      }
    }
  },
}, {
  name: "weak-key",
  stage: "nothing",
  summary: "An RSA key has a small exponent.",
  remedy: "Make a new key.",
  quietInRelease: true,
  check(chain, report) {
    for (const { place, name, publicKey } of usableKeys(chain)) {
      if (!isRsa(publicKey) || publicKey.exponent >= 65537n) continue;
      report.warning(place, `${name} has the small exponent ${publicKey.exponent}`);
    }
  },
}, {
  name: "example-key",
  stage: "nothing",
  summary: "A control tree trusts an example key, whose private half is published.",
  remedy: "Make a key of your own with fitseal keygen.",
  quietInRelease: true,
  check(chain, report) {
    for (
      const { place, name } of usableKeys(chain).filter(({ publicKey }) => isExampleKey(publicKey))
    ) {
      report.warning(place, `${name} is an example key: it is public, and anyone can sign with it`);
    }
    for (const { link } of chain.updates.filter((use) => use.signers.some(isExampleFingerprint))) {
      report.warning(link.place, "it relies on an example key, with which anyone can sign");
    }
    for (const use of chain.roms) {
      const { root } = use.signature;
      if (!root || ![...root.keys, ...root.signers].some(isExampleFingerprint)) continue;
      report.warning(stagePlaceOf(use), "it relies on an example key, with which anyone can sign");
    }
  },
}, {
  name: "any-image-key",
  stage: "SPL and U-Boot",
  summary:
    "If a key is required for images, U-Boot accepts a signature by any key in the control tree.",
  remedy: 'Remove the other keys, or require a key for "conf".',
  check({ trees }, report) {
    for (const { control } of trees) {
      const { keys } = control.trust;
      const required = keys.find(({ required }) => required === "image");
      if (!required || keys.some(({ required }) => required === "conf")) continue;
      for (const key of keys.filter((key) => key !== required && isUsable(key))) {
        const message = `key "${key.name}" can sign any image in place of "${required.name}"`;
        report.warning(placeOfKey(control, key), message, {
          dependsOn: "every key of the tree is to be trusted",
        });
      }
    }
  },
}, {
  name: "key-role",
  stage: "nothing",
  summary:
    "One key serves images and configurations, or two stages, or has a role that U-Boot ignores.",
  remedy: 'Give each stage a key of its own, required for "conf".',
  quietInRelease: true,
  check({ trees, fits, stages }, report) {
    for (const { control } of trees) {
      for (
        const key of control.trust.keys.filter((key) =>
          key.required !== undefined && !isRequired(key)
        )
      ) {
        report.warning(
          placeOfKey(control, key),
          `required is "${key.required}", which U-Boot ignores`,
        );
      }
    }
    for (const use of fits) {
      checkRoles(use, report);
      const held = stages.controls.filter(({ holder }) => holder?.fit === use.part);
      for (const later of use.control ? distinct(held) : []) {
        checkSharedKeys(use.control!, later, report);
      }
    }
  },
}];
