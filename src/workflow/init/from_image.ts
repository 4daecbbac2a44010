/** A first release file, from an image that is shipped already. */
import { basename, join } from "node:path";
import { attemptAsync, fail, FitsealError, type Warn } from "../../base/errors.ts";
import { counted } from "../../base/numbers.ts";
import { isoDate } from "../../base/timestamp.ts";
import { isBlank } from "../../bytes/search.ts";
import type { Source } from "../../bytes/source.ts";
import { judge, type Ruling } from "../../chain/judge.ts";
import { readTrust } from "../../fit/control.ts";
import { fitEnd, tryReadFit } from "../../fit/fit.ts";
import { checkWhole, entriesOfMap, type Part, walkParts } from "../../flash/read/part.ts";
import { readImage } from "../../flash/read/read_image.ts";
import { namesIn, shellWord, SIGNING_ENDINGS } from "../../keys/directory/file_names.ts";
import { type Draft, releaseText, type Start } from "./draft.ts";
import type { Approach } from "./flash_layout.ts";
import { likeFit } from "./like_fit.ts";
import { type Like, likeFlash } from "./like_flash.ts";
import { Payloads } from "./payloads.ts";
import { brokenRules, type Rehearsal, rehearse, rulingsOn, warnOfFailure } from "./rehearsal.ts";

const APPROACHES: readonly Approach[] = [
  { rebuild: true, hold: false },
  { rebuild: true, hold: true },
  { rebuild: false, hold: true },
];

interface LikeOptions {
  /** The folder of the release file. */
  readonly root: string;
  /** The key directory's path as typed, where the user names one. */
  readonly keys?: string;
  readonly warn: Warn;
}

export interface Likeness extends Start {
  /** The name of the output that stands for the image. */
  readonly output: string;
  /** The image as far as it is carried over, and what the release makes with throwaway keys. */
  readonly trial?: { readonly shipped: Part; readonly rehearsal: Rehearsal; readonly made: Part };
  /** The FITs whose nodes have new names. */
  readonly renamed: readonly Part[];
}

interface Attempt extends Like {
  readonly output: string;
  readonly draft: Draft;
  readonly rehearsal: Rehearsal | FitsealError;
  readonly warnings: readonly string[];
}

/** The FIT or mapped image that starts the file, without what follows it. */
async function shippedIn(source: Source, name: string, warn: Warn): Promise<Part> {
  const file = await readImage(source, name);
  const fit = file.kind === "flash" ? undefined : tryReadFit(source, name);
  for (const part of [file, ...file.kind === "flash" && !file.problem ? entriesOfMap(file) : []]) {
    checkWhole(part);
  }
  if (!fit && file.kind !== "flash") {
    fail("this is not a FIT, and has no fdtmap or FMAP", {
      at: name,
      hint: '"fitseal ls" shows what is in it, and "fitseal extract" takes a FIT out.',
    });
  }
  const end = Math.min(fit ? fitEnd(fit) : file.fdtmap?.size ?? source.size, source.size);
  const rest = source.slice(end);
  if (rest.size === 0 || (file.fit && isBlank(rest))) return file;
  warn(
    `${name}: its last ${counted(rest.size, "byte")} are no part of the image, and are left out`,
  );
  return await readImage(source.slice(0, end), name);
}

async function tryApproach(
  image: Part,
  approach: Approach,
  options: LikeOptions,
): Promise<Attempt> {
  const [payloads, warnings] = [new Payloads(), [] as string[]];
  const warn: Warn = (message) => warnings.push(message);
  const output = payloads.outputNames.take(basename(image.name));
  const single = image.fit &&
    await likeFit(image.fit, { name: output, folder: "in" }, payloads, warn);
  const like: Like = single
    ? {
      outputs: new Map([[output, single.lines]]),
      keys: single.keys,
      fits: [image],
      renamed: single.renamed ? [image] : [],
    }
    : await likeFlash(image, output, approach, payloads, warn);
  const stamps = new Set(like.fits.flatMap(({ fit }) => {
    const { root } = fit!.tree;
    return root.get("timestamp")?.size === 4 ? [root.number("timestamp")!] : [];
  }));
  const [timestamp] = [...stamps].map(isoDate);
  if (stamps.size > 1) warn(`a release has one timestamp, so every FIT now has ${timestamp}`);
  const { root, keys: keysFolder = join(root, "keys") } = options;
  const draft = { ...like, root, keysFolder, timestamp, files: payloads.files };
  return { ...like, output, draft, rehearsal: await attemptAsync(() => rehearse(draft)), warnings };
}

function madeBy({ outputs }: Rehearsal, name: string): Part {
  return outputs.find(({ output }) => output.name === name)!.file;
}

/** An early stage often has the places of later ones built in. */
function keepsPlaces(image: Part, { rehearsal, output }: Attempt): boolean {
  if (rehearsal instanceof FitsealError) return false;
  const placesIn = (flash: Part): Set<number> =>
    new Set(
      entriesOfMap(flash).filter(({ kind, indirect }) => kind !== "map" && !indirect)
        .map(({ offset }) => offset),
    );
  return placesIn(image).isSubsetOf(placesIn(madeBy(rehearsal, output)));
}

/** A packed control tree refuses the throwaway keys, so there the shipped image shows the errors. */
async function rulingsFor(image: Part, rehearsal: Rehearsal): Promise<Ruling[]> {
  const rulings = await rulingsOn(rehearsal);
  const hasKeys = [...walkParts(image)].some(({ tree }) =>
    tree && readTrust(tree.root).keys.length > 0
  );
  if (!hasKeys) return rulings;
  const warnings = rulings.filter(({ finding }) => finding.severity !== "error");
  return [...warnings, ...(await judge([image], {})).rulings];
}

function keysToSupply({ keys, keysFolder }: Draft): string[] {
  const present = namesIn(keysFolder, SIGNING_ENDINGS);
  return [...keys].filter(([name]) => !present.includes(name)).map(([name, kind]) => {
    const files = kind.startsWith("rsa") ? `${name}.key and ${name}.crt` : `${name}.pem`;
    return `# Put the ${kind} key "${name}" in ${shellWord(keysFolder)}: ${files}`;
  });
}

/** `name` is the image's path. Nothing is written. */
export async function draftLike(
  source: Source,
  name: string,
  options: LikeOptions,
): Promise<Likeness> {
  const { warn } = options;
  const image = await shippedIn(source, name, warn);
  let attempt = await tryApproach(image, APPROACHES[0], options);
  for (const approach of image.fit ? [] : APPROACHES.slice(1)) {
    if (keepsPlaces(image, attempt)) break;
    const { rehearsal } = attempt;
    if (!approach.rebuild && rehearsal instanceof FitsealError) {
      warn(`${name} cannot be made from its parts: ${rehearsal.reason}`);
    }
    attempt = await tryApproach(image, approach, options);
  }
  const { draft, rehearsal, output, renamed } = attempt;
  attempt.warnings.forEach((message) => warn(message));
  const common = { files: draft.files, next: keysToSupply(draft), output, renamed };
  if (rehearsal instanceof FitsealError) {
    warnOfFailure(rehearsal, warn);
    return { ...common, text: releaseText(draft) };
  }
  const text = releaseText(draft, brokenRules(await rulingsFor(image, rehearsal), warn));
  return { ...common, text, trial: { shipped: image, rehearsal, made: madeBy(rehearsal, output) } };
}
