/** Which bytes a pre-load header or vblock signs, where it is an entry of its own. */
import { optional } from "../../base/errors.ts";
import { Source } from "../../bytes/source.ts";
import { phandleOf, phandlesIn } from "../layout/templates.ts";
import { entriesOfMap, type Part } from "./part.ts";

/** Linking one reads the whole list of entries. */
const MAX_HEADERS = 256;

type Links = Pick<Part, "covered" | "covers" | "problem">;

function named(part: Part, entries: readonly Part[]): Part[] | undefined {
  if (!part.node) {
    // Chromium OS's convention, which firmware and futility both rely on.
    const body = entries.find(({ name }) =>
      name === part.name.replace(/^VBLOCK(?=_|$)/, "FW_MAIN")
    );
    return body && body !== part ? [body] : undefined;
  }
  const targets = optional(() => phandlesIn(part.node!, "content")) ?? [];
  const byPhandle = new Map(entries.map((entry) => [phandleOf(entry.node!), entry]));
  const parts = targets.flatMap((target) => byPhandle.get(target) ?? []);
  return parts.length > 0 && parts.length === targets.length ? parts : undefined;
}

function linksOf(part: Part, flash: Part, entries: readonly Part[]): Links | undefined {
  const covers = named(part, entries);
  if (part.vblock) {
    return covers && { covers, covered: Source.join(covers.map(({ contents }) => contents)) };
  }
  if (!part.preLoad || part.covered || part.indirect) return undefined;
  const start = part.contentsOffset +
    part.preLoad.header.size;
  const end = start + part.preLoad.imageSize;
  if (end - flash.offset > flash.source.size) return undefined;
  const following = part.parent!.children
    .filter((other) =>
      other !== part && other.offset < end && other.offset + other.source.size > start
    );
  const covered = flash.source.slice(start - flash.offset, end - flash.offset);
  return { covers: covers ?? following, covered, problem: undefined };
}

/** Completes the headers of a mapped image, which needs all its entries to be known. */
export function linkCovers(flash: Part): void {
  const entries = entriesOfMap(flash);
  const problem = `the image has more than ${MAX_HEADERS} signed headers`;
  for (const [i, part] of entries.filter(({ vblock, preLoad }) => vblock ?? preLoad).entries()) {
    Object.assign(part, i < MAX_HEADERS ? linksOf(part, flash, entries) : { problem });
  }
}
