/** What Linux, or U-Boot on its behalf, makes of the bytes that it is handed. */
import { detectCompression } from "../../bytes/compress/mod.ts";
import { utf8 } from "../../bytes/encoding.ts";
import { imageTypeOf } from "../../fit/fit.ts";
import { imagesAs } from "../boots.ts";
import { isOn, isSince } from "../build_config.ts";
import type { Rule } from "./rule.ts";

const ARM64_MAGIC = { offset: 56, bytes: utf8("ARM\x64") };

export const LINUX_RULES: readonly Rule[] = [{
  name: "ramdisk-lz4",
  stage: "Linux",
  summary: "A ramdisk reaches Linux still compressed, and Linux reads only LZ4's legacy format.",
  remedy: 'Use gzip or zstd, or pack what "lz4 -l" writes, without "compression".',
  checkBoot(boot, report) {
    for (const { image, plain } of imagesAs(boot, "ramdisk")) {
      if (!plain || image.string("os") !== "linux" || detectCompression(plain) !== "lz4") continue;
      report.refuse(image, "it is in lz4's frame format, which Linux cannot read");
    }
  },
}, {
  name: "not-arm64-image",
  stage: "U-Boot",
  summary:
    "With `CMD_BOOTI`, bootm refuses an arm64 Linux that is not an `Image`; before 2024.04 only as a `kernel_noload`. Checked only with a `.config`.",
  remedy: "Pack arch/arm64/boot/Image, and not vmlinux or an EFI wrapper.",
  checkBoot(boot, report) {
    if (boot.stage !== "U-Boot" || !isOn(boot.config, "CMD_BOOTI")) return;
    for (const { image, plain } of imagesAs(boot, "kernel")) {
      if (image.string("arch") !== "arm64" || image.string("os") !== "linux" || !plain) continue;
      const checked = isSince(boot.config, "2024.04") || imageTypeOf(image) === "kernel_noload";
      if (checked && !plain.startsWith(ARM64_MAGIC.bytes, ARM64_MAGIC.offset)) {
        report.refuse(image, "it lacks the magic of an arm64 Image");
      }
    }
  },
}, {
  name: "bad-hash-tree",
  stage: "Linux",
  summary:
    "A file system does not match its dm-verity hash tree, or the tree its root hash. In a release, a warning for a `digest` that is given.",
  remedy: "Copy or build the file system and the FIT again, in one release.",
  check({ fileSystems, anchors }, report) {
    for (const use of fileSystems) {
      if (!use.fault) continue;
      // In a release, the node of a FIT can be wrong only where its digest is given.
      if (use.inFit && anchors.release) {
        report.warning(use.link.place, use.fault, {
          use,
          dependsOn: "U-Boot lacks CONFIG_FIT_VERITY",
          remedy: "Leave out digest, and fitseal computes the tree.",
        });
      } else report.error(use.link.place, use.fault, { use });
    }
  },
}];
