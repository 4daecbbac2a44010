/** Which bytes a signed header covers, where it is an entry of its own. */
import { optional } from "../../base/errors.ts";
import { Source } from "../../bytes/source.ts";
import { phandleOf, phandlesIn } from "../layout/templates.ts";
import { entriesOfMap, isSignedHeader, type Part } from "./part.ts";

/** Linking one reads the whole list of entries. */
const MAX_HEADERS = 256;

type Links = Pick<Part, "covered" | "covers" | "problem">;

function named(part: Part, entries: readonly Part[]): Part[] | undefined {
  if (!part.node) {
    const area = part.format!.coveredArea?.(part.name);
    const body = entries.find(({ name }) => name === area);
    return body && body !== part ? [body] : undefined;
  }
  const targets = optional(() => phandlesIn(part.node!, "content")) ?? [];
  const byPhandle = new Map(entries.map((entry) => [phandleOf(entry.node!), entry]));
  const parts = targets.flatMap((target) => byPhandle.get(target) ?? []);
  return parts.length > 0 && parts.length === targets.length ? parts : undefined;
}

function linksOf(part: Part, flash: Part, entries: readonly Part[]): Links | undefined {
  const covers = named(part, entries);
  const { headerSize, signed } = part.bootImage!;
  if (!signed!.precedes) {
    return covers && { covers, covered: Source.join(covers.map(({ contents }) => contents)) };
  }
  if (part.covered || part.indirect) return undefined;
  const start = part.contentsOffset +
    headerSize;
  const end = start + signed!.coveredSize;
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
  for (const [i, part] of entries.filter(isSignedHeader).entries()) {
    Object.assign(part, i < MAX_HEADERS ? linksOf(part, flash, entries) : { problem });
  }
}
