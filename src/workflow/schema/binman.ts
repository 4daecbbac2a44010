import type * as v from "../../deps/valibot.ts";
import { fields, flag, list, maybe, must, named, text } from "../../yaml/schema.ts";
import { input, STAND_INS, VERIFY_FIELD } from "./common.ts";

export const BINMAN_OUTPUT = fields({
  binman: must(text, "A .dts or .dtb file with a /binman node."),
  image: maybe(text, "The image to take, where the description has several."),
  copy: maybe(
    text,
    "Take the container with this filename, such as u-boot.itb, and not the image.",
  ),
  include: maybe(list(text), "Folders to search for inputs, after the description's own."),
  inputs: STAND_INS,
  stored: maybe(
    named(input),
    "The finished bytes of entries, by their paths. Nothing is compressed or filled in.",
  ),
  args: maybe(named(text), "Entry arguments, as binman takes them with -a."),
  update: maybe(flag, "Write positions into the image's device trees; by default true."),
  expand: maybe(flag, "Build U-Boot and SPL from their code and device tree; by default true."),
  ...VERIFY_FIELD,
});

export type BinmanOutput = v.InferOutput<typeof BINMAN_OUTPUT>;
