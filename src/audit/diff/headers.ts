/** The headers of two boot images of one format. */
import type { BootImage } from "../../boot-image/format.ts";
import { sameContent } from "../../bytes/search.ts";
import { Source } from "../../bytes/source.ts";
import type { NamedKeys } from "../../chain/anchors.ts";
import { headerHolds } from "../../chain/signatures.ts";
import type { Part } from "../../flash/read/part.ts";
import { describeBytes, type Difference, differs, harmless, type Scope } from "./difference.ts";

function headerOf({ contents, bootImage }: Part): Source {
  return contents.slice(0, bootImage!.headerSize);
}

/** The header without its sizes, checksums and signatures. */
function statedBytes(part: Part): Source {
  return (part.bootImage!.derived ?? []).filter(({ start, end }) => start < end)
    .reduce(
      (header, { start, end }) => header.patch(start, Source.fill(end - start)),
      headerOf(part),
    );
}

function changedFacts({ facts: own }: BootImage, { facts: other }: BootImage): string[] {
  const shown = (value?: string): string =>
    value === undefined ? "(absent)" : /^\d/.test(value) ? value : `"${value}"`;
  return Object.keys({ ...own, ...other }).filter((name) => own[name] !== other[name])
    .map((name) => `${name} ${shown(own[name])} -> ${shown(other[name])}`);
}

export async function compareHeaders(
  a: Part,
  b: Part,
  scope: Scope,
  keys: NamedKeys,
): Promise<Difference[]> {
  const [own, other] = [a.bootImage!, b.bootImage!];
  if (sameContent(headerOf(a), headerOf(b))) return [];
  const [facts, bytes] = [changedFacts(own, other), describeBytes(headerOf(a), headerOf(b))];
  const onlyDerived = sameContent(statedBytes(a), statedBytes(b));
  if (own.signed) {
    const what = `${a.format!.title}: ${facts.join(", ") || bytes}`;
    const cause = "its signatures: a random salt, other signed bytes, or another key";
    const difference = differs({ ...scope, signed: true }, what, onlyDerived ? cause : undefined);
    return [{ ...difference, harmless: onlyDerived && await headerHolds(b, keys) }];
  }
  const fault = other.checksumFault?.();
  const found = facts.map((what) => differs(scope, what));
  // With no checksum to vouch for them, derived bytes count like any others.
  if (fault || (facts.length === 0 && !(onlyDerived && other.checksumFault))) {
    found.push(differs(scope, `header: ${bytes}`, fault));
  }
  if (own.timestamp === other.timestamp) {
    const isResigned = other.sealsHeader && found.length === 0 &&
      sameContent(a.contents.slice(own.headerSize), b.contents.slice(other.headerSize));
    const cause = "its key has signed it again, as with another serial number";
    return isResigned ? [harmless(scope, `header: ${bytes}`, cause)] : found;
  }
  const what = `timestamp ${own.timestamp} -> ${other.timestamp}`;
  return [...found, harmless(scope, what, "a timestamp; set SOURCE_DATE_EPOCH")];
}
