/** Whether the chain starts in the fuses, and what the ROM's signatures leave out. */
import { optional } from "../../base/errors.ts";
import { counted, hex } from "../../base/numbers.ts";
import { type Range, rangesWithout } from "../../bytes/ranges.ts";
import { findAll, isBlank } from "../../bytes/search.ts";
import { FDT_MAGIC } from "../../fdt/format.ts";
import { readTree } from "../../fdt/read.ts";
import { type Part, rootOf, walkParts } from "../../flash/read/part.ts";
import { extentOf } from "../../flash/read/rom_signatures.ts";
import { trail } from "../../flash/read/trail.ts";
import { isOn } from "../build_config.ts";
import type { Chain, FitUse, RomUse } from "../chain.ts";
import { romsOfImages, stagePlaceOf } from "../follow_rom.ts";
import type { Report, Rule } from "./rule.ts";

const MOST_LISTED = 8;
const SECTOR = 512;
/** A FIT's header has version 17 here, and then 16 as the oldest that it suits. */
const VERSIONS = { offset: 20, bytes: Uint8Array.of(0, 0, 0, 17, 0, 0, 0, 16) };

function describe(ranges: readonly Range[]): string {
  const size = ranges.reduce((sum, { start, end }) => sum + end - start, 0);
  const listed = ranges.slice(0, MOST_LISTED).map(({ start, end }) =>
    `${hex(start)} to ${hex(end)}`
  );
  const more = ranges.length > MOST_LISTED ? ` and ${ranges.length - MOST_LISTED} more ranges` : "";
  return `${counted(size, "byte")} at ${listed.join(", ")}${more}`;
}

/** What no link of the chain, no signature and no map accounts for. */
function strayBytesIn(file: Part, chain: Chain): Range[] {
  const { roms, fits, headers, updates, plain, fileSystems } = chain;
  const linked = [...roms, ...fits, ...headers, ...updates, ...plain.filter(({ link }) => link)]
    .flatMap(({ part }) => [part, ...part.covers ?? []])
    .concat(fileSystems.flatMap(({ parts }) => parts));
  const maps = [...walkParts(file)].filter(({ kind }) => kind === "map");
  const known = [
    ...[...linked, ...maps].filter((part) => !part.indirect && rootOf(part) === file).flatMap(
      extentOf,
    ),
    ...roms.filter(({ frame }) => frame === file).flatMap(({ signature }) => signature.signed),
  ];
  return rangesWithout([{ start: 0, end: file.source.size }], known)
    .filter(({ start, end }) => !isBlank(file.source.slice(start, end)));
}

function checkBareImages(chain: Chain, use: FitUse, report: Report): void {
  const { own: [{ signature }], lacking } = romsOfImages(chain, use.part);
  const spare = lacking.filter(({ image }) => signature.isForOpenChips?.(image!));
  for (const image of lacking.filter((one) => !spare.includes(one))) {
    const message = `it has no ${signature.scheme} signature by the board's keys`;
    report.error(trail(image), `${message}, as the FIT's other images have`, { use });
  }
  if (spare.length === 0) return;
  const names = spare.map(({ name }) => name).join(" and ");
  report.warning(
    trail(use.part),
    `the board's keys do not sign ${names}, for other kinds of chip`,
    {
      dependsOn: "no stage runs the images that are for other kinds of chip",
      remedy: "Leave them out of the FIT of a closed device.",
    },
  );
}

/** Whether a FIT starts in a sector of `range`, and is damaged or cut off so that nothing read it. */
function holdsSpoiledFit({ source, name }: Part, { start, end }: Range): boolean {
  const bytes = source.slice(start, end);
  const startsSector = (at: number): boolean => at >= 0 && (start + at) % SECTOR === 0;
  const isUnreadable = (at: number): boolean =>
    !optional(() => readTree(source.slice(start + at), name));
  const hasOneWrongByte = (at: number): boolean =>
    bytes.read(at, at + FDT_MAGIC.length).filter((byte, i) => byte !== FDT_MAGIC[i]).length === 1;
  return findAll(bytes, FDT_MAGIC).filter(startsSector).some(isUnreadable) ||
    findAll(bytes, VERSIONS.bytes).map((at) => at - VERSIONS.offset).filter(startsSector).some(
      hasOneWrongByte,
    );
}

function pinnedByCaller({ roms, anchors }: Chain): RomUse[] {
  return anchors.release ? [] : roms.filter(({ pinned }) => pinned);
}

/** A stage whose signature is spoiled beyond recognition is only unknown bytes. */
function mayHideStage(file: Part, stray: readonly Range[], chain: Chain): boolean {
  const pinned = pinnedByCaller(chain);
  if (pinned.length === 0) return false;
  const awaited = chain.trees.some(({ link }) => link.next.length === 0);
  if (awaited && stray.some((range) => holdsSpoiledFit(file, range))) return true;
  if (![...walkParts(file)].some(({ fit, bootImage }) => fit ?? bootImage)) return !file.tree;
  const own = pinned.filter(({ part }) => rootOf(part) === file);
  return pinned.every(({ signature }) => signature.option) &&
    own.every(({ part }) => stray[0].start < part.offset);
}

