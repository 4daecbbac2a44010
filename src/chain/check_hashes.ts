/** What can be wrong with an image whatever the keys: damage, and a map that its entries belie. */
import { isBlank } from "../bytes/search.ts";
import { isEncoded } from "../flash/layout/compression.ts";
import { entryHashes, entryHashHolds } from "../flash/read/map_hashes.ts";
import { type Part, walkParts } from "../flash/read/part.ts";
import { trail } from "../flash/read/trail.ts";
import type { Findings } from "./report.ts";

/** A FIT whose magic is gone would otherwise drop out of the chain unnoticed. */
function lacksItsFit(part: Part): boolean {
  const { node, name, image, problem } = part;
  if (!node || image || problem || isEncoded(node)) return false;
  const names = [name, ...node.stringsIfText("filename") ?? []];
  return (/^fit(@|$)/.test(name) || names.some((one) => one.endsWith(".itb"))) &&
    ![...walkParts(part)].some(({ fit, problem }) => fit ?? problem);
}

export function checkWholeness(part: Part, findings: Findings): void {
  if (part.problem) findings.add("error", "damaged", trail(part), part.problem);
  if (lacksItsFit(part)) {
    const blank = isBlank(part.contents);
    const message = `the map names it as a FIT, but it ${blank ? "is blank" : "holds none"}`;
    findings.add(blank ? "warning" : "error", "no-fit", trail(part), message);
  }
  for (const { hash, entry } of entryHashes(part)) {
    const holds = entryHashHolds(hash, entry);
    if (holds === false) {
      findings.add("error", "bad-hash", trail(entry), "it does not match its hash in the map");
    } else if (!holds) {
      const message = "its hash is not checked: the map does not say where its padding starts";
      findings.add("note", "unknown", trail(entry), message);
    }
  }
}
