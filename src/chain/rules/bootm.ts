/** What U-Boot's own loader demands of a FIT, beyond its signatures. */
import { alignUp, MIB } from "../../base/numbers.ts";
import { detectCompression } from "../../bytes/compress/mod.ts";
import { isTree } from "../../fdt/read.ts";
import type { Node } from "../../fdt/tree.ts";
import { isEncrypted } from "../../fit/cipher.ts";
import { cipherObjection } from "../../fit/decryptable.ts";
import { configurationsOf, imageCompressionOf, imageTypeOf } from "../../fit/fit.ts";
import { TREE_ALIGNMENT } from "../../fit/layout.ts";
import { overlayObjection } from "../../fit/overlays.ts";
import { formObjection } from "../../fit/payload_form.ts";
import { verityNodeOf, verityObjection } from "../../fit/verity.ts";
import { trail } from "../../flash/read/trail.ts";
import { type Boot, imagesAs, usesFullLoader } from "../boots.ts";
import { isOn, isSince } from "../build_config.ts";
import type { FitUse } from "../chain.ts";
import type { Condition, Rule } from "./rule.ts";

/** The values of `os` with which it loads a kernel or ramdisk. */
const LOADED_SYSTEMS = ["linux", "u-boot", "tee", "openrtos", "efi", "vxworks", "elf"];
/** These types serve in any role. */
const ANY_ROLE = ["firmware", "tee", "tfa-bl31"];
const TYPES: Readonly<Record<string, readonly string[]>> = {
  kernel: ["kernel", "kernel_noload", ...ANY_ROLE],
  ramdisk: ["ramdisk", ...ANY_ROLE],
  fdt: ["flat_dt", ...ANY_ROLE],
};

const TREE_GROWTH = 20;
const NOLOAD_GROWTH = { now: 8, earlier: 4, since: "2026.10" } as const;

function unlessOtherLoader({ config }: Boot): Condition {
  return {
    met: config && false,
    dependsOn: "a laxer loader than U-Boot's boots it, such as barebox",
  };
}

function unlessSince({ config }: Boot, version: string): Condition {
  return { met: isSince(config, version), dependsOn: `U-Boot is ${version} or later` };
}

/** Only of U-Boot proper. */
function inBootm(check: NonNullable<Rule["checkBoot"]>): Rule["checkBoot"] {
  return (boot, report) => boot.stage === "U-Boot" && check(boot, report);
}

/** Of U-Boot proper, and of an SPL that is known to have its loader. */
function inFullLoader(check: NonNullable<Rule["checkBoot"]>): Rule["checkBoot"] {
  return (boot, report) => usesFullLoader(boot) && check(boot, report);
}

/** What U-Boot compares with its own tree to choose a configuration. */
function compatiblesOf(configuration: Node, { part }: FitUse): string[] {
  const [name] = configuration.stringsIfText("fdt") ?? [];
  const holder = configuration.has("compatible")
    ? configuration
    : part.children.find((child) => child.name === name)?.tree?.root;
  return holder?.stringsIfText("compatible") ?? [];
}

