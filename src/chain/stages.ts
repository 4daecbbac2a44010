/** Which parts of an image are control trees, and which of them checks what. */
import type { Node } from "../fdt/tree.ts";
import { allSignatures, configurationsOf, imagesOf, referencedImages } from "../fit/fit.ts";
import { isSignedHeader, isWithin, type Part, rootOf, walkParts } from "../flash/read/part.ts";
import { trail } from "../flash/read/trail.ts";
import {
  type Control,
  controlOf,
  hasKeys,
  keyedFormatsIn,
  type Phase,
  phaseNamedIn,
} from "./control.ts";

/** U-Boot can keep several trees of its own in a FIT, which then is only their wrapping. */
function isTreeBundle({ fit, parent, children }: Part): boolean {
  const root = fit!.tree.root;
  // U-Boot's build makes it with `mkimage -f auto -d /dev/null`, which adds an empty image.
  const empty = children.filter((one) => !one.problem && one.source.size === 0).map((one) =>
    one.image
  );
  const images = imagesOf(root).filter((image) => !empty.includes(image));
  return !!parent && allSignatures(root).length === 0 &&
    (images.length > 0 || empty.length === 0) &&
    images.every((image) => image.string("type") === "flat_dt");
}

export function holderOf(part: Part): Control["holder"] {
  const { parent, image } = part;
  if (!parent) return undefined;
  return image && !isTreeBundle(parent) ? { fit: parent, image } : holderOf(parent);
}

export function isUBoot(image: Node): boolean {
  return image.string("os") === "u-boot";
}

/** The images of a FIT that U-Boot proper is started with. */
function uBootImages(fit: Part): Set<Node> {
  const { root } = fit.fit!.tree;
  const configurations = configurationsOf(root).map(referencedImages);
  return new Set(configurations.filter((images) => images.some(isUBoot)).flat());
}

/** The innermost name that tells decides: an idbloader's "spl" may lie in "u-boot-rockchip.bin". */
function phaseOf(part: Part | undefined): Phase | undefined {
  if (!part) return undefined;
  const names = [part.name.replace(/.*[\\/]/, ""), part.entryType, part.node?.string("filename")];
  const text = part.parent || part.tree || part.children.length === 1 ? names.join(" ") : "";
  return phaseNamedIn(text) ?? phaseOf(part.parent);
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
  /** All other FITs, and signed headers. */
  readonly payloads: readonly Part[];
}

export async function findStages(files: readonly Part[]): Promise<Stages> {
  const parts = files.flatMap((file) => [...walkParts(file)]);
  const started = new Map<Part, Set<Node>>();
  const controls: Control[] = [];
  for (const part of parts.filter(({ tree }) => tree)) {
    const { root } = part.tree!;
    const holder = holderOf(part);
    const keyed = root.list("signature").length + keyedFormatsIn(root).length > 0;
    const phase = holder ? "u-boot" : phaseOf(part);
    // Where an earlier stage supplies the tree, U-Boot is built with an empty one.
    const likely = (): boolean =>
      holder
        ? started.getOrInsertComputed(holder.fit, uBootImages).has(holder.image)
        : root.children.size > 0 && (phase !== undefined || looksLikeControl(root));
    if (keyed || likely()) {
      controls.push({ ...await controlOf(trail(part), root), part, holder, phase });
    }
  }
  const holders = new Set(controls.map(({ holder }) => holder?.fit));
  const fits = parts.filter((part) => {
    const inert = (): boolean =>
      !!holderOf(part) && allSignatures(part.fit!.tree.root).length === 0;
    return part.fit && !isTreeBundle(part) && !inert();
  });
  // Some boards have a second SPL, which their FITs call "U-Boot".
  const isStage = (image: Node): boolean => image.string("os")?.toLowerCase() === "u-boot";
  const isFirmware = (part: Part): boolean =>
    holders.has(part) || imagesOf(part.fit!.tree.root).some(isStage);
  const headers = parts.filter(isSignedHeader);
  return {
    parts,
    controls,
    firmware: fits.filter(isFirmware),
    payloads: [...headers, ...fits.filter((part) => !isFirmware(part))],
  };
}

/** The first choice that is not empty. */
export function preferring<T>(...choices: (readonly T[])[]): readonly T[] {
  return choices.find((choice) => choice.length > 0) ?? [];
}

/** The packed trees by which a board would check `part`. */
export function checkersOf(part: Part, { controls, firmware }: Stages): readonly Control[] {
  const outside = controls.filter((control) => !isWithin(control.part, part));
  const loose = outside.filter(({ holder }) => !holder);
  const early = loose.filter(({ phase }) => phase !== "u-boot");
  // A TPL seldom checks anything, and a nameless tree without keys may not be U-Boot's at all.
  const candidates = firmware.includes(part)
    ? preferring(early.filter(hasKeys), early.filter(({ phase }) => phase !== "tpl"))
    : preferring(
      outside.filter(({ holder }) => holder),
      loose.filter(({ phase }) => phase === "u-boot"),
      firmware.length > 0 ? [] : loose.filter(hasKeys),
      firmware.length > 0 ? [] : loose.filter(({ phase }) => phase !== "tpl"),
    );
  return preferring(
    candidates.filter((control) => rootOf(control.part!) === rootOf(part)),
    candidates,
  );
}
