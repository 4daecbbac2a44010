/** Where images go in memory, and how large they may be. */
import { optional } from "../../base/errors.ts";
import { bothBases, hex, humanSize, KIB } from "../../base/numbers.ts";
import { fromBigEndian } from "../../bytes/encoding.ts";
import type { Node } from "../../fdt/tree.ts";
import { isEncrypted } from "../../fit/cipher.ts";
import { externalRange, imageCompressionOf, imageTypeOf } from "../../fit/fit.ts";
import { describeRange, isMarker, loadRangeOf, overlapsIn } from "../../fit/load_ranges.ts";
import { USUAL_MAX_TREE_SIZE } from "../../fit/signable.ts";
import { type Boot, imagesAs, optionFor, usesFullLoader } from "../boots.ts";
import { isOn, isSince, numberIn } from "../build_config.ts";
import { isUBoot } from "../stages.ts";
import type { BootReport, Rule } from "./rule.ts";

/** U-Boot reads an external image's offset and size as signed 32-bit numbers. */
const MAX_EXTERNAL = 2 ** 31 - 1;

function sizeIn({ images }: Boot): (image: Node) => number {
  const sizes = new Map(images.map(({ image, size }) => [image, size]));
  return (image) => sizes.get(image)!;
}

/** The banks of a tree's memory nodes, joined where they touch. A loader fills in empty ones. */
function banksOf(root: Node): { start: bigint; end: bigint }[] {
  const [address = 2, size = 1] = ["#address-cells", "#size-cells"].map((name) =>
    optional(() => root.number(name))
  );
  const step = 4 * (address + size);
  const banks = root.list("memory").filter(({ name }) => name.split("@")[0] === "memory").flatMap(
    (node) => {
      const reg = node.get("reg");
      if (!reg || !step || reg.size % step || reg.size > 4 * KIB) return [];
      return [...reg.blocks(step)].map((bank) => {
        const start = fromBigEndian(bank.subarray(0, 4 * address));
        return { start, end: start + fromBigEndian(bank.subarray(4 * address)) };
      });
    },
  ).filter(({ start, end }) => end > start).sort((a, b) => Number(a.start - b.start));
  const joined: typeof banks = [];
  for (const bank of banks) {
    const last = joined.at(-1);
    if (!last || bank.start > last.end) joined.push(bank);
    else if (bank.end > last.end) last.end = bank.end;
  }
  return joined;
}

function checkSignedSize(boot: Boot, report: BootReport): void {
  const { use: { fit, check, control }, stage, config, images } = boot;
  const option = optionFor(stage, "FIT_SIGNATURE");
  if (!(isOn(config, option) ?? (check.signatures.length > 0 || !!control?.trust.keys.length))) {
    return;
  }
  const known = numberIn(config, `${option}_MAX_SIZE`);
  const limit = known ?? USUAL_MAX_TREE_SIZE;
  const bound = `CONFIG_${option}_MAX_SIZE, ${known ? "" : "by default "}${humanSize(limit)}`;
  const dependsOn = `CONFIG_${option}_MAX_SIZE is raised`;
  if (fit.tree.stored.size > limit && check.signatures.length > 0) {
    const message = `its tree has ${fit.tree.stored.size} bytes, over ${bound}`;
    report.unless({ met: known ? false : undefined, dependsOn }, fit.tree.root, message);
  }
  // Older versions bound only the tree.
  const met = config?.version === undefined ? undefined : !isSince(config, "2026.10");
  for (const { image } of usesFullLoader(boot) ? images : []) {
    const end = externalRange(fit, image)?.end ?? 0;
    if (end > limit) {
      report.unless({ met, dependsOn }, image, `its data ends at ${hex(end)}, past ${bound}`);
    }
  }
}

function checkBufferSize(boot: Boot, report: BootReport): void {
  const limit = numberIn(boot.config, "SYS_BOOTM_LEN") ?? Infinity;
  for (const { role, image, size } of boot.images) {
    const compressed = imageCompressionOf(image) !== "none";
    const bounded = usesFullLoader(boot)
      ? boot.stage === "U-Boot" && role === "kernel" && imageTypeOf(image) !== "kernel_noload"
      : compressed || (!image.has("data") && isSince(boot.config, "2026.10"));
    if (!bounded || size <= limit) continue;
    report.refuse(
      image,
      `it takes ${bothBases(size)} bytes, and CONFIG_SYS_BOOTM_LEN is ${bothBases(limit)}`,
    );
  }
}

