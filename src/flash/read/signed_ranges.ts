/** Which bytes a signed header covers, where it is an entry of its own. */
import { attempt, FitsealError, optional } from "../../base/errors.ts";
import { Source } from "../../bytes/source.ts";
import { contentProperties, phandleOf, phandlesIn } from "../layout/templates.ts";
import { entriesOfMap, isSignedHeader, type Part } from "./part.ts";

/** Linking one reads the whole list of entries. */
const MAX_HEADERS = 256;

type Links = Pick<Part, "covered" | "covers" | "problem" | "sealed" | "bootImage">;

function named(part: Part, entries: readonly Part[]): Part[] | undefined {
  if (!part.node) {
    const area = part.format!.coveredArea?.(part.name);
    const body = entries.find(({ name }) => name === area);
    return body && body !== part ? [body] : undefined;
  }
  const { node } = part;
  const targets =
    optional(() => contentProperties(node).flatMap((name) => phandlesIn(node, name))) ?? [];
  const byPhandle = new Map(entries.map((entry) => [phandleOf(entry.node!), entry]));
  const parts = targets.flatMap((target) => byPhandle.get(target) ?? []);
  return parts.length > 0 && parts.length === targets.length ? parts : undefined;
}

/** A header that checks what follows it is read again with that, where the map says it does follow. */
function sealOf(part: Part, flash: Part, covers: readonly Part[] | undefined): Links | undefined {
  if (part.indirect || !covers?.every(({ offset }) => offset >= part.offset)) return undefined;
  const rest = flash.source.slice(part.contentsOffset - flash.offset);
  const whole = attempt(() => part.format!.read(rest, part.name, true));
  if (whole instanceof FitsealError) return { problem: whole.reason };
  if (!whole) return undefined;
  const { size, seal, checksumFault, romSignatures } = whole;
  return {
    sealed: rest.slice(0, size),
    bootImage: { ...part.bootImage!, seal, checksumFault, romSignatures },
  };
}

function linksOf(part: Part, flash: Part, entries: readonly Part[]): Links | undefined {
  const covers = named(part, entries);
  const { headerSize, signed } = part.bootImage!;
  if (!signed) return sealOf(part, flash, covers);
  if (!signed.precedes) {
    return covers && { covers, covered: Source.join(covers.map(({ contents }) => contents)) };
  }
  if (part.covered || part.indirect) return undefined;
  const start = part.contentsOffset +
    headerSize;
  const end = start + signed.coveredSize;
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
  const headers = entries.filter((part) =>
    isSignedHeader(part) ||
    (part.bootImage?.seal && part.node && contentProperties(part.node).length > 0)
  );
  for (const [i, part] of headers.entries()) {
    Object.assign(part, i < MAX_HEADERS ? linksOf(part, flash, entries) : { problem });
  }
}
