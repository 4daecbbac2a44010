import * as v from "../../deps/valibot.ts";
import {
  fields,
  flag,
  list,
  maybe,
  must,
  named,
  shortOrLong,
  size,
  text,
} from "../../yaml/schema.ts";
import { input, SIGN, VERIFY_FIELD } from "./common.ts";

const SIGNING = fields({
  entries: maybe(list(text), "The entries to sign; by default each FIT with signature nodes."),
  keys: SIGN,
  only: maybe(list(text), "Sign only the signature nodes that name these keys."),
  "allow-empty": maybe(flag, "Sign even an image that is empty, or faked by binman."),
});

export const FROM_OUTPUT = fields({
  from: must(input, "An image that was built elsewhere."),
  replace: maybe(named(input), "New data for entries, by their paths."),
  sign: maybe(
    shortOrLong(
      v.pipe(flag, v.transform((on): Signing | undefined => on ? {} : undefined)),
      SIGNING,
    ),
    "Sign FITs in it, with the keys that their signature nodes name.",
  ),
  room: maybe(size, "In an image with no map, the bytes that each edited FIT may take."),
  "renew-with": maybe(list(text), "Keys to sign headers again with, if no map names them."),
  ...VERIFY_FIELD,
});

export type Signing = v.InferOutput<typeof SIGNING>;
export type FromOutput = v.InferOutput<typeof FROM_OUTPUT>;
