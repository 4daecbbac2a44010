/** Which parts of an image are control trees, and which of them checks what. */
import { attempt, FitsealError } from "../base/errors.ts";
import {
  PRE_LOAD_KEY_PATH,
  type PreLoadKey,
  readPreLoadKey,
} from "../boot-image/u-boot/pre_load_key.ts";
import { fingerprint } from "../crypto/public_key.ts";
import type { Node } from "../fdt/tree.ts";
import { isUsable, readTrust, type Trust } from "../fit/control.ts";
import { allSignatures, configurationsOf, imagesOf, referencedImages } from "../fit/fit.ts";
import { isWithin, type Part, rootOf, walkParts } from "../flash/read/part.ts";
import { trail } from "../flash/read/trail.ts";

/** A device tree that a boot stage runs with. */
export interface Control {
  readonly place: string;
  readonly trust: Trust;
  /** Absent where the caller's keys stand in for a tree. */
  readonly root?: Node;
  readonly preLoad?: Omit<PreLoadKey, "node"> | FitsealError;
  /** Absent for one that the caller gave. */
  readonly part?: Part;
  /** The FIT that holds it, and its image there. */
  readonly holder?: { readonly fit: Part; readonly image: Node };
  readonly stage?: "tpl" | "spl" | "u-boot";
}

export function controlOf(place: string, root: Node): Control {
  return { place, root, trust: readTrust(root), preLoad: attempt(() => readPreLoadKey(root)) };
}

/** The fingerprints of its usable keys. */
export function fingerprintsIn({ trust, preLoad }: Control): string[] {
  const header = preLoad && !(preLoad instanceof FitsealError) ? [preLoad] : [];
  return [...trust.keys.filter(isUsable), ...header].map(({ publicKey }) => fingerprint(publicKey));
}

export function hasKeys({ trust, preLoad }: Control): boolean {
  return trust.keys.length > 0 || preLoad !== undefined;
}

/** Equal for trees that accept the same images. */
export function policyOf({ trust, preLoad }: Control): string {
  const keys = trust.keys.map((key) => {
    return [isUsable(key) ? fingerprint(key.publicKey) : key.name, key.algo, key.required].join();
  });
  const header = preLoad instanceof FitsealError
    ? preLoad.reason
    : preLoad && [fingerprint(preLoad.publicKey), preLoad.scheme, preLoad.mandatory];
  return JSON.stringify([keys.sort(), keys.length > 1 && trust.mode, header]);
}

/** U-Boot can keep several trees of its own in a FIT, which then is only their wrapping. */
function isTreeBundle({ fit, parent }: Part): boolean {
  const root = fit!.tree.root;
  return !!parent && allSignatures(root).length === 0 &&
    imagesOf(root).every((image) => image.string("type") === "flat_dt");
}

export function holderOf(part: Part): Control["holder"] {
  const { parent, image } = part;
  if (!parent) return undefined;
  return image && !isTreeBundle(parent) ? { fit: parent, image } : holderOf(parent);
}

function isUBoot(image: Node): boolean {
  return image.string("os") === "u-boot";
}

/** The images of a FIT that U-Boot proper is started with. */
function uBootImages(fit: Part): Set<Node> {
  const { root } = fit.fit!.tree;
  const configurations = configurationsOf(root).map(referencedImages);
  return new Set(configurations.filter((images) => images.some(isUBoot)).flat());
}

/** The innermost name that tells decides: an idbloader's "spl" may lie in "u-boot-rockchip.bin". */
function stageOf(part: Part | undefined): Control["stage"] {
  if (!part) return undefined;
  const names = [part.name.replace(/.*[\\/]/, ""), part.entryType, part.node?.string("filename")];
  const text = part.parent || part.tree || part.children.length === 1 ? names.join(" ") : "";
  if (/tpl/i.test(text)) return "tpl";
  if (/[sv]pl/i.test(text)) return "spl";
  return /u-?boot/i.test(text) ? "u-boot" : stageOf(part.parent);
}

/** Marks that only U-Boot's own trees have. */
function looksLikeControl(root: Node): boolean {
  return ["config", "binman", "options/u-boot"].some((path) => root.find(path)) ||
    root.walk().some((node) =>
      [...node.properties.keys()].some((name) => /^(bootph-|u-boot,)/.test(name))
    );
}

export interface Stages {
  readonly parts: readonly Part[];
  readonly controls: readonly Control[];
  /** FITs that hold U-Boot or a tree with keys. An earlier stage checks them. */
  readonly firmware: readonly Part[];
  /** All other FITs, pre-load headers and vblocks. */
  readonly payloads: readonly Part[];
}

export function findStages(files: readonly Part[]): Stages {
  const parts = files.flatMap((file) => [...walkParts(file)]);
  const started = new Map<Part, Set<Node>>();
  const controls = parts.filter(({ tree }) => tree).flatMap((part): Control[] => {
    const { root } = part.tree!;
    const holder = holderOf(part);
    const keyed = root.list("signature").length > 0 || root.find(PRE_LOAD_KEY_PATH);
    const stage = holder ? "u-boot" : stageOf(part);
    // Where an earlier stage supplies the tree, U-Boot is built with an empty one.
    const likely = (): boolean =>
      holder
        ? started.getOrInsertComputed(holder.fit, uBootImages).has(holder.image)
        : root.children.size > 0 && (stage !== undefined || looksLikeControl(root));
    return keyed || likely() ? [{ ...controlOf(trail(part), root), part, holder, stage }] : [];
  });
  const holders = new Set(controls.map(({ holder }) => holder?.fit));
  const fits = parts.filter((part) => {
    const inert = (): boolean =>
      !!holderOf(part) && allSignatures(part.fit!.tree.root).length === 0;
    return part.fit && !isTreeBundle(part) && !inert();
  });
  const isFirmware = (part: Part): boolean =>
    holders.has(part) || imagesOf(part.fit!.tree.root).some(isUBoot);
  const headers = parts.filter(({ preLoad, vblock }) => preLoad ?? vblock);
  return {
    parts,
    controls,
    firmware: fits.filter(isFirmware),
    payloads: [...headers, ...fits.filter((part) => !isFirmware(part))],
  };
}

/** The first choice that is not empty. */
function preferring<T>(...choices: (readonly T[])[]): readonly T[] {
  return choices.find((choice) => choice.length > 0) ?? [];
}

/** The packed trees by which a board would check `part`. */
export function checkersOf(part: Part, { controls, firmware }: Stages): readonly Control[] {
  const outside = controls.filter((control) => !isWithin(control.part, part));
  const loose = outside.filter(({ holder }) => !holder);
  const early = loose.filter(({ stage }) => stage !== "u-boot");
  // A TPL seldom checks anything, and a nameless tree without keys may not be U-Boot's at all.
  const candidates = firmware.includes(part)
    ? preferring(early.filter(hasKeys), early.filter(({ stage }) => stage !== "tpl"))
    : preferring(
      outside.filter(({ holder }) => holder),
      loose.filter(({ stage }) => stage === "u-boot"),
      firmware.length > 0 ? [] : loose.filter(hasKeys),
      firmware.length > 0 ? [] : loose.filter(({ stage }) => stage !== "tpl"),
    );
  return preferring(
    candidates.filter((control) => rootOf(control.part!) === rootOf(part)),
    candidates,
  );
}

/** Whether a header's signature covers `part`. */
export function isCoveredBy(part: Part, header: Part): boolean {
  return isWithin(part.parent, header) || !!header.covers?.some((outer) => isWithin(part, outer));
}
