/** Signing an existing file: a FIT, or the FITs in a flash image with or without a map. */
import { fail } from "../../base/errors.ts";
import type { BuildOrder } from "../../boot-image/format.ts";
import { loadFormat } from "../../boot-image/table.ts";
import type { Files } from "../../bytes/files.ts";
import type { Source } from "../../bytes/source.ts";
import { allSignatures, type Fit, tryReadFit } from "../../fit/fit.ts";
import { needsKeys, signFit, type SignOptions } from "../../fit/sign.ts";
import {
  checkWhole,
  findPart,
  isSignedHeader,
  openParts,
  type Part,
  placeOf,
  refusePart,
} from "../read/part.ts";
import { openImage } from "../read/read_image.ts";
import { editParts } from "./edit.ts";
import { checkHashesAround } from "./hashes_around.ts";
import type { EditOptions } from "./options.ts";

export interface SignFileOptions extends SignOptions, Pick<EditOptions, "room" | "renewWith"> {
  /**
   * The paths of FITs to sign, and of signed headers to renew. By default each FIT
   * that asks for a signature, or each FIT where `add` is given.
   */
  readonly entries?: readonly string[];
  /** A FIT to sign and put in the one entry that `entries` names, in place of its own. */
  readonly replacement?: Source;
  /** Signs the whole file for a ROM in this format, in place of any FIT. */
  readonly forRom?: Pick<BuildOrder, "type" | "key" | "root" | "soc" | "hash" | "revoke"> & {
    readonly load?: number;
  };
}

type Choice = Pick<SignFileOptions, "entries" | "add" | "only" | "keyName">;

export interface SigningPlan {
  /** Each with the keys of `only` that it names. */
  readonly fits: readonly { readonly part: Part; readonly only?: readonly string[] }[];
  readonly renew: ReadonlySet<Part>;
}

const NO_FILES: Files = {
  open: (path, at) =>
    fail(`the file ${path} is needed, which only a release file can name`, { at }),
  exists: () => false,
  glob: () => [],
};

const ADVICE =
  "Name a key with --key NAME, or with `keys` in a release file, to add signature nodes.";

/** What is in an opaque entry or in a FIT's payload is data, unless it is asked for by name. */
function holdsBootImages(part: Part): boolean {
  if (part.kind === "flash" || part.kind === "section" || part.format?.holdsStages) return true;
  const isLoose = (part?: Part): boolean =>
    !part || (part.kind === "data" || !!part.bootImage) && isLoose(part.parent);
  return isLoose(part);
}

function keysNamedIn(fit: Fit, { add = [], keyName }: Choice): string[] {
  const named = allSignatures(fit.tree.root).map((node) =>
    node.string("key-name-hint") ?? keyName ?? ""
  );
  return [...named, ...add.map(({ key }) => key)];
}

/** Chooses what to sign. `replaced` gives the contents of parts that are about to be replaced. */
export async function planSigning(
  root: Part,
  choice: Choice,
  replaced: ReadonlyMap<Part, Source> = new Map(),
): Promise<SigningPlan> {
  const { entries = [], add = [], only } = choice;
  const fitIn = (part: Part): Fit | undefined =>
    replaced.has(part) ? tryReadFit(replaced.get(part)!, placeOf(part)) : part.fit;
  const found = new Set<Part>();
  for (const path of entries) found.add(path === "/" ? root : await findPart(root, path));
  const named = [...found];
  const seen = named.length > 0
    ? named
    : await openParts(root, (part) => holdsBootImages(part) && !replaced.has(part));
  for (const part of seen) if (!replaced.has(part)) checkWhole(part);
  const renew = new Set(named.filter(isSignedHeader));
  const asks = (part: Part): boolean => add.length > 0 || needsKeys(fitIn(part)!.tree.root);
  for (const part of named.filter((part) => !renew.has(part))) {
    if (!fitIn(part)) refusePart(part, "it is not a FIT, so it cannot be signed");
    if (!asks(part)) refusePart(part, "this FIT asks for no signature", ADVICE);
  }
  const all = seen.filter(fitIn);
  if (all.length === 0 && renew.size === 0) {
    refusePart(root, "this is no FIT, and no FIT was found in it");
  }
  const fits = all.filter(asks).map((part) => {
    return { part, only: only?.filter((key) => keysNamedIn(fitIn(part)!, choice).includes(key)) };
  });
  if (fits.length === 0 && renew.size === 0) {
    refusePart(
      root,
      root.fit ? "this FIT asks for no signature" : "no FIT in it asks for a signature",
      ADVICE,
    );
  }
  const unused = only?.find((key) => !fits.some(({ only }) => only!.includes(key)));
  if (unused) fail(`no signature node names the key "${unused}"`, { at: root.name });
  return { fits: fits.filter(({ only }) => only?.length !== 0), renew };
}

/**
 * The file with its signatures, which are deferred: settle or write the result to have them made.
 * Maps, hashes and headers that depend on them are renewed too.
 */
export async function signFile(
  source: Source,
  name: string,
  options: SignFileOptions,
): Promise<Source> {
  if (options.forRom) {
    const { forRom: { load, ...order }, keys, timestamp, warn } = options;
    const { builder } = await loadFormat(order.type);
    const signed = await builder!.build(
      { ...order, load: load === undefined ? load : BigInt(load), data: [source] },
      { keys, timestamp, warn, files: NO_FILES, at: name },
    );
    await checkHashesAround(await openImage(source, name), signed);
    return signed;
  }
  const root = await openImage(source, name);
  const { entries = [], replacement } = options;
  const replaced = new Map(replacement ? [[await findPart(root, entries[0]), replacement]] : []);
  const { fits, renew } = await planSigning(root, options, replaced);
  const contents = new Map<Part, Source>();
  for (const { part, only } of fits) {
    contents.set(
      part,
      await signFit(replaced.get(part) ?? part.contents, placeOf(part), { ...options, only }),
    );
  }
  return await editParts(root, { contents, renew }, { ...options, mustRenew: true });
}
