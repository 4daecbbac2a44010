/** Each way to boot a FIT: a configuration, the stage that loads it, and its images as that sees them. */
import { attemptAsync, FitsealError, optional } from "../base/errors.ts";
import { GIB, MIB } from "../base/numbers.ts";
import { COMPRESSORS, decompress } from "../bytes/compress/mod.ts";
import { Memo } from "../bytes/memo.ts";
import type { Source } from "../bytes/source.ts";
import { readTree } from "../fdt/read.ts";
import type { Node } from "../fdt/tree.ts";
import { isEncrypted } from "../fit/cipher.ts";
import {
  configurationsOf,
  imageCompressionOf,
  imageTypeOf,
  type ImageUse,
  referencedImages,
  referencesOf,
} from "../fit/fit.ts";
import { expandedSize, formObjection } from "../fit/payload_form.ts";
import type { Part } from "../flash/read/part.ts";
import { type BuildConfig, isOn } from "./build_config.ts";
import type { FitUse } from "./chain.ts";
import { isUBoot } from "./stages.ts";

/** A larger image is expanded only where its stream states no size. */
const MOST_EXPANDED = 16 * MIB;

/** An image's bytes. Boots share one, so it is expanded at most once. */
interface Payload {
  readonly image: Node;
  readonly stored: Source;
  /** Its size in memory once expanded, or at least that where more is not known. */
  readonly size: number;
  /** Once expanded; undefined where it is encrypted, a compressed kernel, or cannot be expanded. */
  readonly plain?: Source;
  /** Why it cannot be expanded. */
  readonly fault?: string;
  /** Where it is a device tree. */
  readonly root?: Node;
}

export interface Boot {
  readonly use: FitUse;
  readonly configuration: Node;
  readonly stage: "SPL" | "U-Boot";
  readonly config?: BuildConfig;
  readonly images: readonly (Payload & ImageUse)[];
}

/** Boards often share an image. */
const expansions = new Memo<Promise<Source | FitsealError>>();

async function expanded(image: Node, stored: Source): Promise<Omit<Payload, "image" | "stored">> {
  if (isEncrypted(image)) {
    return { size: optional(() => image.number("data-size-unciphered")) ?? 0 };
  }
  const [type, compression] = [imageTypeOf(image), imageCompressionOf(image)];
  if (compression === "none" || type === "ramdisk") return { size: stored.size, plain: stored };
  const format = COMPRESSORS.find((name) => name === compression);
  const stated = expandedSize(image, stored);
  if (!format || formObjection(image, stored)) return { size: stored.size };
  if (stated !== undefined && (type.startsWith("kernel") || stated > MOST_EXPANDED)) {
    return { size: stated };
  }
  const plain = await expansions.once(
    stored,
    format,
    () => attemptAsync(() => decompress(format, stored, { limit: GIB })),
  );
  return plain instanceof FitsealError
    ? { size: stored.size, fault: plain.reason }
    : { size: plain.size, plain };
}

async function payloadIn(part: Part): Promise<Payload> {
  const { image, format, children } = part;
  const { source, tree } = format?.wrapsFitImages && children.length === 1 ? children[0] : part;
  const facts = await expanded(image!, source);
  const { plain } = facts;
  const root = imageTypeOf(image!) === "flat_dt" && plain
    ? (plain === source ? tree : optional(() => readTree(plain, "")))?.root
    : undefined;
  return { image: image!, stored: source, ...facts, root };
}

/** Undefined for a configuration that neither stage boots, such as one of scripts or overlays. */
function stageOf(
  configuration: Node,
  use: FitUse,
  siblings: readonly FitUse[],
): Boot["stage"] | undefined {
  const isEarly = ({ control }: FitUse): boolean =>
    control?.phase === "spl" || control?.phase === "tpl";
  // SPL starts a kernel itself only where no later stage is there for it.
  if (configuration.has("kernel")) {
    return !isEarly(use) ? "U-Boot" : siblings.every(isEarly) ? "SPL" : undefined;
  }
  const holdsUBoot = referencedImages(configuration).some(isUBoot);
  return isEarly(use) || (holdsUBoot && !siblings.some(isEarly)) ? "SPL" : undefined;
}

export async function bootsOf(fits: readonly FitUse[]): Promise<Boot[]> {
  const boots: Boot[] = [];
  for (const [part, uses] of Map.groupBy(fits, ({ part }) => part)) {
    const parts = new Map(
      part.children.filter(({ misplaced }) => !misplaced).map((one) => [one.name, one]),
    );
    const payloads = new Map<Part, Promise<Payload>>();
    for (const configuration of configurationsOf(part.fit!.tree.root)) {
      const images: Boot["images"][number][] = [];
      for (const { property: role, name } of referencesOf(configuration)) {
        const child = parts.get(name);
        if (child) images.push({ role, ...await payloads.getOrInsertComputed(child, payloadIn) });
      }
      for (const use of uses) {
        const stage = stageOf(configuration, use, uses);
        if (stage) boots.push({ use, configuration, stage, config: use.config, images });
      }
    }
  }
  return boots;
}

/** Whether U-Boot's loader does the work, and not SPL's small one. Undefined where that is not known. */
export function usesFullLoader({ stage, config }: Boot): boolean | undefined {
  return stage === "U-Boot" || isOn(config, "SPL_LOAD_FIT_FULL");
}

export function imagesAs({ images }: Boot, ...roles: string[]): Boot["images"] {
  return images.filter(({ role }) => roles.includes(role));
}

/** An option by the name that it has for a stage. */
export function optionFor(stage: Boot["stage"], name: string): string {
  return stage === "SPL" ? `SPL_${name}` : name;
}
