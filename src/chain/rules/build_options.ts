/** What a stage must have been built with. A `.config` decides; without one, the unusual is noted. */
import { algoOf, defaultAlgo } from "../../crypto/scheme.ts";
import type { Node } from "../../fdt/tree.ts";
import { isEncrypted } from "../../fit/cipher.ts";
import { isRequired } from "../../fit/control.ts";
import { imageCompressionOf, type ImageUse, signaturesOf } from "../../fit/fit.ts";
import { enforcedHashes } from "../../fit/signable.ts";
import { trail } from "../../flash/read/trail.ts";
import { type Boot, imagesAs, optionFor, usesFullLoader } from "../boots.ts";
import { type BuildConfig, isOn } from "../build_config.ts";
import type { Chain, TreeUse } from "../chain.ts";
import { isOpen, mandatoryHeader, usableHeaderKeys } from "../control.ts";
import { romCoverOf } from "../follow_rom.ts";
import type { Rule } from "./rule.ts";

/** Something in an image that a stage can do only with an option. */
interface Need {
  readonly node: Node;
  readonly what: string;
  /** Any one is enough. The first is today's name. */
  readonly options: readonly string[];
  /** Nearly every build that checks FITs has it. */
  readonly common?: boolean;
}

/** By the name in a FIT. Older U-Boot has the CRCs with no option. */
const HASHES = ["md5", "sha1", "sha256", "sha384", "sha512"];
const SYSTEM_OPTIONS: Readonly<Record<string, string>> = {
  linux: "BOOTM_LINUX",
  efi: "BOOTM_EFI",
  vxworks: "BOOTM_VXWORKS",
  openrtos: "BOOTM_OPENRTOS",
  tee: "BOOTM_OPTEE",
  elf: "BOOTM_ELF",
};

const ECDSA_DRIVERS = ["STM32_ECDSA_VERIFY", "ASPEED_CPTRA_ECDSA"];

function hasOtherDriver({ options }: BuildConfig): boolean {
  return [...options].some(([name, value]) =>
    value === "y" && name.includes("ECDSA") && !/^([STV]PL_)?ECDSA(_VERIFY)?$/.test(name)
  );
}

function hashNeed({ stage, configuration: { root } }: Boot, hash: string): Need[] {
  if (!HASHES.includes(hash)) return [];
  const options = [optionFor(stage, hash.toUpperCase())];
  return [{ node: root, what: hash, options, common: !["sha384", "sha512"].includes(hash) }];
}

/** Of the signatures that the stage relies on. */
function signatureNeeds(boot: Boot): Need[] {
  const { use, configuration, images, stage } = boot;
  const need = (what: string, ...names: string[]): Need => ({
    node: configuration.root,
    what,
    options: names.map((name) => optionFor(stage, name)),
    common: what === "RSA",
  });
  return [configuration, ...images.map(({ image }) => image)].flatMap(signaturesOf).flatMap(
    (node) => {
      const { scheme, holdsFor = [] } = use.signatures.get(node) ?? {};
      if (!scheme || !holdsFor.some(isRequired)) return [];
      return [
        ...hashNeed(boot, scheme.hash),
        scheme.padding ? need("RSA", "RSA") : need("ECDSA", "ECDSA_VERIFY"),
        // U-Boot has no ECDSA in software. A vendor's tree may have another driver, under any name.
        ...scheme.padding || !boot.config || hasOtherDriver(boot.config)
          ? []
          : [{ node: configuration.root, what: "ECDSA's driver", options: ECDSA_DRIVERS }],
        ...scheme.padding === "pss" ? [need("PSS padding", "RSASSA_PSS", "FIT_RSASSA_PSS")] : [],
      ];
    },
  );
}

function imageNeeds(boot: Boot, { role, image }: ImageUse): Need[] {
  const { stage, config } = boot;
  const compression = imageCompressionOf(image);
  const expands = compression !== "none" && role !== "ramdisk" &&
    (usesFullLoader(boot) || compression === "gzip" || compression === "lzma");
  const hashed = stage === "U-Boot" || isOn(config, "SPL_FIT_SIGNATURE") !== false;
  const option = optionFor(stage, compression.toUpperCase());
  return [
    ...(hashed ? enforcedHashes(image) : []).flatMap((hash) =>
      hashNeed(boot, hash.string("algo") ?? "")
    ),
    ...expands
      ? [{ node: image.root, what: compression, options: [option], common: option === "GZIP" }]
      : [],
    ...stage === "U-Boot" && isEncrypted(image)
      ? [{ node: image.root, what: "decryption", options: ["FIT_CIPHER"] }]
      : [],
  ];
}

function loaderNeeds(boot: Boot): Need[] {
  const { stage, configuration: { root: node } } = boot;
  const spl = stage === "SPL";
  const os = imagesAs(boot, "kernel")[0]?.image.string("os") ?? "";
  const overlay = spl ? "SPL_LOAD_FIT_APPLY_OVERLAY" : "OF_LIBFDT_OVERLAY";
  const needs: (Need | false)[] = [
    {
      node,
      what: "loading a FIT",
      options: spl ? ["SPL_LOAD_FIT", "SPL_LOAD_FIT_FULL"] : ["FIT"],
      common: true,
    },
    imagesAs(boot, "fdt").length > 1 && { node, what: "an overlay", options: [overlay] },
    spl && !!os && imagesAs(boot, "firmware", "loadables").length === 0 &&
    { node, what: "starting a kernel", options: ["SPL_OS_BOOT", "SPL_LOAD_FIT_FULL"] },
    !spl && Object.hasOwn(SYSTEM_OPTIONS, os) &&
    { node, what: os, options: [SYSTEM_OPTIONS[os]], common: true },
  ];
  return needs.filter((need) => !!need);
}

