/** `fit:` and `its:` outputs: a build step, then a sign step. */
import type { Source } from "../../bytes/source.ts";
import { buildFit } from "../../fit/build.ts";
import { configurationsOf, readFit } from "../../fit/fit.ts";
import { checkOverlays } from "../../fit/overlays.ts";
import { keyOrigins, needsKeys, type Origins, signFit } from "../../fit/sign.ts";
import { addSignatureNodes } from "../../fit/signature_node.ts";
import { openVerityNodes } from "../../fit/verity.ts";
import { USUAL_BLOCK } from "../../verity/geometry.ts";
import type { FitOutput, ItsOutput } from "../schema/fit.ts";
import type { OutputContext, StepIo } from "../steps/context.ts";
import type { Description } from "./fit_description.ts";

type Describe = (io: StepIo) => Promise<Description>;

async function buildAndSign(
  spec: FitOutput | ItsOutput,
  context: OutputContext,
  describe: Describe,
): Promise<Source> {
  const { name, field, timestamp } = context;
  let origins: Origins | undefined;

  async function describeSigned(io: StepIo): Promise<Description> {
    const description = await describe(io);
    for (const [wish, { at }] of field.get("sign").itemsOf(spec.sign ?? [])) {
      addSignatureNodes(description.tree.root, { ...wish, at }, io.keys);
    }
    origins = keyOrigins(description.tree.root);
    return description;
  }

  const settings = [...field.members].filter(([key]) => key !== "verify");
  const unsigned = await context.step({
    kind: "build",
    parameters: { ...Object.fromEntries(settings), name, timestamp },
    async run(io): Promise<Source> {
      const { tree, loadSizes } = await describeSigned(io);
      await checkOverlays(configurationsOf(tree.root));
      const refuse = "fit" in spec ? "invalid" : "unbootable";
      const mapped = !field.members.has("external") && openVerityNodes(tree.root).length > 0;
      return buildFit(tree, {
        timestamp,
        warn: io.warn,
        external: spec.external ?? (mapped ? { align: USUAL_BLOCK } : undefined),
        loadSizes,
        refuse,
      });
    },
  });
  if (context.unsigned || !needsKeys(readFit(unsigned, name).tree.root)) return unsigned;
  return await context.step({
    kind: "sign",
    parameters: { timestamp },
    inputs: { "the unsigned FIT": unsigned },
    async run({ keys, warn }): Promise<Source> {
      // The build came from the cache, and errors about keys should still name their lines.
      if (!origins) await describeSigned(context.io);
      return await signFit(unsigned, name, { keys, timestamp, warn, origins });
    },
  });
}

export function makeFit(spec: FitOutput, context: OutputContext): Promise<Source> {
  return buildAndSign(spec, context, async (io) => {
    const { describeFit } = await import("./fit_description.ts");
    return await describeFit(spec.fit, context.field.get("fit"), io, context);
  });
}

export function makeIts(spec: ItsOutput, context: OutputContext): Promise<Source> {
  const { field } = context;
  return buildAndSign(spec, context, async (io) => {
    const { parseDts } = await import("../../fdt/dts/parse.ts");
    const { filesWithStandIns } = await import("./payload.ts");
    const files = await filesWithStandIns(spec.its, spec.inputs, field.get("inputs"), io);
    const source = files.open(spec.its, field.get("its").at);
    return {
      tree: parseDts(spec.its, source, {
        files,
        includePaths: spec.include,
        show: io.show,
        warn: io.warn,
      }),
    };
  });
}