export const BOOTM_RULES: readonly Rule[] = [{
  name: "no-timestamp",
  stage: "SPL and U-Boot",
  summary:
    "With `TIMESTAMP` or `CMD_DATE`, U-Boot's loader refuses a FIT whose root has no `timestamp`.",
  remedy: "Build it with fitseal or mkimage, and not with dtc alone.",
  checkBoot: inFullLoader(({ configuration: { root }, config }, report) => {
    if (root.has("timestamp")) return;
    const met = config && !isOn(config, "TIMESTAMP", "CMD_DATE");
    const dependsOn = "U-Boot has neither CONFIG_TIMESTAMP nor CONFIG_CMD_DATE";
    report.unless({ met, dependsOn }, root, "the root has no timestamp");
  }),
}, {
  name: "no-default",
  stage: "SPL and U-Boot",
  summary: "A note: no configuration is the default, so the board must choose one.",
  remedy: "Name one as the default.",
  checkBoot({ configuration }, report) {
    if (configuration.parent!.has("default")) return;
    const condition = {
      met: undefined,
      usual: true,
      dependsOn: "the board chooses a configuration",
    };
    report.unless(condition, configuration.parent!, "no configuration is the default");
  },
}, {
  name: "no-match",
  stage: "U-Boot",
  summary:
    "With `FIT_BEST_MATCH`, U-Boot before 2025.04 ignores the default, and finds no configuration that is `compatible` with its own tree.",
  remedy: 'Give a configuration, or its uncompressed tree, the "compatible" of the board.',
  checkBoot: inBootm(({ configuration, config, use }, report) => {
    const control = use.control?.root;
    if (!control || !isOn(config, "FIT_BEST_MATCH") || isSince(config, "2025.04")) return;
    // Once for the FIT is enough.
    const all = configurationsOf(configuration.root);
    if (configuration !== all.find((one) => one.has("kernel"))) return;
    const wanted = control.stringsIfText("compatible") ?? [];
    if (all.some((one) => compatiblesOf(one, use).some((name) => wanted.includes(name)))) return;
    report.unless(
      { met: undefined, dependsOn: "the boot command names the configuration" },
      configuration.parent!,
      `no configuration is compatible with ${use.control!.place}`,
    );
  }),
}, {
  name: "missing-property",
  stage: "U-Boot",
  summary:
    "The kernel lacks `type`, `os`, `arch`, `compression`, `load` or `entry`, or the root a `description`.",
  remedy: "Add the property.",
  checkBoot: inBootm((boot, report) => {
    const { root } = boot.configuration;
    if (!root.has("description")) {
      report.unless(unlessOtherLoader(boot), root, "it has no description");
    }
    for (const { image } of imagesAs(boot, "kernel").slice(0, 1)) {
      // On x86 the setup block gives the entry point.
      const addresses = image.string("arch")?.startsWith("x86") ? ["load"] : ["load", "entry"];
      const stays = imageTypeOf(image) === "kernel_noload";
      for (const name of ["type", "os", "arch", "compression", ...stays ? [] : addresses]) {
        if (!image.has(name)) {
          report.unless(unlessOtherLoader(boot), image, `the kernel has no ${name}`);
        }
      }
    }
  }),
}, {
  name: "noload-address",
  stage: "U-Boot",
  summary: "U-Boot before 2026.10 needs `load` and `entry` even in a `kernel_noload` image.",
  remedy: "Set load and entry to 0.",
  checkBoot: inBootm((boot, report) => {
    for (const { image } of imagesAs(boot, "kernel")) {
      if (imageTypeOf(image) !== "kernel_noload" || (image.has("load") && image.has("entry"))) {
        continue;
      }
      const message = "it has no load or entry, which U-Boot before 2026.10 needs";
      report.unless(unlessSince(boot, "2026.10"), image, message);
    }
  }),
}, {
  name: "wrong-type",
  stage: "U-Boot",
  summary: "A kernel, ramdisk or tree has a `type` or `os` that U-Boot does not load in that role.",
  remedy: "Correct the image's type or os.",
  checkBoot: inBootm((boot, report) => {
    for (const { role, image } of imagesAs(boot, ...Object.keys(TYPES))) {
      const [type, os] = [imageTypeOf(image), image.string("os")?.toLowerCase() ?? ""];
      const fault = !TYPES[role].includes(type)
        ? `the type "${type}"`
        : role !== "fdt" && !LOADED_SYSTEMS.includes(os) && `the os "${os}"`;
      const told = role === "kernel" && !(image.has("type") && image.has("os"));
      if (fault && !told) {
        report.unless(unlessOtherLoader(boot), image, `U-Boot loads no ${role} with ${fault}`);
      }
    }
  }),
}, {
  name: "wrong-form",
  stage: "SPL and U-Boot",
  summary: "Data is not what its `compression` or `type` says, or cannot be decompressed.",
  remedy: "Correct the image's compression, or its file.",
  checkBoot(boot, report) {
    for (
      const { image, stored, fault, plain, root } of boot.images.filter(({ image }) =>
        !image.child("cipher")
      )
    ) {
      const [misfit, type] = [formObjection(image, stored), imageTypeOf(image)];
      // Other loaders go by the data's first bytes, and not by the property.
      if (misfit && type !== "flat_dt") report.unless(unlessOtherLoader(boot), image, misfit);
      else if (misfit ?? fault) report.refuse(image, (misfit ?? fault)!);
      else if (type === "flat_dt" && plain?.size && plain !== stored && !root) {
        report.refuse(image, "its type is flat_dt, but it does not expand to a device tree");
      }
    }
  },
}, {
  name: "expansion",
  stage: "SPL and U-Boot",
  summary:
    "An image compresses too well. U-Boot has room for 20 times the stored size of a tree or loadable, and 8 times that of a `kernel_noload`, rounded up to a MiB. Before 2026.10 that is 4 times, and before 2024.04 it cannot decompress a `kernel_noload` at all.",
  remedy: "Store it uncompressed, or without its padding. Give a kernel a load address.",
  checkBoot: inFullLoader((boot, report) => {
    for (const { role, image, stored, size } of boot.images) {
      const stays = imageTypeOf(image) === "kernel_noload";
      if (stays && imageCompressionOf(image) !== "none") {
        const message = "U-Boot before 2024.04 expands a kernel_noload over itself";
        report.unless({ ...unlessSince(boot, "2024.04"), usual: true }, image, message);
      }
      if (role === "kernel" ? !stays : !["fdt", "loadables", "firmware", "fpga"].includes(role)) {
        continue;
      }
      const roomAt = (growth: number): number => alignUp(growth * stored.size, stays ? MIB : 1);
      const lack = (who: string, growth: number): string =>
        `it expands to ${size} bytes, and ${who} has room for ${roomAt(growth)}, ` +
        `${growth} times its stored size`;
      const { now, earlier, since } = NOLOAD_GROWTH;
      const growth = stays ? now : TREE_GROWTH;
      if (size > roomAt(growth)) report.refuse(image, lack("U-Boot", growth));
      else if (stays && size > roomAt(earlier)) {
        const condition = { ...unlessSince(boot, since), usual: true };
        report.unless(condition, image, lack(`U-Boot before ${since}`, earlier));
      }
    }
  }),
}, {
  name: "compressed-overlay",
  stage: "U-Boot",
  summary: "From 2025.04, U-Boot does not decompress an overlay.",
  remedy: "Store overlays uncompressed.",
  checkBoot: inBootm((boot, report) => {
    for (const { image } of imagesAs(boot, "fdt").slice(1)) {
      if (imageCompressionOf(image) === "none") continue;
      const met = boot.config?.version === undefined ? undefined : !isSince(boot.config, "2025.04");
      const message = "it is a compressed overlay, which U-Boot does not expand from 2025.04";
      report.unless({ met, dependsOn: "U-Boot is older than 2025.04" }, image, message);
    }
  }),
}, {
  name: "bad-overlay",
  stage: "SPL and U-Boot",
  summary:
    "An overlay cannot apply to the base tree: a label, a target or `__symbols__` is missing, or its fixups are damaged. Only a note if a tree cannot be read.",
  remedy: "List the right base tree first, compiled with dtc -@, and then its overlays in order.",
  checkBoot(boot, report) {
    const { configuration } = boot;
    const objection = overlayObjection(configuration, imagesAs(boot, "fdt"));
    if (!objection) return;
    if (!objection.unchecked) return report.refuse(configuration, objection.reason);
    const condition = { met: undefined, usual: true, dependsOn: "the overlays apply" };
    report.unless(condition, configuration, objection.reason);
  },
}, {
  name: "bad-cipher",
  stage: "U-Boot",
  summary:
    "A `cipher` node is on unencrypted data, or lacks a property that U-Boot needs to decrypt.",
  remedy: "Encrypt it with fitseal sign, or remove its cipher node.",
  checkBoot: inBootm(({ images, config, use: { control } }, report) => {
    // A cipher node that names no key is for a board's own code.
    for (
      const { image, stored } of images.filter(({ image }) =>
        image.child("cipher")?.has("key-name-hint")
      )
    ) {
      const objection = isEncrypted(image) && cipherObjection(image, stored);
      if (objection) report.refuse(image, objection);
      if (isEncrypted(image)) continue;
      const met = control?.root?.child("cipher") ? false : config && !isOn(config, "FIT_CIPHER");
      const dependsOn = "U-Boot lacks CONFIG_FIT_CIPHER";
      report.unless(
        { met, dependsOn },
        image,
        "it has a cipher node, but its data is not encrypted",
      );
    }
  }),
}, {
  name: "bad-verity",
  stage: "U-Boot",
  summary: "With `FIT_VERITY`, U-Boot refuses a file system whose `dm-verity` node is incomplete.",
  remedy: "Leave out digest, and fitseal fills in the node when it builds the FIT.",
  checkBoot: inBootm((boot, report) => {
    for (const { image } of imagesAs(boot, "loadables")) {
      const node = verityNodeOf(image);
      const objection = node && verityObjection(node);
      const met = boot.config && !isOn(boot.config, "FIT_VERITY");
      if (objection) {
        report.unless({ met, dependsOn: "U-Boot lacks CONFIG_FIT_VERITY" }, node, objection);
      }
    }
  }),
}, {
  name: "header-alignment",
  stage: "U-Boot",
  summary: "A FIT behind a signed header does not start at a multiple of 8, and libfdt refuses it.",
  remedy: "Make the header's size a multiple of 8.",
  check({ headers }, report) {
    for (const use of headers) {
      const { covered, bootImage } = use.part;
      if (!bootImage!.signed!.precedes || !covered || !isTree(covered)) continue;
      if (bootImage!.headerSize % TREE_ALIGNMENT === 0) continue;
      const message = `it has ${
        bootImage!.headerSize
      } bytes, so the FIT behind it is not aligned to 8`;
      report.error(trail(use.part), message, { use });
    }
  },
}, {
  name: "compressed-script",
  stage: "U-Boot",
  summary: "`source` does not decompress a script. It runs the compressed bytes as commands.",
  remedy: "Leave the script uncompressed.",
  check({ stages }, report) {
    for (const part of stages.parts) {
      const script = part.bootImage?.facts.type === "script"
        ? part.children.at(0)
        : part.image && imageTypeOf(part.image) === "script"
        ? part
        : undefined;
      const format = script && detectCompression(script.source);
      if (!format) continue;
      // With no condition, since `strict` would then refuse a script that imxtract expands.
      report.warning(trail(part), `it is a script in ${format}, which U-Boot cannot run as it is`);
    }
  },
}];
