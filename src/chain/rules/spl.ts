/** What SPL's own small FIT loader cannot do. With SPL_LOAD_FIT_FULL, U-Boot's rules apply instead. */
import type { Node } from "../../fdt/tree.ts";
import { isEncrypted } from "../../fit/cipher.ts";
import { configurationsOf, imageCompressionOf, imagesOf, imageTypeOf } from "../../fit/fit.ts";
import { trail } from "../../flash/read/trail.ts";
import { type Boot, imagesAs, usesFullLoader } from "../boots.ts";
import { isOn } from "../build_config.ts";
import { isUBoot } from "../stages.ts";
import type { Condition, Rule } from "./rule.ts";

function unlessFull(boot: Boot): Condition {
  return { met: usesFullLoader(boot), dependsOn: "SPL has CONFIG_SPL_LOAD_FIT_FULL" };
}

/** The image that SPL starts. */
function firstImageOf(boot: Boot): Node | undefined {
  return ["firmware", "kernel", "loadables"].flatMap((role) => imagesAs(boot, role))[0]?.image;
}

export const SPL_RULES: readonly Rule[] = [{
  name: "spl-compression",
  stage: "SPL",
  summary:
    "SPL's usual loader decompresses only gzip and lzma. It copies other data as it is, and jumps into it.",
  remedy: "Use gzip or lzma.",
  checkBoot(boot, report) {
    for (const { image } of boot.images) {
      const compression = imageCompressionOf(image);
      if (["none", "gzip", "lzma"].includes(compression) || imageTypeOf(image) === "ramdisk") {
        continue;
      }
      report.unless(unlessFull(boot), image, `SPL's usual loader does not expand ${compression}`);
    }
  },
}, {
  name: "spl-cipher",
  stage: "SPL",
  summary:
    "Neither of SPL's loaders decrypts an image. Only a warning if the board has its own code to process images.",
  remedy: "Leave what SPL loads unencrypted.",
  checkBoot({ stage, images, config }, report) {
    for (
      const { image } of stage === "SPL" ? images.filter(({ image }) => isEncrypted(image)) : []
    ) {
      const met = isOn(config, "SPL_FIT_IMAGE_POST_PROCESS") ? undefined : false;
      const dependsOn = "the board's own code in SPL decrypts images";
      report.unless(
        { met, dependsOn },
        image,
        "it is encrypted, and SPL would jump into the ciphertext",
      );
    }
  },
}, {
  name: "spl-description",
  stage: "SPL",
  summary: "SPL's usual loader gives up at a configuration that has no `description`.",
  remedy: "Give every configuration a description.",
  checkBoot(boot, report) {
    if (boot.configuration.has("description")) return;
    report.unless(
      unlessFull(boot),
      boot.configuration,
      "it has no description, so SPL's usual loader gives up",
    );
  },
}, {
  name: "spl-load",
  stage: "SPL",
  summary:
    "SPL finds nothing to start, or its usual loader has no `load` address for firmware or a loadable.",
  remedy:
    "Name the program as the configuration's firmware, and give each such image a load address.",
  check({ fits }, report) {
    for (const use of fits.filter(({ control }) => control?.phase === "spl")) {
      const { root } = use.fit.tree;
      if (configurationsOf(root).length > 0 || !imagesOf(root).some(isUBoot)) continue;
      report.error(trail(use.part), "it has no configuration, and SPL loads nothing without one", {
        use,
      });
    }
  },
  checkBoot(boot, report) {
    if (boot.stage !== "SPL") return;
    const first = firstImageOf(boot);
    if (!first) {
      return report.refuse(boot.configuration, "it names no firmware, kernel or loadable to start");
    }
    for (const image of [first, ...imagesAs(boot, "loadables").map(({ image }) => image)]) {
      if (!image.has("load")) {
        report.unless(
          unlessFull(boot),
          image,
          "it has no load address, so SPL's usual loader gives up",
        );
      }
    }
  },
}];
