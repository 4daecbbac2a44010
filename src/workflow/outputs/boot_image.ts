/** `legacy:` and `rockchip:` outputs. */
import { fail } from "../../base/errors.ts";
import { buildRockchip } from "../../boot-image/rockchip/idbloader.ts";
import { buildLegacy } from "../../boot-image/u-boot/legacy.ts";
import type { Source } from "../../bytes/source.ts";
import type { LegacyOutput, RockchipOutput } from "../schema/boot_image.ts";
import type { OutputContext } from "../steps/context.ts";
import { inCompression } from "./payload.ts";

export function makeLegacy({ legacy }: LegacyOutput, context: OutputContext): Promise<Source> {
  const { timestamp } = context;
  const field = context.field.get("legacy");
  const { os = "linux", compression = "none", load = 0n, name = "" } = legacy;
  if (legacy.files && (legacy.file ?? legacy.output)) {
    fail('"files" takes the place of "file" and "output"', { at: field.get("files").keyAt });
  }
  return context.step({
    kind: "build",
    parameters: { legacy: field, timestamp },
    async run(io): Promise<Source> {
      const inputs = legacy.files
        ? field.get("files").itemsOf(legacy.files)
        : [[legacy, field] as const];
      const files: Source[] = [];
      for (const [input, where] of inputs) files.push(await io.input(input, where));
      if (files.length === 0) fail("the list of files is empty", { at: field.get("files").at });
      // Of a multi-file image, U-Boot expands only the first file, the kernel.
      files[0] = await inCompression(files[0], compression, field.get("compression"), context);
      const options = { ...legacy, os, compression, load, name, timestamp, at: field.keyAt };
      return buildLegacy(files, options, io.warn);
    },
  });
}

export function makeRockchip(
  { rockchip }: RockchipOutput,
  context: OutputContext,
): Promise<Source> {
  const field = context.field.get("rockchip");
  return context.step({
    kind: "build",
    parameters: { rockchip: field },
    async run(io): Promise<Source> {
      const first = rockchip.tpl ? [await io.input(rockchip.tpl, field.get("tpl"))] : [];
      const stages = [...first, await io.input(rockchip.spl, field.get("spl"))];
      const { soc, type = "rksd" } = rockchip;
      return buildRockchip(stages, { soc, type, at: field.keyAt });
    },
  });
}