function checkUnsignedBytes(chain: Chain, report: Report): void {
  const own = chain.roms.filter(({ signature }) => signature.root && !signature.fault);
  for (const use of own) {
    const signed = own.filter(({ frame }) => frame === use.frame).flatMap(({ signature }) =>
      signature.signed
    );
    const open = rangesWithout(use.signature.loaded, signed);
    if (open.length === 0) continue;
    report.error(trail(use.part), `it loads ${describe(open)}, which no signature covers`, { use });
  }
  for (const use of chain.fits.filter(({ rom, holds }) => rom === "images" && !holds)) {
    const { part } = use;
    checkBareImages(chain, use, report);
    report.warning(trail(part), "its images are signed, and its tree with their addresses is not", {
      dependsOn: "nobody can change where its images are loaded",
      remedy: "Sign its configurations too.",
    });
  }
  for (const file of own.some(({ aside }) => !aside) ? chain.files : []) {
    if (pinnedByCaller(chain).length > 0 && isBlank(file.source)) {
      report.error(trail(file), "it is empty or blank, where a stage of the chain would be");
    }
    const stray = strayBytesIn(file, chain);
    if (stray.length === 0) continue;
    const message = `no signature covers ${describe(stray)}`;
    if (mayHideStage(file, stray, chain)) {
      report.error(trail(file), `${message}, where a stage of the chain would be`);
    } else {
      report.warning(trail(file), message, {
        dependsOn: "no stage loads the bytes that no signature covers",
      });
    }
  }
}

export const ROM_RULES: readonly Rule[] = [{
  name: "no-root",
  stage: "ROM",
  summary:
    "A note: the first stage is unsigned, or its signature was not compared with a fuse hash.",
  remedy: "Sign the first stage, and give the hash that the fuses hold as --fingerprint.",
  check({ roms, plain }, report) {
    for (const use of roms) {
      const { part, signature: { root, fault, scheme }, pinned, foreign, aside } = use;
      if (fault || pinned || foreign) continue;
      if (!root) {
        report.note(
          trail(part),
          `this ${scheme} signature is the chip vendor's, whose root is in the chip`,
        );
      } else {
        const dependsOn = aside
          ? `the fuses hold ${root.hashes.map(({ hex }) => hex).join(" or ")}`
          : undefined;
        report.note(stagePlaceOf(use), "its root was not compared with the fuses", { dependsOn });
      }
    }
    if (roms.some(({ signature }) => (signature.root ?? signature.fault) && !signature.option)) {
      return;
    }
    const first = plain.find(({ part, covered }) => part.format!.loader === "ROM" && !covered) ??
      roms.find(({ signature }) => signature.root);
    if (!first) return;
    report.note(
      "signature" in first ? stagePlaceOf(first) : trail(first.part),
      "no first stage here is signed for the ROM, so the chain has no root in the fuses",
    );
  },
}, {
  name: "unsigned-bytes",
  stage: "nothing",
  summary:
    "A stage loads bytes that the ROM's signature leaves out, or unknown bytes stand where a stage would. A warning for other bytes beside a signed first stage that no signature covers.",
  remedy: "Sign all that is loaded, or put it inside what is signed.",
  check: checkUnsignedBytes,
}, {
  name: "rom-condition",
  stage: "ROM",
  summary:
    "A note: the ROM's check depends on more than the fuse hash, such as other fuses or a field that its format never signs.",
  remedy: "Make sure of it on the board.",
  check({ roms }, report) {
    for (const { part, signature: { conditions = [], fault } } of roms) {
      for (const dependsOn of fault ? [] : conditions) {
        report.note(trail(part), `its signature is enough only where ${dependsOn}`, { dependsOn });
      }
    }
  },
}, {
  name: "rom-not-asked",
  stage: "SPL and U-Boot",
  summary:
    "A later stage is signed for the ROM, and the stage before it lacks the option that asks the ROM. Without a `.config`, a note.",
  remedy: "Switch the option on.",
  check({ roms }, report) {
    for (const use of roms.filter(({ signature }) => signature.option && signature.root)) {
      const [{ config, signature: { option } }, place] = [use, stagePlaceOf(use)];
      const [met, message] = [
        isOn(config, option!),
        `its signature counts only with CONFIG_${option}`,
      ];
      if (met === false) report.error(place, `${message} (${config!.place})`, { use });
      if (met === undefined) {
        report.note(place, message, { dependsOn: `the build has CONFIG_${option}` });
      }
    }
  },
}];
