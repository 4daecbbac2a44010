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
  /** Its bytes are not searched for images or text, and other outputs can use its facts. */
  readonly isFileSystem?: boolean;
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

/** These bring the packer and every entry type, so they are hidden from Deno's look ahead. */
const loadImageSchema = (): Promise<typeof import("../schema/image.ts")> =>
  import("../schema/image.ts" as string);
const loadImage = (): Promise<typeof import("./image.ts")> => import("./image.ts" as string);
const loadBinman = (): Promise<typeof import("./binman.ts")> => import("./binman.ts" as string);
const loadFrom = (): Promise<typeof import("./from.ts")> => import("./from.ts" as string);
const loadVerity = (): Promise<typeof import("./verity.ts")> => import("./verity.ts" as string);

/** By the field that marks an output as one of the kind. */
export const OUTPUT_KINDS: Readonly<Record<string, () => OutputKind | Promise<OutputKind>>> = {
  fit: () => kind(FIT_OUTPUT, async () => (await import("./fit.ts")).makeFit),
  its: () => kind(ITS_OUTPUT, async () => (await import("./fit.ts")).makeIts),
  dtb: () => kind(DTB_OUTPUT, async () => (await import("./dtb.ts")).makeDtb),
  image: async () =>
    kind((await loadImageSchema()).IMAGE_OUTPUT, async () => (await loadImage()).makeImage),
  binman: () => kind(BINMAN_OUTPUT, async () => (await loadBinman()).makeBinman),
  from: () => kind(FROM_OUTPUT, async () => (await loadFrom()).makeFrom),
  verity: async () => ({
    ...kind(
      (await import("../schema/verity.ts")).VERITY_OUTPUT,
      async () => (await loadVerity()).makeVerity,
    ),
    isFileSystem: true,
  }),
  ...Object.fromEntries(
    formatsWhere(({ types, signsImages }) => types ?? signsImages).map((
      name,
    ) => [name, () => bootImageKind(name)]),
  ),
};
