/** What can be wrong with an image whatever the keys: damage, and hashes that do not hold. */
import { isBlank } from "../../bytes/search.ts";
import { isEncoded } from "../../flash/layout/compression.ts";
import { entryHashes, entryHashHolds } from "../../flash/read/map_hashes.ts";
import { type Part, walkParts } from "../../flash/read/part.ts";
import { trail } from "../../flash/read/trail.ts";
import { type Chain, imageLinks } from "../chain.ts";
import { isOpen } from "../control.ts";
import type { Report, Rule } from "./rule.ts";

/** A FIT whose magic is gone would otherwise drop out of the chain unnoticed. */
function lacksItsFit(part: Part): boolean {
  const { node, name, image, problem } = part;
  if (!node || image || problem || isEncoded(node)) return false;
  const names = [name, ...node.stringsIfText("filename") ?? []];
  return (/^fit(@|$)/.test(name) || names.some((one) => one.endsWith(".itb"))) &&
    ![...walkParts(part)].some(({ fit, problem }) => fit ?? problem);
}

/** Reports what verifying each FIT found under a rule's name. */
export function reportFitFaults(code: string, { fits }: Chain, report: Report): void {
  for (const use of fits) {
    for (const { path, message } of use.check.faults.filter((fault) => fault.code === code)) {
      report.error(trail(use.part, path), message, { use });
    }
  }
}

export const INTEGRITY_RULES: readonly Rule[] = [{
  name: "damaged",
  stage: "any",
  summary: "A part cannot be read, or is not what its map says.",
  remedy: "Copy or build the file again.",
  check({ stages }, report) {
    for (const part of stages.parts) if (part.problem) report.error(trail(part), part.problem);
  },
}, {
  name: "no-fit",
  stage: "SPL and U-Boot",
  summary: "A map's entry named `fit` or `*.itb` holds no FIT. Only a warning if it is blank.",
  remedy: "Put the FIT there, or give the entry another name.",
  quietInRelease: true,
  check({ stages }, report) {
    for (const part of stages.parts.filter(lacksItsFit)) {
      const blank = isBlank(part.contents);
      const message = `the map names it as a FIT, but it ${blank ? "is blank" : "holds none"}`;
      report[blank ? "warning" : "error"](trail(part), message);
    }
  },
}, {
  name: "bad-hash",
  stage: "any",
  summary: "Data does not match its hash or checksum, in a FIT, a map or a header.",
  remedy: "Build it again; to change a part on purpose, use fitseal replace.",
  stopsAnyRelease: true,
  check(chain, report) {
    for (const { hash, entry } of chain.stages.parts.flatMap(entryHashes)) {
      if (entryHashHolds(hash, entry) !== false) continue;
      report.error(trail(entry), "it does not match its hash in the map");
    }
    reportFitFaults("bad-hash", chain, report);
    for (const { part, fault } of chain.plain) {
      const stage = part.format!.loader === "firmware" ? "any" : part.format!.loader;
      if (fault) report.error(trail(part), fault, { stage });
    }
  },
}, {
  name: "unknown",
  stage: "nothing",
  summary:
    "A file holds nothing that can be verified. Only a note if just one hash in a map cannot be checked.",
  remedy: "Name the file that holds the FIT or boot image.",
  check(chain, report) {
    const { stages, files, anchors, trees } = chain;
    for (const { hash, entry } of stages.parts.flatMap(entryHashes)) {
      if (entryHashHolds(hash, entry) !== undefined) continue;
      const message = "its hash is not checked: the map does not say where its padding starts";
      report.note(trail(entry), message, {
        remedy: "Pack it from a release file, whose map says so.",
      });
    }
    if (imageLinks(chain).length > 0 || anchors.release) return;
    // A tree that demands a signature is sound; there is only nothing here for it to check.
    const sound = trees.length > 0 && !trees.some(({ control }) => isOpen(control));
    for (const file of files) {
      report[sound ? "note" : "error"](trail(file), "it holds no FIT or boot image to verify");
    }
  },
}];
