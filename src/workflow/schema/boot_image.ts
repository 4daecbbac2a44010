import type * as v from "../../deps/valibot.ts";
import { namesOf } from "../../base/suggest.ts";
import { ROCKCHIP_SOCS } from "../../boot-image/rockchip/idbloader.ts";
import { LEGACY_TYPES } from "../../boot-image/u-boot/legacy.ts";
import { ARCHITECTURES } from "../../fit/names.ts";
import { choice, fields, flag, list, maybe, must, text } from "../../yaml/schema.ts";
import { input } from "./common.ts";
import { IMAGE_FIELDS } from "./fit.ts";

export const LEGACY_OUTPUT = fields({
  legacy: must(
    fields({
      ...IMAGE_FIELDS,
      files: maybe(list(input), "The files of a multi-file image."),
      type: must(choice(LEGACY_TYPES), "What the image is."),
      arch: must(choice(namesOf(ARCHITECTURES)), "The architecture."),
      name: maybe(text, "At most 32 bytes, shown by U-Boot."),
      xip: maybe(flag, "Execute in place."),
    }),
    "A legacy uImage, such as boot.scr. It cannot be signed.",
  ),
});

export const ROCKCHIP_OUTPUT = fields({
  rockchip: must(
    fields({
      soc: must(choice(namesOf(ROCKCHIP_SOCS)), "The SoC."),
      type: maybe(choice(["rksd", "rkspi"]), "For SD and eMMC, the default, or for SPI flash."),
      tpl: maybe(input, "The first stage, where there are two."),
      spl: must(input, "The last stage."),
    }),
    "The image that a Rockchip boot ROM loads, such as idbloader.img.",
  ),
});

export type LegacyOutput = v.InferOutput<typeof LEGACY_OUTPUT>;
export type RockchipOutput = v.InferOutput<typeof ROCKCHIP_OUTPUT>;