/** The stage that runs with a tree: by its name, or else by what it checks here. */
function stageOfTree({ control }: TreeUse, { fits, stages }: Chain): Boot["stage"] {
  if (control.phase) return control.phase === "u-boot" ? "U-Boot" : "SPL";
  const checked = fits.filter((use) => use.control === control);
  return checked.length > 0 && checked.every(({ part }) => stages.firmware.includes(part))
    ? "SPL"
    : "U-Boot";
}

/** The trees that demand a signature, where it is known what their stage was built with. */
function demandingTrees(chain: Chain): (TreeUse & { config: BuildConfig; stage: Boot["stage"] })[] {
  return chain.trees.filter(({ config, control }) =>
    config && !isOpen(control) && control.phase !== "tpl"
  )
    .map((use) => ({ ...use, config: use.config!, stage: stageOfTree(use, chain) }));
}

export const BUILD_OPTION_RULES: readonly Rule[] = [{
  name: "missing-option",
  stage: "SPL and U-Boot",
  summary:
    "The stage was built without a hash, padding, compressor, cipher or loader that the image needs. Without a `.config`, a note of the unusual ones.",
  remedy: "Use what the build has, or switch the option on.",
  check({ plain, anchors: { config } }, report) {
    for (const { part, link } of plain) {
      const { buildOptions } = part.format!;
      if (!link || !buildOptions || isOn(config, ...buildOptions) !== false) continue;
      report.error(trail(part), `it needs CONFIG_${buildOptions[0]} (${config!.place})`, {
        use: { link },
      });
    }
  },
  checkBoot(boot, report) {
    const needs = [
      ...loaderNeeds(boot),
      ...signatureNeeds(boot),
      ...boot.images.flatMap((use) => imageNeeds(boot, use)),
    ];
    for (const { node, what, options, common } of needs) {
      const met = isOn(boot.config, ...options) ?? (common || undefined);
      const condition = { met, usual: true, dependsOn: `${boot.stage} has CONFIG_${options[0]}` };
      report.unless(condition, node, `${what} needs CONFIG_${options[0]}`);
    }
  },
}, {
  name: "signatures-off",
  stage: "SPL and U-Boot",
  summary:
    "The control tree demands signatures, but the `.config` shows that the stage does not check them.",
  remedy: "Switch the option on.",
  check(chain, report) {
    for (const use of demandingTrees(chain)) {
      const { control, config, stage } = use;
      const header = usableHeaderKeys(control).find(({ mandatory }) => mandatory)?.options ?? [];
      // A stage that has the ROM check all it loads needs no check of its own.
      const checked = chain.fits.filter((fit) => fit.control === control);
      const byRom = checked.length > 0 && checked.every(({ part }) => {
        const { option } = romCoverOf(chain, part)?.signature ?? {};
        return option && isOn(config, option);
      });
      const forFit = control.trust.keys.some(isRequired) && !byRom ? ["FIT_SIGNATURE"] : [];
      for (
        const option of [...forFit, ...stage === "SPL" ? [] : header].map((name) =>
          optionFor(stage, name)
        )
      ) {
        if (isOn(config, option)) continue;
        const message =
          `${config.place} lacks CONFIG_${option}, so ${stage} does not check what this tree demands`;
        report.error(control.place, message, { use, stage });
      }
    }
  },
}, {
  name: "boots-unsigned",
  stage: "SPL and U-Boot",
  summary:
    "The `.config` shows that the stage also boots legacy or raw images, which nobody signs.",
  remedy: "Switch the option off.",
  check(chain, report) {
    for (const { control, config, stage } of demandingTrees(chain)) {
      const options = stage === "SPL"
        ? ["SPL_LEGACY_IMAGE_FORMAT", "SPL_LEGACY_IMAGE", "SPL_RAW_IMAGE"]
        : ["LEGACY_IMAGE_FORMAT"];
      const on = options.flatMap((name) => [name, `${name}_SUPPORT`]).filter((name) =>
        config.options.get(name) === "y"
      );
      for (const option of mandatoryHeader(control) ? [] : on) {
        const message =
          `${config.place} has CONFIG_${option}, so ${stage} also boots an image that nobody signed`;
        report.warning(control.place, message, {
          stage,
          dependsOn: `nobody can give ${stage} an image that is no FIT`,
        });
      }
    }
  },
}, {
  name: "ecdsa-hash",
  stage: "SPL and U-Boot",
  summary: "U-Boot's ECDSA drivers take P-256 only with SHA-256, and P-384 only with SHA-384.",
  remedy: 'Use "sha256,ecdsa256" or "sha384,ecdsa384".',
  check({ fits }, report) {
    for (const use of fits) {
      for (const { node, scheme, holdsFor } of use.check.signatures) {
        if (
          !holdsFor.some(isRequired) || scheme!.padding ||
          algoOf(scheme!) === defaultAlgo(scheme!.kind)
        ) continue;
        report.error(
          trail(use.part, node),
          `no board verifies ${scheme!.kind} with the hash ${scheme!.hash}`,
          { use },
        );
      }
    }
  },
}];