export const MEMORY_RULES: readonly Rule[] = [{
  name: "size-limit",
  stage: "SPL and U-Boot",
  summary:
    "A signed FIT or its external data ends past `FIT_SIGNATURE_MAX_SIZE` or 2 GiB, or an image is over `SYS_BOOTM_LEN`.",
  remedy: "Make it smaller, or raise the limit and give the build's .config.",
  checkBoot(boot, report) {
    checkSignedSize(boot, report);
    checkBufferSize(boot, report);
    for (const { image } of boot.images) {
      const { start = 0, end = 0 } = externalRange(boot.use.fit, image) ?? {};
      if (Math.max(start, end - start) > MAX_EXTERNAL) {
        report.refuse(image, "its offset or size is 2 GiB or more");
      }
    }
  },
}, {
  name: "overlap",
  stage: "SPL and U-Boot",
  summary:
    "Two images of a configuration are loaded over each other. Only a warning if they may be for different processors or times.",
  remedy: "Move one of them.",
  checkBoot(boot, report) {
    for (const { message, excuse } of overlapsIn(boot.images, sizeIn(boot))) {
      const dependsOn = excuse === "markers"
        ? "the loader replaces marker addresses"
        : "the overlapping images are not needed together";
      report.unless({ met: excuse ? undefined : false, dependsOn }, boot.configuration, message);
    }
  },
}, {
  name: "outside-memory",
  stage: "the board",
  summary:
    "A program, tree or ramdisk loads outside the RAM that the configuration's own tree describes.",
  remedy: 'Correct its load address. Digits without "0x" are decimal.',
  checkBoot(boot, report) {
    const root = imagesAs(boot, "fdt")[0]?.root;
    const banks = root ? banksOf(root) : [];
    // Other firmware often goes into SRAM.
    const inRam = boot.images.filter(({ role, image }) =>
      ["kernel", "ramdisk", "fdt"].includes(role) || isUBoot(image)
    );
    for (const { image } of banks.length > 0 ? inRam : []) {
      const range = loadRangeOf(image, sizeIn(boot));
      // MIPS reaches its RAM through other addresses than the tree's.
      if (!range || isMarker(range.start) || image.string("arch")?.startsWith("mips")) continue;
      if (banks.some(({ start, end }) => start <= range.start && range.end <= end)) continue;
      const memory = banks.map(({ start, end }) => `${hex(start)} to ${hex(end)}`).join(", ");
      const condition = {
        met: undefined,
        dependsOn: "the board has RAM that its tree does not describe",
      };
      report.unless(
        condition,
        image,
        `${describeRange(range)} lies outside the memory of its tree, ${memory}`,
      );
    }
  },
}, {
  name: "entry-outside",
  stage: "the board",
  summary: "A kernel's `entry` lies outside the kernel.",
  remedy: "Correct its entry; mostly it equals load.",
  checkBoot(boot, report) {
    for (const { image, plain, stored, size } of imagesAs(boot, "kernel")) {
      const [range, entry] = [
        loadRangeOf(image, sizeIn(boot)),
        optional(() => image.bigint("entry")),
      ];
      // An ELF or EFI program says itself where it starts, and so does x86's setup block.
      const usesEntry = !/^(elf|efi)$/.test(image.string("os") ?? "") &&
        !image.string("arch")?.startsWith("x86");
      const sized = !isEncrypted(image) && (!!plain || size !== stored.size);
      if (!range || entry === undefined || !usesEntry) continue;
      if (entry >= range.start && (entry < range.end || !sized)) continue;
      const condition = { met: undefined, dependsOn: "the loader finds the entry point by itself" };
      report.unless(
        condition,
        image,
        `its entry ${hex(entry)} lies outside ${describeRange(range)}`,
      );
    }
  },
}];
