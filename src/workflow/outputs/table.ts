import type { Source } from "../../bytes/source.ts";
import type { Schema } from "../../yaml/schema.ts";
import { BINMAN_OUTPUT } from "../schema/binman.ts";
import { LEGACY_OUTPUT, ROCKCHIP_OUTPUT } from "../schema/boot_image.ts";
import { DTB_OUTPUT } from "../schema/dtb.ts";
import { FIT_OUTPUT, ITS_OUTPUT } from "../schema/fit.ts";
import { FROM_OUTPUT } from "../schema/from.ts";
import { IMAGE_OUTPUT } from "../schema/image.ts";
import type { OutputContext } from "../steps/context.ts";

type Make<Spec> = (spec: Spec, context: OutputContext) => Promise<Source>;

interface OutputKind {
  readonly schema: Schema<unknown>;
  readonly make: Make<unknown>;
}

/** A builder is loaded only by a release that has an output of its kind. */
function kind<Spec>(schema: Schema<Spec>, load: () => Promise<Make<Spec>>): OutputKind {
  return { schema, make: async (spec, context) => (await load())(spec as Spec, context) };
}

/** By the field that marks an output as one of the kind. */
export const OUTPUT_KINDS: Readonly<Record<string, OutputKind>> = {
  fit: kind(FIT_OUTPUT, async () => (await import("./fit.ts")).makeFit),
  its: kind(ITS_OUTPUT, async () => (await import("./fit.ts")).makeIts),
  dtb: kind(DTB_OUTPUT, async () => (await import("./dtb.ts")).makeDtb),
  image: kind(IMAGE_OUTPUT, async () => (await import("./image.ts")).makeImage),
  binman: kind(BINMAN_OUTPUT, async () => (await import("./binman.ts")).makeBinman),
  from: kind(FROM_OUTPUT, async () => (await import("./from.ts")).makeFrom),
  legacy: kind(LEGACY_OUTPUT, async () => (await import("./boot_image.ts")).makeLegacy),
  rockchip: kind(
    ROCKCHIP_OUTPUT,
    async () => (await import("./boot_image.ts")).makeRockchip,
  ),
};
