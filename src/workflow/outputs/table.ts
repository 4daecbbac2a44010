/** Every kind of output. A release loads only those that its file uses. */
import { formatsWhere, loadFormat } from "../../boot-image/table.ts";
import type { Source } from "../../bytes/source.ts";
import type { Schema } from "../../yaml/schema.ts";
import { BINMAN_OUTPUT } from "../schema/binman.ts";
import { bootImageSchema, type BootImageSpec } from "../schema/boot_image.ts";
import { DTB_OUTPUT } from "../schema/dtb.ts";
import { FIT_OUTPUT, ITS_OUTPUT } from "../schema/fit.ts";
import { FROM_OUTPUT } from "../schema/from.ts";
import type { OutputContext } from "../steps/context.ts";

type Make<Spec> = (spec: Spec, context: OutputContext) => Promise<Source>;

export interface OutputKind {
  readonly schema: Schema<unknown>;
  readonly make: Make<unknown>;
}

/** A release that is wholly cached, or that only checks its file, needs no builder. */
function kind<Spec>(schema: Schema<Spec>, load: () => Promise<Make<Spec>>): OutputKind {
  return { schema, make: async (spec, context) => (await load())(spec as Spec, context) };
}

async function bootImageKind(name: string): Promise<OutputKind> {
  const builder = (await loadFormat(name)).builder!;
  return kind(bootImageSchema(name, builder), async () => {
    const { makeBootImage } = await import("./boot_image.ts");
    return (spec, context) =>
      makeBootImage(name, builder, (spec as Record<string, BootImageSpec>)[name], context);
  });
}

/** By the field that marks an output as one of the kind. */
export const OUTPUT_KINDS: Readonly<Record<string, () => OutputKind | Promise<OutputKind>>> = {
  fit: () => kind(FIT_OUTPUT, async () => (await import("./fit.ts")).makeFit),
  its: () => kind(ITS_OUTPUT, async () => (await import("./fit.ts")).makeIts),
  dtb: () => kind(DTB_OUTPUT, async () => (await import("./dtb.ts")).makeDtb),
  image: async () =>
    kind(
      (await (import("../schema/image.ts" as string) as Promise<
        typeof import("../schema/image.ts")
      >)).IMAGE_OUTPUT,
      async () =>
        (await (import("./image.ts" as string) as Promise<typeof import("./image.ts")>)).makeImage,
    ),
  binman: () =>
    kind(
      BINMAN_OUTPUT,
      async () =>
        (await (import("./binman.ts" as string) as Promise<typeof import("./binman.ts")>))
          .makeBinman,
    ),
  from: () =>
    kind(
      FROM_OUTPUT,
      async () =>
        (await (import("./from.ts" as string) as Promise<typeof import("./from.ts")>)).makeFrom,
    ),
  verity: async () =>
    kind(
      (await import("../schema/verity.ts")).VERITY_OUTPUT,
      async () =>
        (await (import("./verity.ts" as string) as Promise<typeof import("./verity.ts")>))
          .makeVerity,
    ),
  ...Object.fromEntries(
    formatsWhere(({ types, signsImages }) => types ?? signsImages).map((
      name,
    ) => [name, () => bootImageKind(name)]),
  ),
};
